package sieve

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

var (
	negated = map[string]string{
		operators.Equals: operators.NotEquals, operators.Less: operators.GreaterEquals, operators.Greater: operators.LessEquals,
		operators.NotEquals: operators.Equals, operators.GreaterEquals: operators.Less, operators.LessEquals: operators.Greater,
	}
	turnedRound = map[string]string{
		operators.Equals: operators.Equals, operators.Less: operators.Greater, operators.LessEquals: operators.GreaterEquals,
		operators.NotEquals: operators.NotEquals, operators.Greater: operators.Less, operators.GreaterEquals: operators.LessEquals,
	}
	textKinds = map[string]Kind{overloads.StartsWith: Prefix, overloads.EndsWith: Suffix, overloads.Contains: Part}
)

// ofTest returns the sieves of a term that joins no others.
func (f *Finder) ofTest(n *expr.Node, wanted bool, in scope) []*Sieve {
	if n.Op != expr.OpCall && n.Op != expr.OpMethod {
		return nil
	}
	if n.Type.Kind == expr.KindBool && (n.IsCall(operators.Index) || n.IsCall("lookup")) {
		return f.ofComparison(operators.Equals, n, expr.Const(types.Bool(wanted), expr.Bool, n.Span), in)
	}
	args := make([]*expr.Node, len(n.Args))
	for i, arg := range n.Args {
		args[i] = f.folded(arg)
	}
	switch flag := slices.IndexFunc(args, isConstantBool); {
	case flag >= 0 && (n.IsCall(operators.Equals) || n.IsCall(operators.NotEquals)):
		mustBeEqual := n.IsCall(operators.Equals) == wanted
		return f.ofFlag(args[1-flag], (args[flag].Value == types.True) == mustBeEqual, in)
	case negated[n.Name] != "" && wanted:
		return f.ofComparison(n.Name, args[0], args[1], in)
	case negated[n.Name] != "":
		return f.ofComparison(negated[n.Name], args[0], args[1], in)
	case !wanted || len(args) < 2:
		return nil
	case n.Op == expr.OpMethod:
		return f.ofTextMethod(n.Name, args[0], args[1], in)
	}
	return f.ofCall(n.Name, args, in)
}

func isConstantBool(n *expr.Node) bool { return n.Value != nil && n.Type.Kind == expr.KindBool }

// ofFlag is for a term that is compared with true or false. Raw CEL could make that of another type.
func (f *Finder) ofFlag(term *expr.Node, wanted bool, in scope) []*Sieve {
	if term.Type.Kind != expr.KindBool {
		return nil
	}
	return f.ofTerm(term, wanted, in)
}

func (f *Finder) ofCall(name string, args []*expr.Node, in scope) []*Sieve {
	switch a, b := args[0], args[1]; {
	case name == operators.In && b.Value != nil:
		return f.among(a, f.keysOrItems(b), in)
	case name == operators.In:
		return f.someAmong(b, []*expr.Node{a}, in)
	case name == "containsany" && a.Value != nil:
		return f.someAmong(b, a.Args, in)
	case name == "containsany" && b.Value != nil:
		return f.someAmong(a, b.Args, in)
	case name == "containsall" && b.Value != nil:
		var found []*Sieve
		for i := range min(len(b.Args), mostSieves) {
			found = append(found, f.someAmong(a, b.Args[i:i+1], in)...)
		}
		return best(found)
	case name == "cidrcontains":
		return f.ofNetwork(a, b, in)
	case name == "within" && a.Op == expr.OpRead:
		return f.ofWithin(f.hierarchies[a.Variable.Slot], b, args[2], in)
	}
	return nil
}

// keysOrItems returns nothing for a map whose keys there is no room to copy.
func (f *Finder) keysOrItems(constant *expr.Node) (items []*expr.Node) {
	if constant.Op != expr.OpMap {
		return constant.Args
	}
	if !f.affords(len(constant.Args)) {
		return nil
	}
	for i := 0; i < len(constant.Args); i += 2 {
		items = append(items, constant.Args[i])
	}
	return items
}

