package names

import (
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// maxDepth keeps a chain of locals, types or fixtures from overflowing the stack. It is above the compiler's limit.
const maxDepth = 50_000

// expect resolves an expression that is given where a value of some shape is wanted.
func (in *setting) expect(e *syntax.Expr, wanted *shape) {
	if e != nil {
		in.meet(in.evaluate(e), wanted, e.Span)
	}
}

// evaluate finds the mentions in an expression, which may be nil, and returns its shape.
func (in *setting) evaluate(e *syntax.Expr) *shape {
	if e == nil || in.depth > maxDepth {
		return nil
	}
	in.depth++
	defer func() { in.depth-- }()
	switch e.Kind {
	case syntax.String:
		return &shape{literal: in.stringMention(e.Span, e.Text)}
	case syntax.Name:
		return in.name(e)
	case syntax.Field:
		return in.member(in.evaluate(e.Args[0]), in.fieldMention(e))
	case syntax.Index:
		return in.index(e)
	case syntax.Object:
		return in.object(e)
	case syntax.For:
		return in.loop(e)
	case syntax.Template:
		return in.template(e)
	case syntax.Call:
		return in.call(e)
	}
	parts := in.evaluateAll(e.Args)
	switch {
	case e.Kind == syntax.List:
		return listOf(in.join(e, parts...))
	case e.Kind == syntax.Conditional:
		return in.join(e, parts[1:]...)
	case e.Kind == syntax.Binary && (e.Text == "==" || e.Text == "!="):
		in.meet(parts[0], parts[1], e.Span)
	}
	return nil
}

func (in *setting) evaluateAll(list []*syntax.Expr) []*shape {
	shapes := make([]*shape, len(list))
	for i, e := range list {
		shapes[i] = in.evaluate(e)
	}
	return shapes
}

// join is for values that are of one type, as the branches of ?: are. A string among them may be a name of another.
func (in *setting) join(e *syntax.Expr, values ...*shape) *shape {
	all := either(values...)
	for _, value := range values {
		if value.mayBeData() {
			in.meet(value, all, e.Span)
		}
	}
	return all
}

func (in *setting) name(e *syntax.Expr) *shape {
	m := in.mention(e.Span, e.Text, Identifier)
	for _, variable := range slices.Backward(in.variables) {
		if e.Text == Cursor {
			in.offer(table{variable.Name: {variable}}, false)
		} else if variable.Name == e.Text {
			m.standsFor(variable)
			return variable.value
		}
	}
	if e.Text == Cursor {
		in.offer(in.top, false)
		in.offer(in.callable, false)
		return &shape{literal: m}
	}
	return in.selectField(&shape{fields: in.top}, m)
}

// selectField resolves a name in each object that a value may be.
func (x *Index) selectField(owner *shape, m *Mention) *shape {
	for choice := range owner.choices() {
		x.refer(m, choice.fields)
	}
	return owner.field(m.Name)
}

// member is selectField for what may also be a local or a fixture.
func (in *setting) member(owner *shape, m *Mention) *shape {
	value := in.selectField(owner, m)
	for _, s := range m.Symbols {
		switch s.Kind {
		case Local:
			return in.local(s)
		case Fixture:
			return in.fixture(s)
		}
	}
	return value
}

func (in *setting) local(s *Symbol) *shape {
	if _, begun := in.values[s]; !begun {
		in.values[s], in.evaluated[s] = nil, true
		in.values[s] = in.outsideLoops().evaluate(s.written)
	}
	return in.values[s]
}

func (in *setting) fixture(s *Symbol) *shape {
	if !in.evaluated[s] {
		in.evaluated[s] = true
		s.value = in.outsideLoops().evaluate(s.written)
	}
	return s.value
}

func (in *setting) outsideLoops() *setting {
	outside := *in
	outside.variables = nil
	return &outside
}

func (in *setting) index(e *syntax.Expr) *shape {
	collection, key := in.evaluate(e.Args[0]), in.evaluate(e.Args[1])
	if e.Args[1].Kind == syntax.String {
		return in.member(collection, key.literal)
	}
	return in.item(collection, key, e)
}

// item is for a key that is not written on the spot.
func (in *setting) item(collection, key *shape, e *syntax.Expr) *shape {
	in.meet(collection.keys(), key, e.Span)
	values := []*shape{collection.items()}
	for _, name := range key.literals() {
		values = append(values, in.selectField(collection, name))
	}
	return either(values...)
}

func (in *setting) object(e *syntax.Expr) *shape {
	keys := table{}
	for entry := range e.Entries() {
		m := in.stringMention(entry.Span, entry.Name)
		key := &Symbol{Kind: Key, Name: entry.Name, peers: keys}
		m.standsFor(key)
		if m.Declares == nil {
			m.Declares = key
		}
		key.value = in.evaluate(entry.Value)
		keys.add(key)
	}
	return &shape{fields: keys, isWritten: true}
}

func (in *setting) template(e *syntax.Expr) *shape {
	if len(e.Args) == 1 {
		return in.evaluate(e.Args[0])
	}
	for _, piece := range e.Args {
		if piece.Kind != syntax.String {
			in.markSpelt(in.evaluate(piece), e.Span)
		}
	}
	return anyString
}

// loopHead finds a loop's variables, whose places the tree does not keep.
var loopHead = regexp.MustCompile(`^[\[{](?:\s|(?:#|//).*|/\*(?s:.*?)\*/)*for\s+(?:([^\s,]+)\s*,\s*)?([^\s,]+)`)

func (in *setting) loop(e *syntax.Expr) *shape {
	loop, inner := e.Loop, *in
	collection := in.evaluate(loop.Collection)
	head := loopHead.FindStringSubmatchIndex(e.Span.Text())
	bind := func(name string, group int, value *shape) {
		variable := &Symbol{Kind: Variable, Name: name, value: value}
		if head != nil && head[2*group] >= 0 {
			m := in.mention(part(e.Span, head[2*group], head[2*group+1]), name, Identifier)
			m.Declares = variable
			m.standsFor(variable)
		}
		inner.variables = append(slices.Clip(inner.variables), variable)
	}
	if loop.KeyName != "" {
		bind(loop.KeyName, 1, collection.keys())
	}
	bind(loop.ValueName, 2, collection.items())
	inner.evaluate(loop.Filter)
	in.markSpelt(inner.evaluate(loop.Key), e.Span)
	return &shape{item: inner.evaluate(loop.Value), isMap: loop.Key != nil}
}

func (in *setting) call(e *syntax.Expr) *shape {
	in.refer(in.mention(part(e.Span, 0, len(e.Text)), e.Text, Identifier), in.callable)
	// While a call is being typed it lacks arguments.
	args := append(in.evaluateAll(e.Args), nil, nil, nil)
	switch e.Text {
	case "contains":
		in.meet(args[0].items(), args[1], e.Span)
	case "containsall", "containsany":
		in.meet(args[0], args[1], e.Span)
	case "concat":
		return in.join(e, args...)
	case "merge":
		return either(args...)
	case "keys":
		return listOf(args[0].keys())
	case "lookup":
		return in.join(e, in.item(args[0], args[1], e), args[2])
	case "within":
		in.within(args[0], either(args[1], args[2], args[2].items()), e)
	case "cel":
		in.RawCEL = append(in.RawCEL, args[0].literals()...)
		if args[0] == anyString {
			in.RawCEL = append(in.RawCEL, &Mention{Span: e.Span, Name: strings.ReplaceAll(e.Span.Text(), `\"`, `"`)})
		}
	case "anytrue", "alltrue":
	default:
		in.markSpelt(either(args...), e.Span)
		return resultOf(e.Text)
	}
	return nil
}

// within may be given an enum, whose members must then be spelt as the hierarchy's are.
func (in *setting) within(hierarchy, members *shape, e *syntax.Expr) {
	for choice := range members.choices() {
		if choice.literal != nil {
			in.meet(choice, hierarchy, e.Span)
		}
	}
	in.markSpelt(members, e.Span)
}

// resultOf is for the functions that take only text, numbers and times.
func resultOf(function string) *shape {
	switch result := grammar.Functions[function].Result; {
	case function == "weekday":
		return &shape{names: words(Builtin, eval.Weekdays...)}
	case result == "string":
		return anyString
	case result == "list(string)":
		return listOf(anyString)
	}
	return nil
}
