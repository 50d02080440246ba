package compiler

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// local is a named expression. One that reads a resource's attributes is
// translated for each resource type under which it is used.
type local struct {
	syntax.Attribute
	owner        *layer
	state        localState
	translations map[*model.Resource]translation
	// valueType is its type under the resource type with which it was found sound.
	valueType *expr.Type
}

type localState int

const (
	unchecked localState = iota
	checking
	sound
	faulty // and reported
)

type translation struct {
	node      *expr.Node
	operators int
	problems  diag.List
	wanted    []string
	uses      *usage
}

func (l *layer) declareLocals() {
	var own []*local
	for block := range l.blocks("locals") {
		for _, attribute := range block.Attributes {
			if first := l.locals[attribute.Name]; first != nil {
				l.redeclared("local", attribute.Name, attribute.Span, first.Span)
				continue
			}
			declared := &local{Attribute: attribute, owner: l, translations: map[*model.Resource]translation{}}
			l.locals[attribute.Name], own = declared, append(own, declared)
		}
	}
	for _, declared := range own {
		declared.check()
	}
}

// check marks the local sound if it is valid under some resource type. If not, it reports the errors, once.
func (v *local) check() {
	if v.state != unchecked {
		return
	}
	l := v.owner
	v.state, l.checkingLocals = checking, append(l.checkingLocals, v)
	best := v.translateFor(nil)
	for i, resource := range l.likelyTypes(best.wanted) {
		if attempt := v.translateFor(resource); best.node == nil && (i == 0 || attempt.node != nil || len(attempt.problems) < len(best.problems)) {
			best = attempt
		}
		if best.node != nil {
			break
		}
	}
	for _, tried := range v.translations {
		l.uses.through[tried.uses] = true
	}
	l.problems, l.checkingLocals = append(l.problems, best.problems...), l.checkingLocals[:len(l.checkingLocals)-1]
	v.state = faulty
	if best.node != nil {
		v.state, v.valueType = sound, best.node.Type
	}
}

// likelyTypes returns the resource types that have the rarest of the attributes. A
// misspelt one stands for its correction, so that its error gets the right hint.
func (l *layer) likelyTypes(attributes []string) (types []*model.Resource) {
	if l.typesWith == nil {
		l.typesWith = map[string][]*model.Resource{}
		for _, name := range names(l.Resources) {
			for _, attribute := range l.Resources[name].Attributes.List {
				l.typesWith[attribute.Field] = append(l.typesWith[attribute.Field], l.Resources[name])
			}
		}
	}
	for _, name := range attributes {
		if l.typesWith[name] == nil && l.hint(name, namesOf(l.typesWith)) != "" {
			name, _ = text.Closest(name, names(l.typesWith))
		}
		if having := l.typesWith[name]; having != nil && (types == nil || len(having) < len(types)) {
			types = having
		}
	}
	if types == nil && len(attributes) > 0 && len(l.Resources) > 0 {
		return []*model.Resource{l.Resources[slices.Min(slices.Collect(maps.Keys(l.Resources)))]}
	}
	return types
}

func (v *local) translateFor(resource *model.Resource) translation {
	if general := v.translations[nil]; general.node != nil {
		return general
	}
	result, done := v.translations[resource]
	if !done {
		result.uses = newUsage()
		t := v.owner.translator(resource)
		t.problems, t.uses = &result.problems, result.uses
		result.node = t.translate(v.Value)
		if result.node != nil {
			result.node = t.foldedLocal(result.node)
		}
		if result.node != nil {
			result.node = new(*result.node)
			result.node.Local = v.Name
		}
		if result.node != nil && result.node.Type.Item != expr.Mixed {
			var problems diag.List
			result.node, problems = eval.Share(result.node)
			result.problems = append(result.problems, problems...)
		}
		result.operators, result.wanted = t.operators, t.wanted
		v.translations[resource] = result
	}
	return result
}

// maxComputedValues bounds those of all the constants that a layer's locals compute.
const maxComputedValues = 5 * expr.MaxConstantValues

// foldedLocal computes a constant once, rather than at each use or each request.
func (t *translator) foldedLocal(n *expr.Node) *expr.Node {
	if t.computedValues > maxComputedValues {
		return nil // That has been reported, and each further try could take as much again.
	}
	reported := len(*t.problems)
	folded := t.folded(n)
	switch {
	case len(*t.problems) > reported:
		return nil
	case folded == n:
		return n
	case longestString(folded) > maxConstantBytes:
		t.errorf(n.Span, "this constant makes a string longer than the limit of 1 MiB")
		return nil
	}
	t.computedValues += folded.Values()
	if t.computedValues > maxComputedValues {
		t.layer.problems.Errorf(n.Span, "with this one, the locals compute more than the limit of 5,000,000 values in all")
		return nil
	}
	return folded
}

func longestString(n *expr.Node) int {
	s, _ := n.Text()
	longest := len(s)
	for _, part := range n.Args {
		longest = max(longest, longestString(part))
	}
	return longest
}

// local expands local.NAME.
func (t *translator) local(name string, at diag.Span) *expr.Node {
	v := t.locals[name]
	if v == nil {
		t.undeclared(at, name, namesOf(t.locals), "local.%s is not declared", name)
		return nil
	}
	t.uses.direct[reference{noun: nounLocal, name: name}] = true
	v.check()
	if v.state == checking {
		cycle := t.checkingLocals[slices.Index(t.checkingLocals, v):]
		t.reportCycle(at, "locals refer to each other", len(cycle), func(i int) string { return cycle[i].Name })
	}
	if v.state != sound {
		t.passedOver++
		return nil
	}
	result := v.translateFor(t.resource)
	t.want(result.wanted...)
	t.uses.through[result.uses] = true
	if errors := result.problems.Errors(); len(errors) > 0 && !t.resourceIsWrong {
		cause := errors[0]
		if cause.Cause != nil {
			cause = *cause.Cause
		}
		d := t.errorf(at, "local.%s cannot be used here: %s (%s)", name, cause.Message, cause.Span)
		d.Hint, d.Cause = cause.Hint, &cause
	}
	if result.node == nil || !t.count(result.operators, at) {
		t.passedOver++
		return nil
	}
	return result.node
}
