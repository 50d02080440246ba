package policytest

import (
	"cmp"
	"fmt"
	"maps"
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
	allowed, statesAllowed bool
	// fields holds reason, rule, grant, level, message and about, as text.
	fields           map[string]string
	obligations      []wantedObligation
	checkObligations bool
}

type wantedObligation struct {
	access.Obligation
	checkParameters bool
}

// expectation lays what an expect block or a case states over what is shared.
func (v *evaluator) expectation(block *syntax.Block, shared expectation) expectation {
	want := shared
	want.fields = map[string]string{}
	maps.Copy(want.fields, shared.fields)
	if allowed, _, ok := attribute[bool](v, block, "allowed", "true or false"); ok {
		if shared.statesAllowed && allowed != shared.allowed {
			want.forgetOutcome()
		}
		want.allowed, want.statesAllowed = allowed, true
	}
	// In a case, null takes back what the test expects.
	takesBack := func(name string) bool {
		e := block.Value(name)
		return block.Type == "case" && e != nil && e.Kind == syntax.Null
	}
	for _, name := range []string{"reason", "rule", "grant", "message", "about"} {
		if takesBack(name) {
			delete(want.fields, name)
		} else if value, at, ok := attribute[string](v, block, name, "a string"); ok {
			want.fields[name] = value
			if name == "reason" {
				v.checkReason(value, at)
			}
		}
	}
	if takesBack("level") {
		delete(want.fields, "level")
	} else if level, _, ok := attribute[float64](v, block, "level", "a number"); ok {
		want.fields["level"] = strconv.FormatFloat(level, 'g', -1, 64)
	}
	if takesBack("obligations") {
		want.obligations, want.checkObligations = nil, false
	} else if items, at, ok := attribute[[]any](v, block, "obligations", "a list"); ok {
		want.obligations, want.checkObligations = nil, true
		for _, item := range items {
			want.obligations = append(want.obligations, v.wantedObligation(item, at))
		}
	}
	return want
}

func (want expectation) isInvalid() bool {
	return want.fields["reason"] == string(access.ReasonInvalidRequest)
}

// forgetOutcome drops all that cannot hold for a decision that goes the other way.
func (want *expectation) forgetOutcome() {
	for _, name := range []string{"reason", "rule", "grant", "message"} {
		delete(want.fields, name)
	}
	want.obligations, want.checkObligations = nil, false
}

func (v *evaluator) checkReason(given string, at diag.Span) {
	var reasons []string
	for _, reason := range access.Reasons() {
		reasons = append(reasons, string(reason))
	}
	if !slices.Contains(reasons, given) {
		v.problems.Errorf(at, "%s is not a reason", text.Quote(given)).Hint = text.Suggest(given, reasons)
	}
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

// unmet describes each way in which the decision, or whom its resource is about, differs.
func (want expectation) unmet(d access.Decision, about string) (differences []string) {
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
	for _, field := range [][2]string{{"message", d.Message}, {"about", about}} {
		if wanted, stated := want.fields[field[0]]; stated && wanted != field[1] {
			// In full, since two messages may differ only at their ends.
			differences = append(differences, fmt.Sprintf("%s is %q, expected %q", field[0], field[1], wanted))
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