func (f *Finder) ofComparison(operator string, value, constant *expr.Node, in scope) []*Sieve {
	if value.Value != nil {
		operator, value, constant = turnedRound[operator], constant, value
	}
	if operator == operators.Equals {
		return slices.Concat(f.among(value, []*expr.Node{constant}, in), f.ofCount(operator, value, constant, in))
	}
	bound, ok := ordinalFor(value, constant)
	if !ok || operator == operators.NotEquals {
		return f.ofCount(operator, value, constant, in)
	}
	// Two times or durations that differ may have one ordinal.
	isExact := value.Type.Kind == expr.KindNumber || value.Type.Kind == expr.KindDate
	low, high := math.Inf(-1), math.Inf(1)
	switch {
	case operator == operators.Less && isExact:
		high = math.Nextafter(bound, low)
	case operator == operators.Greater && isExact:
		low = math.Nextafter(bound, high)
	case operator == operators.Less || operator == operators.LessEquals:
		high = bound
	default:
		low = bound
	}
	inRange := rangeSieve(f.source(value, in, plainForm).lookup(Range), low, high)
	return best(slices.Concat(f.withKey(inRange, value, in), f.ofCount(operator, value, constant, in)))
}

// ofCount is for a test of a list's length that no empty list passes.
func (f *Finder) ofCount(operator string, length, constant *expr.Node, in scope) []*Sieve {
	bound, isNumber := constant.Value.(types.Double)
	if !isNumber || !length.IsCall(overloads.TypeConvertDouble) || !length.Args[0].IsCall(overloads.Size) {
		return nil
	}
	needsAnItem := operator == operators.Greater && bound >= 0 || operator == operators.NotEquals && bound == 0 ||
		(operator == operators.GreaterEquals || operator == operators.Equals) && bound > 0
	if !needsAnItem {
		return nil
	}
	return f.ofKept(length.Args[0].Args[0], in)
}

// ordinalFor fails unless the constant is one, and of the value's kind.
func ordinalFor(value, constant *expr.Node) (_ float64, ok bool) {
	ordinal, ok := eval.Ordinal(constant)
	return ordinal, ok && value.Value == nil && value.Type.Kind == constant.Type.Kind && value.Type.Kind != expr.KindRaw
}

func rangeSieve(lookup *Lookup, low, high float64) *Sieve {
	s := &Sieve{Tests: []Test{{Lookup: lookup, Low: low, High: high}}, promise: narrow}
	if math.IsInf(high-low, 0) {
		s.promise = broad
	}
	return s
}

func textSieve(lookup *Lookup, texts ...string) *Sieve {
	return &Sieve{Tests: []Test{{Lookup: lookup, Texts: texts}}, promise: narrow}
}

// partOfText keeps only so much of a prefix, a suffix or a part as is quick to hash.
func partOfText(lookup *Lookup, text string) *Sieve {
	const longest = 256
	switch {
	case len(text) <= longest || lookup.Kind == Equal:
		return textSieve(lookup, text)
	case lookup.Kind == Suffix:
		return textSieve(lookup, text[len(text)-longest:])
	}
	return textSieve(lookup, text[:longest])
}

// among is for a value that must equal one of some constants.
func (f *Finder) among(value *expr.Node, constants []*expr.Node, in scope) []*Sieve {
	if value.Value != nil || len(constants) == 0 || constants[0].Value == nil {
		return nil
	}
	s := &Sieve{promise: narrow}
	if value.Type.Enum != nil || value.Type.Kind == expr.KindBool {
		s.promise = broad
	}
	if value.Type.Kind == expr.KindString {
		texts := f.textsOf(constants)
		if texts == nil {
			return nil
		}
		s.Tests = []Test{{Lookup: f.source(value, in, plainForm).lookup(Equal), Texts: texts}}
		return f.withKey(s, value, in)
	}
	if len(constants) > mostTests || !f.affords(len(constants)) {
		return nil
	}
	lookup := f.source(value, in, plainForm).lookup(Range)
	for _, constant := range constants {
		ordinal, ok := ordinalFor(value, constant)
		if !ok {
			return nil
		}
		s.Tests = append(s.Tests, Test{Lookup: lookup, Low: ordinal, High: ordinal})
	}
	return f.withKey(s, value, in)
}

// textsOf returns nil unless all are constant strings. A long list is read once.
func (f *Finder) textsOf(constants []*expr.Node) []string {
	if known, done := f.texts[&constants[0]]; done && len(known) == len(constants) {
		return known
	}
	texts := make([]string, len(constants))
	for i, constant := range constants {
		var isText bool
		if texts[i], isText = constant.Text(); !isText {
			return nil
		}
	}
	if len(texts) > expr.ShortList {
		f.texts[&constants[0]] = texts
	}
	return texts
}

// someAmong is for a list of which some item, or a map of which some key, must equal one of some constants.
func (f *Finder) someAmong(collection *expr.Node, constants []*expr.Node, in scope) []*Sieve {
	if collection.Type.Kind == expr.KindMap {
		collection = expr.Call(eval.FuncKeys, expr.ListOf(expr.String), collection.Span, collection)
	}
	if collection.Type.Kind != expr.KindList || collection.Value != nil {
		return nil
	}
	inner := in.withLoop(collection)
	return f.among(inner[len(in)].variable, constants, inner)
}

