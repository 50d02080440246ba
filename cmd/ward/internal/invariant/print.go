package invariant

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/support/text"
)

// String prints a line for a proof, and for any other result what stands in its way. A result
// with no site is one of the global layer alone.
func (r Result) String() string {
	title := cmp.Or(r.Site, "global layer") + ": " + r.Name
	if r.Result == prove.Proved {
		return "proved     " + text.Safe(title) + "\n"
	}
	headline := fmt.Sprintf("%-10s %s (%s:%d)", strings.ToUpper(string(r.Result)), title, r.File, r.Line)
	var rows []finding.Row
	if description := strings.TrimSpace(r.Invariant.Covers.Description); description != "" {
		rows = append(rows, finding.Row{Label: "claim", Lines: strings.Split(description, "\n")})
	}
	return text.Safe(headline) + "\n" + finding.Layout(11, append(rows, r.rows()...))
}

func (r Result) rows() []finding.Row {
	row := func(label, line string) finding.Row { return finding.Row{Label: label, Lines: []string{line}} }
	switch r.Result {
	case prove.Vacuous:
		return []finding.Row{row("because", "no valid request meets its selectors and conditions, so it claims nothing")}
	case prove.Undecided:
		return []finding.Row{finding.TermsRow(r.Terms)}
	}
	rows := append(finding.ExampleRows(r.Example), finding.DecisionRow("gets", r.Decision), row("expected", r.expected()))
	if r.Example.Request.PolicySet != "" {
		rows = append(rows, row("hint", "this request names a policy set; policy_sets = false leaves such requests out"))
	}
	if r.Decision.Grant != "" {
		rows = append(rows, row("hint", "a grant allows this request; grants = false leaves grants out"))
	}
	return rows
}

// expected says what the counter-example's decision fails to be.
func (r Result) expected() string {
	switch allowed := r.Invariant.Allowed; {
	case allowed != nil && !*allowed:
		return "DENY"
	case !r.Decision.Allowed:
		return "ALLOW"
	}
	return "must " + strings.Join(r.MissingActions(), ", ")
}

// Summary counts the results of each kind that there is.
func (results Results) Summary() string {
	counts := map[prove.Result]int{}
	for _, result := range results {
		counts[result.Result]++
	}
	summary := fmt.Sprintf("%d proved, %d refuted", counts[prove.Proved], counts[prove.Refuted])
	for _, rare := range []prove.Result{prove.Vacuous, prove.Undecided} {
		if counts[rare] > 0 {
			summary += fmt.Sprintf(", %d %s", counts[rare], rare)
		}
	}
	return summary
}
