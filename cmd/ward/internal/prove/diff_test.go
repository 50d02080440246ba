package prove

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// summary has a line for each finding, with the rules or reasons before and after.
func summary(findings []Finding) string {
	var lines []string
	for _, f := range findings {
		name := func(d access.Decision) string {
			if d.Reason == access.ReasonDelegated {
				return "grant"
			}
			return cmp.Or(path.Base(d.Rule), ".")
		}
		switch {
		case f.Result == Undecided:
			lines = append(lines, fmt.Sprint(f.Change, " undecided ", f.Terms))
		case f.After.Error != "" || f.Before.Error != "":
			lines = append(lines, fmt.Sprint(f.Change, " ", f.Before.Error+f.After.Error))
		default:
			lines = append(lines, fmt.Sprint(f.Change, " ", name(f.Before), ">", name(f.After)))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, " | ")
}

func TestWhatAnEditChanges(t *testing.T) {
	rules := rule("permit", "nurses", `roles = ["nurse"]`+"\n"+`when = within(hierarchy.unit, resource.a, "medicine")`) +
		rule("permit", "senior", "when = subject.grade > 5 && now - resource.opened < duration(\"1d\")") +
		rule("permit", "team", "when = anytrue([for m in resource.team : m.id == subject.id && m.active])\ndelegable = false") +
		rule("deny", "night", `when = context.mode == "night"`) +
		rule("obligation", "mask", "when = resource.flag\naction = \"mask\"\nparameters = { by = subject.id, n = 1 }")
	global := schema + rules
	for _, test := range []struct{ name, from, to, want string }{
		{"nothing", "", "", ""},
		{"a rule's name", `"nurses"`, `"carers"`, ""},
		{"the same said otherwise", `when = context.mode == "night"`, `unless = context.mode == "day"`, ""},
		{"a longer time", `"1d"`, `"2d"`, "newly_allowed .>senior"},
		{"a bound", "> 5", ">= 5", "newly_allowed .>senior"},
		{"a deny", `context.mode == "night"`, `false`, "newly_allowed night>nurses | newly_allowed night>senior | newly_allowed night>team"},
		{"a role", `role "guest" {}`, `role "guest" { inherits = ["nurse"] }`, "newly_allowed .>nurses"},
		{"the directory's roles", `roles = ["guest"]`, `roles = ["nurse"]`, "newly_allowed .>nurses"},
		{"the directory's attributes", "grade = 7", "grade = 2", "newly_denied senior>."},
		{"a default", `"night"), "day")`, `"night"), "night")`, "newly_denied nurses>night | newly_denied senior>night | newly_denied team>night"},
		{"a field's default", "optional(bool, true)", "optional(bool, false)", "newly_denied team>."},
		{"a hierarchy", `eye = "surgery"`, `eye = "acute"`, "newly_allowed .>nurses"},
		{"delegable", "delegable = false", "delegable = true", "newly_allowed .>grant"},
		{"an obligation's condition", "when = resource.flag", "when = resource.flag && resource.x > 1", "obligations"},
		{"an obligation's parameter", "by = subject.id", "by = resource.a", "obligations"},
		{"a required attribute", "c      = optional(string)", "c = string", "newly_denied resource.c is required but absent"},
		{"an enum's members", `enum("day", "night")`, `enum("day", "dusk", "night")`, "newly_allowed context.mode must be one of"},
		{"a new attribute", "c      = optional(string)", "c = optional(string)\nd = optional(bool)", "newly_denied resource.d must be a bool, not a string"},
		{"undeclared attributes", `role "guest" {}`, "role \"guest\" {}\nsettings { undeclared_attributes = \"refuse\" }", "newly_denied"},
		{"a new operation", `operation "read"`, "operation \"copy\" {}\noperation \"read\"", `newly_allowed operation "copy" is not declared`},
		{"a permit's set", "policy_set \"s\" {\npermit \"team\"", "policy_set \"t\" {\npermit \"team\"", "newly_allowed policy_set | newly_denied team>."},
	} {
		t.Run(test.name, func(t *testing.T) {
			edit := strings.NewReplacer(test.from, test.to).Replace
			before, after := policygen.Load(t, global, people), policygen.Load(t, edit(global), edit(people))
			findings, _ := Diff(t.Context(), before, after, DiffOptions{})
			got, wanted := strings.Split(summary(findings), " | "), strings.Split(test.want, " | ")
			begins := func(line, start string) bool {
				return strings.HasPrefix(line, start) && (start != "" || line == "") && !strings.Contains(line, "undecided")
			}
			for _, line := range got {
				if !slices.ContainsFunc(wanted, func(start string) bool { return begins(line, start) }) {
					t.Errorf("found %q, want only %q", line, test.want)
				}
			}
			for _, start := range wanted {
				if !slices.ContainsFunc(got, func(line string) bool { return begins(line, start) }) {
					t.Errorf("found %q, want %q", got, start)
				}
			}
		})
	}
}

func TestAnExampleHasOnlyWhatMatters(t *testing.T) {
	const small = `
role "nurse" {}
role "guest" {}
subject { attributes = { unit = optional(string) } }
context { attributes = { safe = optional(bool) } }
resource "chart" {
  attributes = { age = optional(number), tags = optional(list(string)) }
  operation "read" {}
}
`
	others := rule("permit", "tagged", `when = contains(resource.tags, subject.unit) || context.safe`)
	adults := func(age string) *pdp.Policy {
		return policygen.Load(t, small+others+rule("permit", "adults", "roles = [\"nurse\"]\nwhen = resource.age > "+age), "")
	}
	findings, _ := Diff(t.Context(), adults("17"), adults("15"), DiffOptions{})
	const want = `{"subject":{"id":"someone","roles":["nurse"]},"resource":{"type":"chart","id":"r1","attributes":{"age":16}},"operation":"read"}`
	if len(findings) != 1 {
		t.Fatalf("found %s", summary(findings))
	}
	if got := string(testkit.Must(json.Marshal(findings[0].Example.Request))); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestADiffsOptions(t *testing.T) {
	var permits string
	for i := range 5 {
		permits += rule("permit", fmt.Sprint("p", i), fmt.Sprintf("delegable = true\nwhen = subject.id == \"ann\" && resource.x == %d", i))
	}
	before, after := policygen.Load(t, schema+`policy_set "s" {}`, people), policygen.Load(t, schema+permits, people)
	for options, want := range map[DiffOptions]int{{}: 6, {NoGrants: true}: 5, {Limit: 6}: 6, {Limit: 2}: 2} {
		findings, cut := Diff(t.Context(), before, after, options)
		if len(findings) != want || (len(cut) > 0) != (want == 2) {
			t.Errorf("with %+v, found %s and cut %v", options, summary(findings), cut)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if findings, _ := Diff(ended, before, before, DiffOptions{}); len(findings) == 0 || findings[0].Result != Undecided {
		t.Errorf("with an ended context, found %q", summary(findings))
	}
}

// BenchmarkDiff compares two policies that differ in one rule. Its ratio is to the time that loading both takes.
func BenchmarkDiff(b *testing.B) {
	for name, workload := range map[string]func(int, uint64) *benchinput.Workload{"plain": benchinput.New, "tangled": benchinput.NewTangled} {
		w := workload(testkit.Size(10_000), 1)
		files := w.Policy()
		rules := w.Local
		for _, kind := range []access.Reason{access.ReasonLocalPermit, access.ReasonLocalDeny} {
			at := len(rules)/2 + slices.IndexFunc(rules[len(rules)/2:], func(r benchinput.Rule) bool { return r.Step == kind })
			w.Local = slices.Delete(slices.Clone(rules), at, at+1)
			edited := w.Policy()
			for _, limit := range []int{20, 0} {
				b.Run(fmt.Sprintf("%s/without a %s/limit=%d", name, kind, limit), func(b *testing.B) { timeDiff(b, files, edited, limit) })
			}
		}
	}
}

func timeDiff(b *testing.B, files, edited fs.FS, limit int) {
	var loading, comparing time.Duration
	for b.Loop() {
		start := time.Now()
		before, after := testkit.Must(pdp.LoadFS(files, "")), testkit.Must(pdp.LoadFS(edited, ""))
		loaded := time.Now()
		findings, _ := Diff(b.Context(), before, after, DiffOptions{Limit: limit})
		loading, comparing = loading+loaded.Sub(start), comparing+time.Since(loaded)
		if slices.ContainsFunc(findings, func(f Finding) bool { return f.Result != Found }) {
			b.Fatalf("found %s", summary(findings))
		}
		b.ReportMetric(float64(len(findings)), "findings")
	}
	b.ReportMetric(comparing.Seconds()/float64(b.N), "s/diff")
	b.ReportMetric(float64(loading+comparing)/float64(loading), "x-loading")
}
