package compiler

import (
	"maps"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newAttributes() model.Attributes { return model.Attributes{ByName: map[string]*model.Attribute{}} }

func cloneAttributes(a model.Attributes) model.Attributes {
	return model.Attributes{List: slices.Clone(a.List), ByName: maps.Clone(a.ByName)}
}

func (l *layer) declareAttributes(root string, into *model.Attributes) {
	for block := range l.blocks(root) {
		l.addAttributes(block, into)
	}
	finishAttributes(root, into)
}

// finishAttributes puts them in order, and gives them their shape.
func finishAttributes(root string, a *model.Attributes) {
	slices.SortFunc(a.List, func(a, b *model.Attribute) int { return strings.Compare(a.Field, b.Field) })
	var fields []*expr.Field
	if root == "context" {
		fields = append(fields, &expr.Field{Name: "justification", Type: expr.String, Optional: true})
	}
	for _, attribute := range a.List {
		fields = append(fields, &expr.Field{Name: attribute.Field, Type: attribute.Type, Optional: attribute.Optional, MayBeAbsent: attribute.MayBeAbsent})
	}
	a.Shape = expr.ObjectOf(fields)
}

// slotFor gives resource types one slot for attributes of one name and type, so that a rule
// about several of those types can read it.
func (l *layer) slotFor(v expr.Variable) int {
	key := [3]string{v.Root, v.Field, v.Type.Signature()}
	if _, taken := l.slots[key]; !taken {
		l.slots[key] = l.Slots
		l.Slots++
	}
	return l.slots[key]
}

func (l *layer) addAttributes(block *syntax.Block, into *model.Attributes) {
	l.later(func() { l.description(block) })
	for _, entry := range l.entries(block.Attribute("attributes"), "{ name = TYPE }") {
		if first := into.ByName[entry.Name]; first != nil {
			l.redeclared(block.Type+" attribute", entry.Name, entry.Span, first.Span)
			continue
		}
		if slices.Contains(grammar.BuiltinFields[block.Type], entry.Name) {
			l.problems.Errorf(entry.Span, "%s.%s is built in, so it is already declared", block.Type, entry.Name)
			continue
		}
		attribute := &model.Attribute{Span: entry.Span, Local: l.global != nil}
		field := l.parseField(entry, func(value ref.Val) { attribute.Default = value })
		attribute.Optional = field.Optional
		attribute.Variable = expr.Variable{Root: block.Type, Field: entry.Name, Type: field.Type, MayBeAbsent: field.MayBeAbsent}
		attribute.Slot = l.slotFor(attribute.Variable)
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