// withKey returns a sieve on a value. If the value comes from a map's entry under a constant key, it
// adds one on the map's keys, which serves better where each rule has a key of its own.
func (f *Finder) withKey(s *Sieve, value *expr.Node, in scope) []*Sieve {
	entry := value
	for entry.Selected() != nil || entry.IsCall("lower") || entry.IsCall("upper") {
		entry = entry.Args[0]
	}
	isEntry := entry.IsCall(operators.Index)
	isLookup := value.IsCall("lookup") && refusesConstant(s, value.Args[2])
	if !isEntry && !isLookup || entry.Args[0].Type.Kind != expr.KindMap {
		return []*Sieve{s}
	}
	onKeys := f.someAmong(entry.Args[0], []*expr.Node{f.folded(entry.Args[1])}, in)
	for _, key := range onKeys {
		key.OnlyIfTrue = isEntry // Without its key, an entry is unknown.
	}
	return append([]*Sieve{s}, onKeys...)
}

// refusesConstant reports whether a node is a constant that surely fails a sieve.
func refusesConstant(s *Sieve, n *expr.Node) bool {
	ordinal, hasOrdinal := eval.Ordinal(n)
	text, isText := n.Text()
	return !slices.ContainsFunc(s.Tests, func(t Test) bool {
		if t.Kind == Range {
			return !hasOrdinal || t.Low <= ordinal && ordinal <= t.High
		}
		return t.Kind != Equal || t.Source.spelling != asItIs || !isText || len(t.Texts) > mostTests || slices.Contains(t.Texts, text)
	})
}

func (f *Finder) ofTextMethod(name string, value, argument *expr.Node, in scope) []*Sieve {
	kind, isKnown := textKinds[name]
	literal, isText := argument.Text()
	whole, isTurnedRound := value.Text()
	switch {
	case value.Type.Kind != expr.KindString || argument.Type.Kind != expr.KindString || isText == isTurnedRound:
		return nil
	case name == overloads.Matches && isText:
		return f.ofPattern(value, literal, in)
	case isKnown && isText:
		return f.withKey(partOfText(f.source(value, in, plainForm).lookup(kind), literal), value, in)
	case isKnown && kind != Part && len(whole) < mostTests && f.affords(len(whole)):
		return []*Sieve{textSieve(f.source(argument, in, plainForm).lookup(Equal), endsOf(whole, kind)...)}
	}
	return nil
}

// endsOf returns all of a string's prefixes, or suffixes.
func endsOf(whole string, kind Kind) (ends []string) {
	for i := range len(whole) + 1 {
		if kind == Prefix {
			ends = append(ends, whole[:i])
		} else {
			ends = append(ends, whole[i:])
		}
	}
	return ends
}

func (f *Finder) ofNetwork(constant, address *expr.Node, in scope) []*Sieve {
	literal, _ := constant.Text()
	network, err := eval.ParseCIDR(literal)
	if err != nil || address.Type.Kind != expr.KindString {
		return nil
	}
	lookup := f.source(address, in, form{spelling: asBits}).lookup(Prefix)
	return f.withKey(textSieve(lookup, bitsOf(network.Addr())[:1+network.Bits()]), address, in)
}

func (f *Finder) ofWithin(h *expr.Hierarchy, member, tops *expr.Node, in scope) []*Sieve {
	if h == nil || member.Type.Kind != expr.KindString {
		return nil
	}
	if name, isText := member.Text(); isText {
		return f.ofAbove(h, name, tops, in)
	}
	constants := tops.Args
	if tops.Type.Kind != expr.KindList {
		constants = []*expr.Node{tops}
	}
	if tops.Value == nil || len(constants) == 0 || f.textsOf(constants) == nil {
		return nil
	}
	return f.withKey(textSieve(f.source(member, in, form{withAncestors, h}).lookup(Equal), f.textsOf(constants)...), member, in)
}

// ofAbove is for a constant member that must lie within what the request names.
func (f *Finder) ofAbove(h *expr.Hierarchy, member string, tops *expr.Node, in scope) []*Sieve {
	names, complete := h.AppendAbove([]string{member}, member, mostAncestors)
	if !complete || !h.Has(member) || !f.affords(len(names)) {
		return nil
	}
	constants := make([]*expr.Node, len(names))
	for i, name := range names {
		constants[i] = expr.Text(name, tops.Span)
	}
	if tops.Type.Kind == expr.KindList {
		return f.someAmong(tops, constants, in)
	}
	return f.among(tops, constants, in)
}
