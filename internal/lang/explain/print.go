package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Summary is a decision in a line, followed by a line for its message or for each obligation.
func Summary(d access.Decision) string {
	var out writer
	verdict := "DENY "
	if d.Allowed {
		verdict = "ALLOW"
	}
	parts := []string{verdict, string(d.Reason)}
	if detail := cmp.Or(d.Rule, d.Error); detail != "" {
		parts = append(parts, detail)
	}
	if d.Grant != "" {
		parts = append(parts, "grant "+d.Grant)
	}
	if n, ok := d.Level.Int(); ok {
		parts = append(parts, fmt.Sprint("level ", n))
	}
	out.line(0, "%s", strings.Join(parts, "  "))
	if d.Message != "" {
		out.line(7, "%s", d.Message)
	}
	for _, o := range d.Obligations {
		out.line(7, "must %s  %s", Duty(o), o.Rule)
	}
	return out.String()
}

// Duty is an obligation's action with its parameters.
func Duty(o access.Obligation) string {
	if o.Parameters == (access.Parameters{}) {
		return o.Action
	}
	return o.Action + " " + o.Parameters.String()
}

// Grantee says whom a grant is for.
func Grantee(to access.Grantee) string {
	var parts []string
	for _, part := range [][2]string{{"", to.Subject}, {"role ", to.Role}, {"organisation ", to.Organisation}} {
		if part[1] != "" {
			parts = append(parts, part[0]+part[1])
		}
	}
	return strings.Join(parts, ", ")
}

// String prints the decision and its steps.
func (e *Explanation) String() string { return Summary(e.Decision) + e.Details() }

var stepNames = map[access.Reason]string{
	access.ReasonMandatoryDeny: "mandatory deny", access.ReasonLocalDeny: "local deny", access.ReasonLocalPermit: "local permit",
	access.ReasonGlobalDeny: "global deny", access.ReasonGlobalPermit: "global permit", access.ReasonDelegated: "grant",
}

// Details prints the steps alone.
func (e *Explanation) Details() string {
	var out writer
	if e.Subject == nil {
		out.line(2, "The request is invalid, so no rule was tried.")
		return out.String()
	}
	out.line(2, "at site %s, %s", e.Site, e.Time.Format(time.RFC3339))
	out.subject(e.Subject)
	for i, step := range e.Steps {
		applies := slices.ContainsFunc(step.Rules, func(r Rule) bool { return r.Outcome != NearMiss }) ||
			slices.ContainsFunc(step.Grants, func(g Grant) bool { return g.Outcome != NearMiss })
		if applies {
			out.line(2, "%d. %s:", i+1, stepNames[step.Reason])
		} else {
			out.line(2, "%d. %s: none applies", i+1, stepNames[step.Reason])
		}
		for _, rule := range step.Rules {
			out.rule(rule)
		}
		for _, grant := range step.Grants {
			out.line(5, "%-10s  %s, from %s", outcomeNames[grant.Outcome], grant.ID, grant.From)
			out.line(19, "%s", grant.Why)
			for _, rule := range grant.Rules {
				out.line(19, "for the giver, %s (%s:%d) fails:", rule.ID, rule.File, rule.Line)
				for _, term := range rule.Terms {
					out.term(19, term, false)
				}
			}
		}
		if step.Omitted > 0 {
			out.line(5, "and %d more", step.Omitted)
		}
	}
	if e.Decision.Reason == access.ReasonNoRule {
		out.line(2, "Nothing applies, so the request is denied.")
	}
	if len(e.Obligations) > 0 {
		out.line(2, "obligations:")
	}
	for _, rule := range e.Obligations {
		out.rule(rule)
	}
	return out.String()
}

type writer struct{ strings.Builder }

// line makes everything that it writes safe for a terminal.
func (w *writer) line(indent int, format string, args ...any) {
	w.WriteString(strings.Repeat(" ", indent) + text.Safe(fmt.Sprintf(format, args...)) + "\n")
}

func (w *writer) subject(s *Subject) {
	roles, source := "no roles", ""
	if len(s.Roles) > 0 {
		roles = "roles " + text.List(s.Roles)
	}
	if s.Directory != "" {
		source = ", from the directory (" + s.Directory + ")"
	}
	w.line(2, "subject %s of %s has %s%s", text.Quote(s.ID), text.Quote(s.Organisation), roles, source)
	if s.Directory == "" && s.Organisation == "" {
		w.line(5, "they are not in this site's directory, so they have only the organisation and roles that the request gives")
	}
	for _, note := range s.Dropped[:min(len(s.Dropped), 20)] {
		w.line(5, "%s", note)
	}
}

var outcomeNames = map[Outcome]string{Decides: "DECIDES", Applies: "applies", Overridden: "overridden", NearMiss: "near miss"}

func (w *writer) rule(r Rule) {
	w.line(5, "%-10s  %s (%s:%d)", outcomeNames[r.Outcome], r.ID, r.File, r.Line)
	if r.Description != "" && r.Outcome != NearMiss {
		w.line(19, "%s", text.Shorten(strings.Join(strings.Fields(r.Description), " "), 300))
	}
	for _, term := range r.Terms {
		w.term(19, term, r.Outcome != NearMiss)
	}
}

func (w *writer) term(indent int, t Term, ruleApplies bool) {
	verdict := "is " + string(t.Result)
	switch {
	case t.Result == NoMatch:
		verdict = "does not match"
	case t.Result == Unknown && ruleApplies:
		verdict += ", so the rule applies"
	}
	if t.Unless {
		t.Source = "unless " + t.Source
	}
	w.line(indent, "%s  %s", t.Source, verdict)
	var values []string
	for _, value := range t.Values {
		if value.Value == "" {
			values = append(values, value.Name+" is absent")
		} else {
			values = append(values, value.Name+" = "+value.Value)
		}
	}
	if t.Cause != "" && !slices.Contains(values, t.Cause) {
		values = append(values, t.Cause)
	}
	if len(values) > 0 {
		w.line(indent+2, "%s", strings.Join(values, ", "))
	}
	if t.Nearest {
		w.line(indent+2, "the nearest item is %s:", t.Item)
	} else if t.Item != "" {
		w.line(indent+2, "for the item %s:", t.Item)
	}
	for _, part := range t.Because {
		w.term(indent+2, part, false)
	}
}
