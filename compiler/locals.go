package compiler

import (
	"slices"

	"github.com/wardpolicy/ward/internal/diag"
	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/syntax"
	"github.com/wardpolicy/ward/internal/text"
)

// local is a named expression. One that reads a resource's attributes is
// translated for each resource type under which it is used.
type local struct {
	syntax.Attribute
	owner        *layer
	state        localState
	translations map[*model.Resource]translation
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

// check reports the local's errors, once, unless some resource type makes it valid.
func (v *local) check() {
	if v.state != unchecked {
		return
	}
	l := v.owner
	v.state, l.checkingLocals = checking, append(l.checkingLocals, v)
	best := v.translateFor(nil)
	if best.node == nil {
		for _, name := range names(l.Resources) {
			attempt := v.translateFor(l.Resources[name])
			if len(attempt.problems.Errors()) <= len(best.problems.Errors()) && best.node == nil && betterHinted(attempt, best) {
				best = attempt
			}
		}
	}
	l.problems, l.checkingLocals = append(l.problems, best.problems...), l.checkingLocals[:len(l.checkingLocals)-1]
	if v.state = sound; best.node == nil {
		v.state = faulty
	}
}

// betterHinted prefers, among translations that fail equally, the resource type
// that the author most likely had in mind.
func betterHinted(attempt, best translation) bool {
	suggests := func(d diag.Diagnostic) bool { return text.IsSuggestion(d.Hint) }
	return attempt.node != nil || len(attempt.problems) < len(best.problems) || !slices.ContainsFunc(best.problems, suggests)
}

func (v *local) translateFor(resource *model.Resource) translation {
	if general := v.translations[nil]; general.node != nil {
		return general
	}
	result, done := v.translations[resource]
	if !done {
		t := &translator{layer: v.owner, resource: resource, problems: &result.problems}
		if result.node = t.translate(v.Value); result.node != nil && result.node.Type.Item != expr.Mixed {
			var problems diag.List
			result.node, problems = expr.Share(result.node)
			result.problems = append(result.problems, problems...)
		}
		result.operators = t.operators
		v.translations[resource] = result
	}
	return result
}

// local expands local.NAME.
func (t *translator) local(name string, at diag.Span) *expr.Node {
	v := t.locals[name]
	if v == nil {
		t.undeclared(at, name, names(t.locals), "local.%s is not declared", name)
		return nil
	}
	t.used[v.Span] = true
	if v.check(); v.state == checking {
		cycle := t.checkingLocals[slices.Index(t.checkingLocals, v):]
		t.reportCycle(at, "locals refer to each other", len(cycle), func(i int) string { return cycle[i].Name })
	}
	if v.state != sound {
		return nil
	}
	result := v.translateFor(t.resource)
	if errors := result.problems.Errors(); len(errors) > 0 && !t.resourceIsWrong {
		cause := errors[0]
		if cause.Cause != nil {
			cause = *cause.Cause
		}
		d := t.errorf(at, "local.%s cannot be used here: %s (%s)", name, cause.Message, cause.Span)
		d.Hint, d.Cause = cause.Hint, &cause
	}
	if result.node == nil || !t.count(result.operators, at) {
		return nil
	}
	return result.node
}
