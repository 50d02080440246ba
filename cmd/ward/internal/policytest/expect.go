package policytest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// expectation is an expect block. What it leaves out is not checked.
type expectation struct {
	allowed bool
	// fields holds reason, rule, grant and level, as text.
	fields           map[string]string
	obligations      []wantedObligation
	checkObligations bool
}

type wantedObligation struct {
	access.Obligation
	checkParameters bool
}

func (v *evaluator) expectation(block *syntax.Block) expectation {
	var reasons []string
	for _, reason := range access.Reasons() {
		reasons = append(reasons, string(reason))
	}
	want := expectation{fields: map[string]string{}}
	want.allowed, _, _ = attribute[bool](v, block, "allowed", "true or false")
	for _, name := range []string{"reason", "rule", "grant"} {
		if value, at, ok := attribute[string](v, block, name, "a string"); ok {
			want.fields[name] = value
			if name == "reason" && !slices.Contains(reasons, value) {
				v.problems.Errorf(at, "%s is not a reason", text.Quote(value)).Hint = text.Suggest(value, reasons)
			}
		}
	}
	if level, _, ok := attribute[float64](v, block, "level", "a number"); ok {
		want.fields["level"] = strconv.FormatFloat(level, 'g', -1, 64)
	}
	items, at, ok := attribute[[]any](v, block, "obligations", "a list")
	want.checkObligations = ok
	for _, item := range items {
		want.obligations = append(want.obligations, v.wantedObligation(item, at))
	}
	return want
}

func (v *evaluator) wantedObligation(item any, at diag.Span) (want wantedObligation) {
	if action, isText := item.(string); isText {
		item = map[string]any{"action": action}
	}
	object, ok := item.(map[string]any)
	for key, value := range object {
		var valid bool
		switch key {
		case "action":
			want.Action, valid = value.(string)
		case "rule":
			want.Rule, valid = value.(string)
		case "parameters":
			parameters, isObject := value.(map[string]any)
			var err error
			want.Parameters, err = access.NewParameters(parameters)
			want.checkParameters, valid = true, isObject && err == nil
		}
		ok = ok && valid
	}
	if !ok || want.Action == "" && want.Rule == "" {
		v.problems.Errorf(at, "an expected obligation is an action's name, or an object with action or rule, and perhaps parameters")
	}
	return want
}

// unmet describes each way in which the decision differs.
func (want expectation) unmet(d access.Decision) (differences []string) {
	if d.Allowed != want.allowed {
		differences = append(differences, fmt.Sprintf("allowed is %v, expected %v", d.Allowed, want.allowed))
	}
	if _, stated := want.fields["reason"]; d.Reason == access.ReasonInvalidRequest && !stated && !want.allowed {
		// A slip in the request would otherwise pass any test that expects a denial.
		differences = append(differences, `the request is invalid, so it tests no rule; if that is meant, expect reason = "invalid_request"`)
	}
	for _, field := range [][2]string{{"reason", string(d.Reason)}, {"rule", d.Rule}, {"grant", d.Grant}, {"level", d.Level.String()}} {
		if wanted, stated := want.fields[field[0]]; stated && wanted != field[1] {
			differences = append(differences, fmt.Sprintf("%s is %s, expected %s", field[0], cmp.Or(field[1], "none"), cmp.Or(wanted, "none")))
		}
	}
	if want.checkObligations && !pairOff(want.obligations, d.Obligations) {
		var got, wanted []string
		for _, o := range d.Obligations {
			got = append(got, explain.Duty(o))
		}
		for _, o := range want.obligations {
			wanted = append(wanted, strings.TrimSpace(explain.Duty(o.Obligation)+" "+o.Rule))
		}
		differences = append(differences, fmt.Sprintf("obligations are [%s], expected [%s]", strings.Join(got, ", "), strings.Join(wanted, ", ")))
	}
	return differences
}

// pairOff reports whether each obligation can be matched with a wanted one of its own.
func pairOff(wanted []wantedObligation, got []access.Obligation) bool {
	partner := slices.Repeat([]int{-1}, len(got))
	var seat func(w int, tried []bool) bool
	seat = func(w int, tried []bool) bool {
		for i, o := range got {
			if !tried[i] && wanted[w].matches(o) {
				tried[i] = true
				if partner[i] < 0 || seat(partner[i], tried) {
					partner[i] = w
					return true
				}
			}
		}
		return false
	}
	for w := range wanted {
		if !seat(w, make([]bool, len(got))) {
			return false
		}
	}
	return len(wanted) == len(got)
}

func (w wantedObligation) matches(o access.Obligation) bool {
	return (w.Action == "" || w.Action == o.Action) && (w.Rule == "" || w.Rule == o.Rule) && (!w.checkParameters || w.Parameters == o.Parameters)
}
