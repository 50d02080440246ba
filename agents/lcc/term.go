package lcc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
)

type termKind int

const (
	noTerm termKind = iota
	atomTerm
	compoundTerm
	dataTerm
	variableTerm // Only in a clause: Go code is never given one.
)

// Term is an immutable value: an atom, a compound or data. The zero Term is no value.
type Term struct {
	kind termKind
	name string
	args []Term
	// data is nil if the message could not be encoded.
	data *anypb.Any
}

// Atom returns a constant, which may be any text. It can show in errors, so keep
// patients' details in [Data].
func Atom(text string) Term { return Term{kind: atomTerm, name: text} }

// Compound returns name(args...), or with no arguments the atom.
func Compound(name string, args ...Term) Term {
	if len(args) == 0 {
		return Atom(name)
	}
	return Term{kind: compoundTerm, name: name, args: slices.Clone(args)}
}

// Data returns a copy of a message, which a protocol can pass on but not look into. If
// the message is nil or cannot be encoded, using the term is an error.
func Data(message proto.Message) Term {
	packed := new(anypb.Any)
	if anypb.MarshalFrom(packed, message, proto.MarshalOptions{Deterministic: true}) != nil {
		packed = nil
	}
	return Term{kind: dataTerm, data: packed}
}

// Unpack returns a copy of the message in a term that [Data] made. T is a pointer to a
// generated message.
func Unpack[T proto.Message](t Term) (T, error) {
	var none T
	if t.data == nil {
		return none, fmt.Errorf("want a %T, and the term holds no data", none)
	}
	message, err := t.data.UnmarshalNew()
	if wanted, ok := message.(T); ok && err == nil {
		return wanted, nil
	}
	return none, fmt.Errorf("the data is not a valid %T", none)
}

// Name returns an atom's text or a compound's name, and otherwise "".
func (t Term) Name() string { return t.name }

// Args returns a copy of a compound's arguments.
func (t Term) Args() []Term { return slices.Clone(t.args) }

// IsZero reports whether t is no value, as an unbound argument is.
func (t Term) IsZero() bool { return t.kind == noTerm }

// String writes the term much as a protocol would, with <data> in place of any data.
func (t Term) String() string {
	switch t.kind {
	case noTerm:
		return "_"
	case dataTerm:
		return "<data>"
	case variableTerm:
		return t.name
	case atomTerm:
		return spell(t.name)
	}
	args := make([]string, len(t.args))
	for i, arg := range t.args {
		args[i] = arg.String()
	}
	return spell(t.name) + "(" + strings.Join(args, ", ") + ")"
}

// GoString keeps data out of %#v too.
func (t Term) GoString() string { return t.String() }

// spell quotes a name that would not be read back as an atom.
func spell(name string) string {
	if name == "" || isVariable(name) || strings.TrimFunc(name, inName) != "" {
		return strconv.Quote(name)
	}
	return name
}

// signature is name/arity, which says what a message is and nothing of what it holds.
func (t Term) signature() string { return fmt.Sprintf("%.100s/%d", spell(t.name), len(t.args)) }

func (t Term) equal(u Term) bool {
	return t.kind == u.kind && t.name == u.name && slices.EqualFunc(t.args, u.args, Term.equal) &&
		t.data.GetTypeUrl() == u.data.GetTypeUrl() && bytes.Equal(t.data.GetValue(), u.data.GetValue())
}

// variables lists those in a clause's term, with repeats.
func (t Term) variables() (names []string) {
	if t.kind == variableTerm {
		return []string{t.name}
	}
	for _, arg := range t.args {
		names = append(names, arg.variables()...)
	}
	return names
}

// validate checks that t is a whole value within the limits. It stops at a limit, since
// a term that shares its parts can be vastly larger than its memory.
func (t Term) validate() error {
	parts := 0
	var visit func(Term, int) error
	visit = func(t Term, depth int) error {
		parts++
		switch {
		case parts > maxParts || depth > maxDepth:
			return fmt.Errorf("a term has more than %d parts or %d levels", maxParts, maxDepth)
		case t.kind == noTerm:
			return errors.New("a term is empty")
		case t.kind == variableTerm:
			return fmt.Errorf("%s has no value", t.name)
		case t.kind == dataTerm && t.data == nil:
			return errors.New("a term's data could not be encoded")
		}
		for _, arg := range t.args {
			if err := visit(arg, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	return visit(t, 1)
}

// bindings are the values of one clause's variables. Values hold no variables, so
// unification is only matching.
type bindings map[string]Term

// fill replaces the variables that have values.
func (b bindings) fill(t Term) Term {
	if value, ok := b[t.name]; ok && t.kind == variableTerm {
		return value
	}
	t.args = slices.Clone(t.args)
	for i, arg := range t.args {
		t.args[i] = b.fill(arg)
	}
	return t
}

// value replaces t's variables. It fails if one has no value, or if the result is over the limits.
func (b bindings) value(t Term) (Term, error) {
	t = b.fill(t)
	return t, t.validate()
}

// match binds the pattern's variables. It may bind some even if it fails.
func (b bindings) match(pattern, value Term) bool {
	switch pattern.kind {
	case variableTerm:
		if bound, ok := b[pattern.name]; ok {
			return bound.equal(value)
		}
		if pattern.name != anonymous {
			b[pattern.name] = value
		}
		return true
	case compoundTerm:
		return pattern.name == value.name && slices.EqualFunc(pattern.args, value.args, b.match)
	}
	return pattern.equal(value)
}
