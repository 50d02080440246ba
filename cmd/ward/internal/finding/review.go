package finding

import (
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Notices words the remarks of reviews, less those that repeat one of the compiler's warnings.
func Notices(reviews []prove.Review, warnings diag.List) (notices diag.List) {
	warned := map[termAt]bool{}
	for _, w := range warnings {
		warned[termOf(w.Span)] = true
	}
	isWarnedOf := func(term model.Term) bool { return warned[termOf(term.Span)] }
	for _, review := range reviews {
		for _, r := range review.Remarks {
			hasEmptyWindow := r.Flaw == prove.NeverApplies && slices.ContainsFunc(r.Rule.Terms, func(term model.Term) bool {
				return strings.HasPrefix(term.Span.Text(), "valid_until") && isWarnedOf(term)
			})
			if !hasEmptyWindow && (r.Term == nil || !isWarnedOf(*r.Term) || r.Term.Node.ReadsAbsent) {
				addNotice(&notices, r)
			}
		}
	}
	return notices
}

// termAt is where a term starts and ends, without any parentheses around it.
type termAt struct {
	file       *diag.File
	start, end int
}

func termOf(span diag.Span) termAt {
	const padding = " \t\n"
	written := span.Text()
	start := int(span.End) - len(strings.TrimLeft(written, "("+padding))
	return termAt{span.File, start, int(span.Start) + len(strings.TrimRight(written, ")"+padding))}
}

func addNotice(notices *diag.List, r prove.Remark) {
	rule := r.Rule
	switch r.Flaw {
	case prove.NeverApplies:
		notices.Noticef(rule.Span, "%s %s can never apply", rule.Kind, rule.ID).Hint = whyNever(r)
	case prove.AlwaysHolds:
		where := ""
		if len(rule.Selectors) > 0 {
			where = " for the requests that its rule selects"
		}
		notices.Noticef(r.Term.Span, "this condition is always %t%s", !r.Term.Unless, where).Hint = "correct it, or take it out, which changes no decision"
	case prove.NeverDecides:
		what := "never decides: it is always shadowed by"
		if rule.Kind == model.Obligation {
			what = "is never carried: all that it applies to is denied by"
		}
		notices.Noticef(rule.Span, "%s %s %s %s", rule.Kind, rule.ID, what, ruleNames(r.By)).Hint = advice(r)
	case prove.Redundant:
		notices.Noticef(rule.Span, "%s %s is redundant: it is covered by %s", rule.Kind, rule.ID, ruleNames(r.By)).Hint = advice(r)
	}
}

func whyNever(r prove.Remark) string {
	if r.Term == nil {
		return "no valid request meets all its selectors and conditions"
	}
	written := text.Shorten(strings.Join(strings.Fields(r.Term.Span.Text()), " "), 120)
	outcome := "never true"
	switch {
	case r.Term.Unless && r.Rule.Kind == model.Permit:
		outcome = "never false"
	case r.Term.Unless:
		outcome = "always true"
	}
	return fmt.Sprintf("on line %d, %s is %s for the requests that it selects", r.Term.Span.Line(), written, outcome)
}

func ruleNames(rules []*model.Rule) string {
	const most = 8
	var names []string
	for _, rule := range rules[:min(len(rules), most)] {
		names = append(names, fmt.Sprintf("%s (%s)", rule.ID, rule.Span))
	}
	if len(rules) > most {
		names = append(names, text.Count(len(rules)-most, "other rule"))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last] + " together"
	}
	return strings.Join(names, "")
}

func advice(r prove.Remark) string {
	hint := "taking it out changes no result and no obligation"
	if r.Flaw == prove.Redundant && slices.ContainsFunc(r.By, func(other *model.Rule) bool { return r.Rule.Message != "" && other.Message != r.Rule.Message }) {
		hint += ", though its message would be lost"
	}
	if r.Rule.Local && slices.ContainsFunc(r.By, func(other *model.Rule) bool { return !other.Local }) {
		hint += ", as long as the network's rules stay as they are"
	}
	return hint
}

// LeftOpen says, in lines that are safe for a terminal, what reviews left undecided or did not reach.
func LeftOpen(reviews []prove.Review) string {
	const most = 10
	var out strings.Builder
	doubts := 0
	for _, review := range reviews {
		for _, doubt := range review.Doubts {
			doubts++
			if doubts <= most {
				terms := text.Shorten(strings.Join(doubt.Terms, "; "), 300)
				fmt.Fprintf(&out, "%s: undecided: %s, because of %s\n", doubt.Rule.Span, text.Safe(doubt.Rule.ID), text.Safe(terms))
			}
		}
	}
	if doubts > most {
		fmt.Fprintf(&out, "undecided: %s\n", text.Count(doubts-most, "more rule"))
	}
	for _, review := range reviews {
		layer := "the global layer"
		if review.Site != "" {
			layer = "site " + text.Safe(review.Site)
		}
		if review.Unreached > 0 {
			fmt.Fprintf(&out, "%s: --deep stopped at its limit of work, with %s not checked\n", layer, text.Count(review.Unreached, "rule"))
		}
	}
	return out.String()
}
