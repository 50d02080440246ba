package compiler

import (
	"slices"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// maxTypeParts keeps named types from doubling one another again and again.
const maxTypeParts = 10_000

// namedType is an entry of a types block. Its type is nil if it is faulty.
type namedType struct {
	syntax.Attribute
	state localState
	*expr.Type
}

func (l *layer) declareTypes() {
	var own []*namedType
	for block := range l.blocks("types") {
		for _, attribute := range block.Attributes {
			if first := l.types[attribute.Name]; first != nil {
				l.redeclared("type", attribute.Name, attribute.Span, first.Span)
				continue
			}
			l.types[attribute.Name] = &namedType{Attribute: attribute}
			own = append(own, l.types[attribute.Name])
		}
	}
	for _, named := range own {
		l.resolveType(named, named.Span)
	}
}

func (l *layer) resolveType(named *namedType, at diag.Span) *expr.Type {
	switch {
	case named.state == checking:
		cycle := l.resolvingTypes[slices.Index(l.resolvingTypes, named):]
		l.reportCycle(at, "types refer to each other", len(cycle), func(i int) string { return cycle[i].Name })
	case named.state == unchecked && len(l.resolvingTypes) > maxDepth:
		l.problems.Errorf(at, "types refer to other types deeper than the limit of %d", maxDepth)
	case named.state == unchecked:
		named.state, l.resolvingTypes = checking, append(l.resolvingTypes, named)
		named.Type = l.parseType(named.Value)
		named.state, l.resolvingTypes = sound, l.resolvingTypes[:len(l.resolvingTypes)-1]
	}
	return named.Type
}

// parseField reads the type of an attribute or of an object's field. It leaves the type nil if
// that is wrong, so that its uses are not reported too. A default may use any declaration, so
// setDefault is called later.
func (l *layer) parseField(entry syntax.Attribute, setDefault func(ref.Val)) expr.Field {
	field, e := expr.Field{Name: entry.Name}, entry.Value
	if e.Kind != syntax.Call || e.Text != "optional" {
		field.Type = l.parseType(e)
		return field
	}
	field.Optional, field.MayBeAbsent = true, true
	if len(e.Args) != 1 && len(e.Args) != 2 {
		l.problems.Errorf(e.Span, "optional takes a type, and then perhaps a default")
		return field
	}
	field.Type = l.parseType(e.Args[0])
	if len(e.Args) == 1 || e.Args[1].Kind == syntax.Null || field.Type == nil {
		return field
	}
	field.MayBeAbsent = false
	l.dueDefaults = append(l.dueDefaults, func() {
		t := l.translator(nil)
		value := t.constant(e.Args[1], "a default")
		if value != nil && value.Type == expr.Null {
			l.problems.Errorf(e.Args[1].Span, "this default is null").Hint = "leave it out"
		} else if value != nil {
			setDefault(t.convert(value, field.Type, "the default"))
		}
	})
	return field
}

// settleDefaults works out those that are still due, the fields' before those of what holds them.
func (l *layer) settleDefaults() {
	for len(l.dueDefaults) > 0 {
		settle := l.dueDefaults[0]
		l.dueDefaults = l.dueDefaults[1:]
		settle()
	}
}

const typeChoices = `the types are string, number, bool, timestamp, date, duration, enum("a", …), list(T), map(T), object({ name = T }), type.NAME and optional(T)`

// parseType returns nil for a faulty type.
func (l *layer) parseType(e *syntax.Expr) *expr.Type {
	t := l.parseTypeKind(e)
	if t == nil {
		return nil
	}
	switch size := l.sizeOf(t); {
	case size.depth > access.MaxNesting:
		l.problems.Errorf(e.Span, "this type nests deeper than the limit of %d", access.MaxNesting)
	case size.parts > maxTypeParts:
		l.problems.Errorf(e.Span, "this type has more than the limit of 10,000 parts, named types expanded")
	default:
		return t
	}
	return nil
}

type typeSize struct{ depth, parts int }

func (c *compilation) sizeOf(t *expr.Type) typeSize {
	if t.Item != nil {
		inner := c.sizeOf(t.Item)
		return typeSize{inner.depth + 1, inner.parts + 1}
	}
	if t.Object == nil {
		return typeSize{0, 1}
	}
	size, known := c.objectSizes[t.Object]
	if !known {
		for _, field := range t.Object.Fields {
			inner := c.sizeOf(field.Type)
			size = typeSize{max(size.depth, inner.depth+1), size.parts + inner.parts}
		}
		c.objectSizes[t.Object] = size
	}
	return size
}

func (l *layer) parseTypeKind(e *syntax.Expr) *expr.Type {
	call := e.Kind == syntax.Call
	switch {
	case e.Kind == syntax.Invalid:
	case e.Kind == syntax.Name && grammar.ScalarTypes[e.Text] != nil:
		return grammar.ScalarTypes[e.Text]
	case e.Kind == syntax.Field && e.Args[0].Kind == syntax.Name && e.Args[0].Text == "type":
		if named := l.types[e.Text]; named != nil {
			l.used[named.Span] = true
			return l.resolveType(named, e.Span)
		}
		l.translator(nil).undeclared(e.Span, e.Text, namesOf(l.types), "type.%s is not declared", e.Text)
	case call && e.Text == "enum":
		return l.parseEnum(e)
	case call && e.Text == "object":
		return l.parseObject(e)
	case call && (e.Text == "list" || e.Text == "map") && len(e.Args) == 1:
		switch item := l.parseType(e.Args[0]); {
		case item != nil && e.Text == "list":
			return expr.ListOf(item)
		case item != nil:
			return expr.MapOf(item)
		}
	case call && e.Text == "optional":
		l.problems.Errorf(e.Span, "only a whole attribute, or an object's field, can be optional")
	case e.Kind == syntax.String && grammar.ScalarTypes[e.Text] != nil:
		l.problems.Errorf(e.Span, "a type is written without quotes").Hint = "write " + e.Text
	default:
		l.problems.Errorf(e.Span, "%s is not a type", text.Shorten(e.Span.Text(), 60)).Hint = l.typeHint(e)
	}
	return nil
}

func (l *layer) typeHint(e *syntax.Expr) string {
	if l.types[e.Text] != nil {
		return "did you mean type." + e.Text + "?"
	}
	if e.Kind == syntax.Object {
		return "write object({ … })"
	}
	if best, ok := text.Closest(e.Text, append(names(grammar.ScalarTypes), grammar.TypeFunctions...)); ok && best != e.Text {
		return "did you mean " + best + "?"
	}
	return typeChoices
}

func (l *layer) parseObject(e *syntax.Expr) *expr.Type {
	if len(e.Args) != 1 || e.Args[0].Kind != syntax.Object || len(e.Args[0].Args) == 0 {
		l.problems.Errorf(e.Span, "object takes one or more fields, in braces").Hint = "write object({ name = TYPE })"
		return nil
	}
	var fields []*expr.Field
	for entry := range e.Args[0].Entries() {
		field := new(expr.Field)
		*field = l.parseField(entry, func(value ref.Val) { field.Default = value })
		fields = append(fields, field)
	}
	if slices.ContainsFunc(fields, func(field *expr.Field) bool { return field.Type == nil }) {
		return nil
	}
	return expr.ObjectOf(fields)
}

func (l *layer) parseEnum(e *syntax.Expr) *expr.Type {
	members := map[string]bool{}
	for _, member := range e.Args {
		if member.Kind != syntax.String {
			l.problems.Errorf(member.Span, "an enum's members are quoted strings").Hint = `write enum("a", "b")`
			return nil
		}
		if members[member.Text] {
			l.problems.Errorf(member.Span, "%s is already a member of this enum", text.Quote(member.Text))
		}
		members[member.Text] = true
	}
	if len(members) == 0 {
		l.problems.Errorf(e.Span, "an enum cannot be empty")
		return nil
	}
	return expr.EnumOf("", names(members))
}
