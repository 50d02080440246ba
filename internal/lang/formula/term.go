package formula

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Form is how a term is found.
type Form uint8

// The forms, with the fields that each uses.
const (
	Constant Form = iota // Value
	Variable             // Name: "subject.id", "now", or one of the names below
	Root                 // Name: "subject", "resource" or "context", whose attributes are its fields
	Item                 // an item of the list Args[0]
	Field                // Name, of the object Args[0]
	Entry                // what the map or list Args[0] holds at Args[1]
	Call                 // Name(Args...)
	// Opaque is an expression that is not looked into. It is equal to one that is written alike and
	// reads the same values. Args are the terms among those, and Source is how it is written.
	Opaque
)

// The variables that no condition can name.
const (
	// PolicySet is the request's, or "".
	PolicySet = "policy_set"
	// GiverPrefix starts the names of those that stand for the giver of some grant.
	GiverPrefix = "giver "
)

// The calls that give a bool. A call of any name that is not in this file is CEL's, on arguments
// whose types the evaluator does not know.
const (
	// Present takes a Field or an Entry. So does WellFormed, which also says that the value is
	// of the term's kind, and does not look inside it.
	Present    = "present"
	WellFormed = "well formed"
	// OnlyFields says that an object or a root has none but those in Choices.
	OnlyFields = "only fields"
	// Claims says that the request names the role Args[0].
	Claims = "claims"
	// Known says that a Call or an Opaque is not unknown.
	Known = "known"
	// Equal and Less take two terms of one kind. Equal has any constant second.
	Equal = "equal"
	Less  = "less"
	// Among says that a term is one of Choices.
	Among      = "among"
	StartsWith = "starts with"
	EndsWith   = "ends with"
	Contains   = "has substring"
	// Matches takes a string and a constant in the syntax of package regexp, to be found anywhere in it.
	Matches = "matches pattern"
	// InNetwork takes a constant network and a string. It is false of one that is no address.
	InNetwork = "in network"
	IsAddress = "is address"
)

// The calls that give other values.
const (
	// Length is that of a string or a list, and Keys are a map's.
	Length = "length"
	Keys   = "keys of"
	// These take numbers, or timestamps and durations.
	Sum        = "sum"
	Difference = "difference"
	Product    = "product"
	Quotient   = "quotient"
	// Seconds are a timestamp's, since 1970.
	Seconds = "seconds"
	// Joined is two strings, which Normalised then puts in NFC.
	Joined     = "joined"
	Normalised = "normalised"
	Lower      = "lower case"
	Upper      = "upper case"
	// These four take a timestamp and a constant zone.
	Hour    = "hour in"
	Minute  = "minute in"
	Weekday = "weekday in"
	Day     = "day in"
	Days    = "days between"
	Years   = "years between"
	// asInt is a number as one of CEL's ints.
	asInt = "as int"
)

// Term is a value that depends on what is open, or a constant. One builder makes equal terms one pointer.
type Term struct {
	Form Form
	Name string
	// Type's kind is the term's, and so are its items' kinds. The rest of it comes from the first policy that made the term, and is only for show.
	Type  *expr.Type
	Value ref.Val
	Args  []*Term
	// Choices are in order, each once.
	Choices []ref.Val
	// ID is 0 for a constant that is no part of another term yet.
	ID int
	// Items are those of the loops around it that it reads.
	Items []*Term
	// Source is how it was first written, where its form does not show that. It may be nil.
	Source *expr.Node

	// slope is set for a call that is monotone in its one open argument.
	slope *slope
	// nonEmpty is set for the length of a list. It says that this is above 0.
	nonEmpty *Formula
	// bound is set for an Opaque that stands for its Source.
	bound *bindings
}

// bindings are the values that an expression reads: the request's by slot, and the loops' by name.
type bindings struct {
	slots map[int]value
	loops *scope
}

// Kind returns the kind of the term's value. That of a constant date is a string.
func (t *Term) Kind() expr.Kind { return t.Type.Kind }

// IsCall reports whether the term applies the named function.
func (t *Term) IsCall(name string) bool { return t.Form == Call && t.Name == name }

// IsGiven reports whether a term is a part of the request, as opposed to something computed.
func (t *Term) IsGiven() bool {
	if t.Form == Item || t.Form == Field || t.Form == Entry || t.IsCall(Keys) {
		return t.Args[0].IsGiven()
	}
	return t.Form == Variable || t.Form == Root
}

// IsWhole reports whether a term is a number that can have no fraction.
func (t *Term) IsWhole() bool {
	return t.Form == Call && slices.Contains([]string{Length, Seconds, Hour, Minute, Days, Years}, t.Name)
}

// Text returns the term's string, if it is a string constant.
func (t *Term) Text() (string, bool) {
	s, ok := t.Value.(types.String)
	return string(s), ok
}

// term returns the builder's term that is like the draft. Terms that the draft's form, name, kind
// and arguments do not tell apart must differ in their keys.
func (b *Builder) term(draft Term, key string) *Term {
	args := make([]*Term, 0, 4)
	for _, arg := range draft.Args {
		args = append(args, b.interned(arg))
	}
	b.key = binary.AppendUvarint(append(b.key[:0], byte(draft.Form)), uint64(len(args)))
	for of := draft.Type; of != nil; of = of.Item {
		b.key = append(b.key, byte(of.Kind))
	}
	for _, arg := range args {
		b.key = binary.AppendUvarint(b.key, uint64(arg.ID))
	}
	b.key = append(append(binary.AppendUvarint(b.key, uint64(len(draft.Name))), draft.Name...), key...)
	if known := b.terms[string(b.key)]; known != nil {
		return known
	}
	t := b.termRoom.next()
	*t = draft
	t.ID, t.Args = len(b.terms)+1, slices.Clone(args)
	for _, arg := range args {
		t.Items = union(t.Items, arg.Items)
	}
	if t.Form == Item {
		t.Items = union(t.Items, []*Term{t})
	}
	b.terms[string(b.key)] = t
	return t
}

func (b *Builder) interned(t *Term) *Term {
	if t.ID != 0 {
		return t
	}
	return b.term(*t, b.digest(t.Value))
}

func (b *Builder) apply(name string, result *expr.Type, args ...*Term) *Term {
	return b.term(Term{Form: Call, Name: name, Type: result, Args: args}, "")
}

// test is true if a call that gives a bool is.
func (b *Builder) test(name string, args ...*Term) *Formula {
	return b.holds(b.apply(name, expr.Bool, args...))
}

func (b *Builder) variable(name string, of *expr.Type) *Term {
	return b.term(Term{Form: Variable, Name: name, Type: of}, "")
}

// item returns the variable of a loop over a list. Loops at different depths have different ones.
// It is shown by the first name other than "item" that it is given.
func (b *Builder) item(list *Term, of *expr.Type, depth int, name string) *Term {
	t := b.term(Term{Form: Item, Type: of, Args: []*Term{list}}, strconv.Itoa(depth))
	if t.Source == nil || t.Source.Name == "item" {
		t.Source = expr.Ident(name, of, diag.Span{})
	}
	return t
}

func (b *Builder) field(object *Term, name string, of *expr.Type) *Term {
	return b.term(Term{Form: Field, Name: name, Type: of, Args: []*Term{object}}, "")
}

func (b *Builder) entry(collection, key *Term, of *expr.Type) *Term {
	return b.term(Term{Form: Entry, Type: of, Args: []*Term{collection, key}}, "")
}
