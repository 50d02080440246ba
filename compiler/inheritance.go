package compiler

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

const maxInheritance = 100

// inheritedNames must be written out, since the locals need the resource types first.
func (l *layer) inheritedNames(block *syntax.Block) []*syntax.Expr {
	list := block.Value("inherits")
	if list == nil || list.Kind == syntax.Invalid {
		return nil
	}
	if list.Kind != syntax.List || slices.ContainsFunc(list.Args, func(e *syntax.Expr) bool { return e.Kind != syntax.String }) {
		l.problems.Errorf(list.Span, "inherits must be a list of resource types, each in quotes").Hint = `write inherits = ["TYPE"]`
		return nil
	}
	return list.Args
}

// inherit shares a parent's declarations. One that comes by two ways is no clash.
func (l *layer) inherit(heir, parent *model.Resource, at diag.Span) {
	if slices.Contains(heir.Inherits, parent) {
		return
	}
	heir.Inherits = append(heir.Inherits, parent)
	clash := func(what string, first, second diag.Span) {
		l.problems.Errorf(at, "%s is inherited twice: it is declared at %s, and again at %s", what, first, second).Hint = "declare it once, in a type that both inherit"
	}
	for _, attribute := range parent.Attributes.List {
		if first := heir.Attributes.ByName[attribute.Field]; first == nil {
			heir.Attributes.ByName[attribute.Field], heir.Attributes.List = attribute, append(heir.Attributes.List, attribute)
		} else if first != attribute {
			clash(attribute.Name(), first.Span, attribute.Span)
		}
	}
	for name, operation := range parent.Operations {
		if first := heir.Operations[name]; first == nil {
			heir.Operations[name] = operation
		} else if first != operation {
			clash("operation "+text.Quote(name), first.Span, operation.Span)
		}
	}
	if heir.About == nil {
		heir.About = parent.About
	} else if parent.About != nil && parent.About != heir.About {
		clash("about", heir.About.Span, parent.About.Span)
	}
}

func (l *layer) findHeirs() {
	l.heirs, l.selections = map[string][]string{}, map[string]*selection{}
	for _, name := range names(l.Resources) {
		for _, parent := range l.Resources[name].Inherits {
			l.heirs[parent.Type] = append(l.heirs[parent.Type], name)
		}
	}
}

// selection is the resource types that a rule names.
type selection struct {
	// common has what such a rule may use: the attributes that all have with one type, and
	// the operations of any.
	common *model.Resource
	named  []*model.Resource
	// covered lists them with all that inherit them.
	covered *expr.Node
}

// selectionOf takes constants that are the names of declared types.
func (l *layer) selectionOf(typeNames []*expr.Node) *selection {
	var listed []string
	for _, n := range typeNames {
		name, _ := n.Text()
		listed = append(listed, name)
	}
	key := strings.Join(listed, "\n") // No name holds a control character.
	if l.selections[key] != nil {
		return l.selections[key]
	}
	s := &selection{}
	for _, name := range listed {
		s.named = append(s.named, l.Resources[name])
	}
	s.common = commonTo(s.named)
	var covered []*expr.Node
	seen := map[string]bool{}
	for due := listed; len(due) > 0; due = due[1:] {
		if name := due[0]; !seen[name] {
			seen[name], due = true, append(due, l.heirs[name]...)
			covered = append(covered, expr.Text(name, diag.Span{}))
		}
	}
	s.covered = expr.List(diag.Span{}, covered...)
	l.selections[key] = s
	return s
}

func commonTo(named []*model.Resource) *model.Resource {
	if len(named) == 1 {
		return named[0]
	}
	common := &model.Resource{Attributes: newAttributes(), Operations: map[string]*model.Operation{}, Inherits: named}
	for _, resource := range named {
		for name, operation := range resource.Operations {
			// An operation has a level only if it has one in each type.
			if common.Operations[name] == nil || operation.Level == nil {
				common.Operations[name] = operation
			}
		}
	}
	for _, attribute := range named[0].Attributes.List {
		shared, inAll := *attribute, true
		for _, resource := range named {
			other := resource.Attributes.ByName[attribute.Field]
			inAll = inAll && other != nil && other.Slot == shared.Slot
			shared.MayBeAbsent = inAll && (shared.MayBeAbsent || other.MayBeAbsent)
		}
		if inAll {
			common.Attributes.ByName[shared.Field], common.Attributes.List = &shared, append(common.Attributes.List, &shared)
		}
	}
	return common
}

// namedBy returns the declared types that a selection's common type stands for.
func namedBy(common *model.Resource) []*model.Resource {
	if common.Type == "" {
		return common.Inherits
	}
	return []*model.Resource{common}
}

// describeTypes starts a sentence that says what some type of a selection lacks.
func describeTypes(common *model.Resource) string {
	if common.Type != "" {
		return "resource type " + text.Quote(common.Type)
	}
	var listed []string
	for _, resource := range common.Inherits {
		listed = append(listed, resource.Type)
	}
	return "the list of resource types " + text.List(listed)
}

// coverHeirs gives a site copies of the global rules that its own resource types come under.
func (l *layer) coverHeirs() {
	if l.global == nil || maps.EqualFunc(l.heirs, l.global.heirs, slices.Equal) {
		return
	}
	l.Rules = slices.Clone(l.Rules)
	for i, rule := range l.Rules {
		if rule.Resource == "" || len(rule.Selectors) == 0 {
			continue
		}
		if covered := l.selectionOf(rule.Types()).covered; len(covered.Args) > len(rule.Types()) {
			wider := *rule
			wider.Selectors = slices.Clone(rule.Selectors)
			wider.Selectors[0].Values = covered
			l.Rules[i] = &wider
		}
	}
}
