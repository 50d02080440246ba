package finding

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAnExampleHasALineForEachValue(t *testing.T) {
	example := &prove.Example{
		Time: time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC),
		Request: access.Request{
			Subject: access.Subject{ID: "a\x1b", Organisation: "o", Roles: []string{"x", "y"}}, Operation: "read", PolicySet: "s",
			Resource: access.Resource{Type: "case", ID: "c", Attributes: access.Attributes{"team": []map[string]any{{"id": "m"}}, "a b": 1, "none": []string{}}},
		},
		Grants: []access.Grant{{ID: "g", From: "ada", To: access.Grantee{Organisation: "o"}}},
	}
	const want = `request  a\x1b: read case/c
with     subject.organisation = "o"
         subject.roles        = ["x", "y"]
         resource["a b"]      = 1
         resource.none        = []
         resource.team[0].id  = "m"
         policy_set           = "s"
grant    g, from ada to organisation o
at       2026-06-01T12:00:00Z
`
	if got := Layout(0, ExampleRows(example)); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestWhatIsUndecidedFailsOnlyIfItsKindIsWatched(t *testing.T) {
	for _, kind := range change.Kinds {
		diff := &Diff{Findings: []Finding{describe(prove.Finding{Change: kind, Result: prove.Undecided, Terms: []string{"f(x)"}}, nil, nil)}}
		for failOn, want := range map[change.FailOn]bool{"": false, change.FailOnAny: true, change.FailOnNewlyAllowed: kind == change.NewlyAllowed} {
			if err := diff.Verdict(failOn); (err != nil) != want {
				t.Errorf("%s with --fail-on %q: %v", kind, failOn, err)
			}
		}
		for _, report := range []string{diff.String(), diff.Markdown()} {
			if !strings.Contains(report, "f(x)") || !strings.Contains(report, "(undecided)") {
				t.Errorf("%s:\n%s", kind, report)
			}
		}
	}
}

func TestMarkdownKeepsUsersTextInCodeAndFitsAComment(t *testing.T) {
	const markup = "`\n```\n@all <b>"
	diff := &Diff{Site: markup}
	for _, kind := range change.Kinds {
		f := Finding{Change: kind, Result: prove.Found, Headline: markup, Rows: []Row{{"with", []string{markup, strings.Repeat("x", 400)}}}}
		diff.Findings = append(diff.Findings, slices.Repeat([]Finding{f}, 100)...)
	}
	markdown := diff.Markdown()
	if len(markdown) > 65_536 || strings.Count(markdown, "There is no room for") != 3 {
		t.Errorf("%d bytes, which end with %q", len(markdown), markdown[len(markdown)-100:])
	}
	for line := range strings.Lines(strings.ReplaceAll(markdown, change.Code(markup), "")) {
		if strings.Contains(line, "@all") && !strings.HasPrefix(line, "    ") {
			t.Fatalf("this is not code: %q", line)
		}
	}
}
