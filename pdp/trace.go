package pdp

import (
	"slices"
	"strings"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// tracer runs a rule term by term.
type tracer struct {
	*evaluation
	// results holds the terms already run, by expr.Node.Key.
	results  map[string]termResult
	keyTests keyTests
	// traced holds the rules that trace has reported, by id, and shown the values as text, by slot.
	traced map[string]*rule
	shown  map[int]string
	// detailed is set while terms are given their values and their parts.
	detailed bool
	// parts runs those. It is made when it is first needed.
	parts *partRunner
}

type termResult struct {
	// source keeps alive the nodes whose addresses are in the key, so that no others can get them.
	source *expr.Node
	value  ref.Val
	err    error
}

func newTracer(e *evaluation) *tracer {
	return &tracer{
		evaluation: e, results: map[string]termResult{}, keyTests: keyTests{e.policy, map[sharedList]*choices{}},
		traced: map[string]*rule{}, shown: map[int]string{},
	}
}

// detail adds values and parts to the terms of traced rules. Those can be long, so it is only for the rules that are shown.
func (t *tracer) detail(rules []explain.Rule) {
	t.detailed = true
	for i := range rules {
		if len(rules[i].Terms) > 0 {
			again, _ := t.trace(t.traced[rules[i].ID])
			rules[i].Terms = again.Terms
		}
	}
	t.detailed = false
}

// trace reports a rule that applies, or that nearly does: one whose selectors all
// match, or a permit that fails on just one selector.
func (t *tracer) trace(r *rule) (out explain.Rule, near bool) {
	var failed []model.Selector
	for _, selector := range r.Selectors {
		if test := t.keyTests.of(selector.Key); t.test(&test) == eval.False {
			failed = append(failed, selector)
		}
	}
	misses := len(failed)
	if !t.counts(r) {
		misses++
	}
	if misses > 1 || misses == 1 && r.Kind != model.Permit {
		return out, false
	}
	out = explain.Rule{ID: r.ID, File: r.Span.File.Name, Line: r.Span.Line(), Description: r.Description, Outcome: explain.NearMiss}
	if misses == 0 && t.isForTheOperation(r) && t.applies(r) {
		out.Outcome = explain.Applies
	}
	for _, term := range r.Terms {
		if traced, holds := t.traceTerm(term); !holds && (traced.Result != explain.Unknown || r.Kind == model.Permit || out.Outcome == explain.Applies) {
			out.Terms = append(out.Terms, traced)
		}
	}
	if misses == 0 && len(out.Terms) == 0 && r.rest != nil {
		// The terms share one limit on loop steps, which none may reach alone.
		if _, err := r.rest.Eval(t.frame); err != nil {
			out.Terms = []explain.Term{{Source: "the whole condition", Line: out.Line, Result: explain.Unknown, Cause: text.Shorten(err.Error(), 200)}}
		}
	}
	if misses > 0 && len(out.Terms) > 0 {
		return out, false
	}
	for _, selector := range failed {
		out.Terms = append(out.Terms, explain.Term{
			Source: oneLine(selector.Span.Text()), Line: selector.Span.Line(), Result: explain.NoMatch, Values: t.values(selector.Variable),
		})
	}
	if !t.counts(r) {
		out.Terms = append(out.Terms, explain.Term{
			Source: "policy_set " + text.Quote(r.Set), Line: out.Line, Result: explain.NoMatch,
			Values: []explain.Value{{Name: "policy_set", Value: text.Quote(t.policySet)}},
		})
	}
	// A rule that is about this subject and resource comes before one that is not.
	out.Distance = len(out.Terms) + 100*misses
	t.traced[r.ID] = r
	return out, true
}

// isForTheOperation tests a rule's operations, which applies does not: in a decision the index has done so.
func (t *tracer) isForTheOperation(r *rule) bool {
	return !slices.ContainsFunc(r.Keys, func(key model.Key) bool {
		test := t.keyTests.of(key)
		return test.slot == model.SlotOperation && t.test(&test) == eval.False
	})
}

func (t *tracer) traceTerm(term model.Term) (out explain.Term, holds bool) {
	result := t.run(term.Node)
	truth := eval.TruthOf(result.value)
	if truth != eval.Unknown && (truth == eval.True) != term.Unless {
		return out, true
	}
	out = explain.Term{Source: oneLine(term.Span.Text()), Line: term.Span.Line(), Unless: term.Unless}
	if t.detailed {
		t.describe(&out, term.Node, result, 0)
	} else {
		out.Result = resultOf(truth)
	}
	return out, false
}

func resultOf(truth eval.Truth) explain.Result {
	switch truth {
	case eval.True:
		return explain.True
	case eval.False:
		return explain.False
	}
	return explain.Unknown
}

func (t *tracer) run(n *expr.Node) termResult {
	key := n.Key()
	result, done := t.results[key]
	if !done {
		if program, problems := eval.Compile(n); program == nil {
			result.err = problems
		} else {
			result.value, result.err = program.Eval(t.frame)
		}
		result.source = n
		t.results[key] = result
	}
	return result
}

func (t *tracer) values(variables ...*expr.Variable) (values []explain.Value) {
	for _, v := range variables {
		if value := &t.frame.Values[v.Slot]; t.shown[v.Slot] == "" && value.Present() {
			t.shown[v.Slot] = text.Shorten(expr.Show(value.Boxed()), 200)
		}
		values = append(values, explain.Value{Name: v.Name(), Value: t.shown[v.Slot]})
	}
	return values
}

// oneLine closes up the layout of source text, and leaves its strings alone.
func oneLine(source string) string {
	name, value, isAttribute := strings.Cut(source, " = ")
	if isAttribute && !strings.Contains(name, `"`) {
		source = strings.TrimSpace(name) + " = " + value
	}
	lines := strings.Split(text.Shorten(source, 300), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	return strings.Join(lines, " ")
}
