package compiler

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// builtinFields are the names under each root that need no declaration.
var builtinFields = map[string][]string{
	"subject":  {"id", "organisation", "organization", "roles"},
	"resource": {"type", "id"},
	"context":  {"justification"},
	"site":     {"id"},
}

func newAttributes() model.Attributes { return model.Attributes{ByName: map[string]*model.Attribute{}} }

func cloneAttributes(a model.Attributes) model.Attributes {
	return model.Attributes{List: slices.Clone(a.List), ByName: maps.Clone(a.ByName)}
}

func (l *layer) declareAttributes(root string, into *model.Attributes) {
	for block := range l.blocks(root) {
		l.addAttributes(block, into)
	}
	sortAttributes(into)
}

func sortAttributes(a *model.Attributes) {
	slices.SortFunc(a.List, func(a, b *model.Attribute) int { return strings.Compare(a.Field, b.Field) })
}

func (l *layer) addAttributes(block *syntax.Block, into *model.Attributes) {
	l.later(func() { l.description(block) })
	for _, entry := range l.entries(block.Attribute("attributes"), "{ name = TYPE }") {
		if first := into.ByName[entry.Name]; first != nil {
			l.redeclared(block.Type+" attribute", entry.Name, entry.Span, first.Span)
			continue
		}
		if slices.Contains(builtinFields[block.Type], entry.Name) {
			l.problems.Errorf(entry.Span, "%s.%s is built in, so it is already declared", block.Type, entry.Name)
			continue
		}
		attribute := &model.Attribute{Span: entry.Span, Local: l.global != nil, Variable: expr.Variable{Root: block.Type, Field: entry.Name, Slot: l.Slots}}
		l.Slots++
		l.setType(attribute, entry.Value)
		l.bySlot = append(l.bySlot, attribute)
		if l.global != nil && block.Type != "resource" && !attribute.Optional {
			l.problems.Errorf(entry.Value.Span, "a site's %s attribute must be optional, because other sites' agents do not send it", block.Type).Hint =
				"write optional(" + text.Shorten(entry.Value.Span.Text(), 60) + ")"
		}
		into.ByName[entry.Name], into.List = attribute, append(into.List, attribute)
	}
}

// entries returns the entries of an attribute that must be written as an object.
func (l *layer) entries(attribute *syntax.Attribute, example string) []syntax.Attribute {
	if attribute == nil || attribute.Value.Kind == syntax.Invalid {
		return nil
	}
	if attribute.Value.Kind != syntax.Object {
		l.problems.Errorf(attribute.Value.Span, "%s must be written as an object: %s", attribute.Name, example)
		return nil
	}
	return slices.Collect(attribute.Value.Entries())
}

// setType leaves the type nil if it is wrong, so that its uses are not reported too.
func (l *layer) setType(attribute *model.Attribute, e *syntax.Expr) {
	if e.Kind != syntax.Call || e.Text != "optional" {
		attribute.Type = l.parseType(e)
		return
	}
	attribute.Optional, attribute.MayBeAbsent = true, true
	if len(e.Args) != 1 && len(e.Args) != 2 {
		l.problems.Errorf(e.Span, "optional takes a type, and then perhaps a default")
		return
	}
	attribute.Type = l.parseType(e.Args[0])
	if len(e.Args) == 2 && e.Args[1].Kind != syntax.Null && attribute.Type != nil {
		attribute.MayBeAbsent = false
		l.later(func() {
			t := l.translator(nil)
			if value := t.constant(e.Args[1], "a default"); value != nil {
				attribute.Default = t.convert(value, attribute.Type, "the default")
				if value.Type == expr.Null {
					l.problems.Errorf(e.Args[1].Span, "this default is null").Hint = "leave it out"
				}
			}
		})
	}
}

var scalarTypes = map[string]*expr.Type{"string": expr.String, "number": expr.Number, "bool": expr.Bool, "timestamp": expr.Timestamp}

const typeChoices = `the types are string, number, bool, timestamp, enum("a", …), list(T), map(T) and optional(T)`

func (l *layer) parseType(e *syntax.Expr) *expr.Type {
	call := e.Kind == syntax.Call
	switch {
	case e.Kind == syntax.Invalid:
	case e.Kind == syntax.Name && scalarTypes[e.Text] != nil:
		return scalarTypes[e.Text]
	case call && e.Text == "enum":
		return l.parseEnum(e)
	case call && (e.Text == "list" || e.Text == "map") && len(e.Args) == 1:
		switch item := l.parseType(e.Args[0]); {
		case item != nil && e.Text == "list":
			return expr.ListOf(item)
		case item != nil:
			return expr.MapOf(item)
		}
	case call && e.Text == "optional":
		l.problems.Errorf(e.Span, "only a whole attribute can be optional")
	case e.Kind == syntax.String && scalarTypes[e.Text] != nil:
		l.problems.Errorf(e.Span, "a type is written without quotes").Hint = "write " + e.Text
	default:
		hint := typeChoices
		if best, ok := text.Closest(e.Text, append(names(scalarTypes), "enum", "list", "map", "optional")); ok && best != e.Text {
			hint = "did you mean " + best + "?"
		}
		l.problems.Errorf(e.Span, "%s is not a type", text.Shorten(e.Span.Text(), 60)).Hint = hint
	}
	return nil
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
