package pdp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Explanation is a decision with its steps. It prints as text and marshals as
// JSON. It shows the request's values, so it is as sensitive as they are.
type Explanation = explain.Explanation

// listed bounds each list of rules in a step.
const listed = 20

// Explain is [Policy.DecideAt] with the reasons: the rule that decided, those that
// it overrode, and what failed in each near miss. It reads every rule, so it is far
// slower than a decision.
func (p *Policy) Explain(request access.Request, at time.Time, grants *Grants) *Explanation {
	e := newEvaluation(p)
	out := &Explanation{Site: p.Site()}
	e.decide(&out.Decision, &request, at, grants)
	out.Time = e.now()
	if out.Decision.Reason == access.ReasonInvalidRequest {
		return out
	}
	out.Subject = e.explainSubject(request.Subject.Roles)
	tracer := newTracer(e)
	traces := e.traceRules(tracer)
	for i, reason := range model.Steps {
		out.Steps = append(out.Steps, explainStep(reason, traces[i], out.Decision))
		tracer.detail(out.Steps[i].Rules)
	}
	out.Steps = append(out.Steps, explain.Step{Reason: access.ReasonDelegated, Grants: e.explainGrants(grants, out.Decision)})
	if out.Decision.Allowed {
		out.Obligations = slices.DeleteFunc(traces[len(model.Steps)], func(r explain.Rule) bool { return r.Outcome != explain.Applies })
		tracer.detail(out.Obligations)
	}
	return out
}

func (e *evaluation) explainSubject(claimed []string) *explain.Subject {
	subject := &explain.Subject{ID: e.text(model.SlotSubjectID), Organisation: e.text(model.SlotOrganisation), Roles: e.appendRoles([]string{})}
	if e.user != nil {
		subject.Directory = e.user.Span.String()
	}
	for _, name := range claimed {
		why := "it is this site's own, and the subject is from elsewhere"
		switch role := e.policy.compiled.Roles[text.NFC(name)]; {
		case role == nil:
			why = "it is not declared"
		case e.holds(name):
			continue
		case e.user != nil:
			why = "the directory's roles replace the request's"
		}
		subject.Dropped = append(subject.Dropped, fmt.Sprintf("role %s is dropped: %s", text.Quote(name), why))
	}
	return subject
}

// traceRules returns, by step, the rules that apply or nearly do.
func (e *evaluation) traceRules(tracer *tracer) [][]explain.Rule {
	traces := make([][]explain.Rule, len(model.Steps)+1)
	for i := range e.policy.rules {
		if r := &e.policy.rules[i]; e.concerns(r) {
			if trace, near := tracer.trace(r); near {
				traces[r.step] = append(traces[r.step], trace)
			}
		}
	}
	return traces
}

func explainStep(reason access.Reason, traces []explain.Rule, decision access.Decision) explain.Step {
	out := explain.Step{Reason: reason}
	var misses []explain.Rule
	for _, trace := range traces {
		switch {
		case trace.Outcome == explain.NearMiss:
			misses = append(misses, trace)
			continue
		case reason == decision.Reason && trace.ID == decision.Rule:
			trace.Outcome = explain.Decides
		case reason.Allows() != decision.Allowed:
			trace.Outcome = explain.Overridden
		}
		out.Rules = append(out.Rules, trace)
	}
	slices.SortStableFunc(misses, func(a, b explain.Rule) int { return cmp.Compare(a.Distance, b.Distance) })
	out.Omitted = max(len(out.Rules)-listed, 0) + max(len(misses)-listed, 0)
	out.Rules = slices.Concat(out.Rules[:min(len(out.Rules), listed)], misses[:min(len(misses), listed)])
	return out
}

func (e *evaluation) explainGrants(grants *Grants, decision access.Decision) (out []explain.Grant) {
	byGiver := map[string]explain.Grant{}
	for _, grant := range e.grantsOnResource(grants) {
		trace := explain.Grant{ID: grant.ID, From: grant.From, Outcome: explain.NearMiss, Why: e.describeMismatch(grant)}
		if earlier, judged := byGiver[grant.From]; trace.Why == "" && judged {
			trace.Outcome, trace.Why, trace.Rules = earlier.Outcome, earlier.Why, earlier.Rules
		} else if trace.Why == "" {
			e.explainGiver(&trace, grant)
			byGiver[grant.From] = trace
		}
		if trace.Outcome == explain.Applies && !decision.Allowed {
			trace.Outcome = explain.Overridden
		} else if decision.Grant == grant.ID {
			trace.Outcome = explain.Decides
		}
		out = append(out, trace)
	}
	return out
}

// delegableNearMisses returns the delegable permits that the subject nearly has.
func (e *evaluation) delegableNearMisses() (misses []explain.Rule) {
	tracer := newTracer(e)
	for i := range e.policy.rules {
		if r := &e.policy.rules[i]; r.Delegable && e.concerns(r) && len(misses) < listed {
			if trace, near := tracer.trace(r); near && trace.Outcome == explain.NearMiss {
				misses = append(misses, trace)
			}
		}
	}
	tracer.detail(misses)
	return misses
}

func (e *evaluation) concerns(r *rule) bool { return r.Covers(e.resource.Type) }

func (e *evaluation) describeMismatch(g *access.Grant) string {
	instant := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	switch e.grantMismatch(g) {
	case grantToSubject:
		return "it is for subject " + text.Quote(g.To.Subject)
	case grantToOrg:
		return "it is for organisation " + text.Quote(g.To.Organisation)
	case grantToRole:
		return "it is for role " + text.Quote(g.To.Role)
	case grantOperations:
		return "its operations are " + text.List(g.Operations)
	case grantValidFrom:
		return "it starts at " + instant(g.ValidFrom)
	case grantValidUntil:
		return "it ended at " + instant(g.ValidUntil)
	}
	return ""
}

// explainGiver says in trace whether a grant's giver holds the right that it lends, and why.
func (e *evaluation) explainGiver(trace *explain.Grant, grant *access.Grant) {
	giver := newEvaluation(e.policy)
	if fault := giver.bindGiver(e, grant); fault != "" {
		trace.Why = "the giver cannot be judged: " + fault
		return
	}
	if decider := giver.decidingRule(); decider != nil && decider.permit {
		trace.Why, trace.Outcome = fmt.Sprintf("the giver holds the right through %s (%s)", decider.ID, decider.Span), explain.Applies
		return
	}
	trace.Rules = giver.delegableNearMisses()
	giver.lending = false
	switch own := giver.decidingRule(); {
	case own == nil:
		trace.Why = "no permit gives the giver this right"
	case own.permit:
		trace.Why = fmt.Sprintf("the giver's right comes from %s (%s), which is not delegable", own.ID, own.Span)
	default:
		trace.Why = fmt.Sprintf("the giver is denied by %s (%s)", own.ID, own.Span)
	}
}
