package prove

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/pdp"
)

func loadSite(t testing.TB, files fstest.MapFS, site string) *pdp.Policy {
	t.Helper()
	policy, err := pdp.LoadFS(files, site)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// globalOf compiles a site's global layer for an empty site.
func globalOf(t testing.TB, site *pdp.Policy) *model.Policy {
	files := model.FilesOf(site.Compiled().Source)
	maps.DeleteFunc(files, func(path string, _ *fstest.MapFile) bool { return !strings.HasPrefix(path, "global/") })
	files["sites/elsewhere/none.hcl"] = &fstest.MapFile{}
	return loadSite(t, files, "elsewhere").Compiled()
}

func reviewOf(t testing.TB, site *pdp.Policy) []Review {
	if site.Compiled().Source.Flat {
		return ReviewLayers(t.Context(), nil, []*model.Policy{site.Compiled()})
	}
	return ReviewLayers(t.Context(), globalOf(t, site), []*model.Policy{site.Compiled()})
}

// rulesOf reads rules such as "permit a: roles = [...]; when = ...", one to a line. A name such as t/a is in the set t.
func rulesOf(lines string) (hcl string) {
	for line := range strings.Lines(lines) {
		head, body, _ := strings.Cut(strings.TrimSpace(line), ":")
		kind, name, _ := strings.Cut(head, " ")
		set, name, hasSet := strings.Cut(name, "/")
		if !hasSet {
			set, name = "s", set
		}
		hcl += fmt.Sprintf("policy_set %q {\n%s %q {\n%s\n}\n}\n", set, kind, name, strings.ReplaceAll(strings.ReplaceAll(body, ";", "\n"), "@", `resource = "chart"`))
	}
	return hcl
}

func summaryOf(reviews []Review) string {
	var lines []string
	name := func(rule *model.Rule) string { return rule.ID[strings.LastIndex(rule.ID, "/")+1:] }
	for _, review := range reviews {
		for _, r := range review.Remarks {
			line := name(r.Rule) + " " + string(r.Flaw)
			if r.Term != nil {
				line += " " + r.Term.Span.Text()
			}
			for _, other := range r.By {
				line += " " + name(other)
			}
			lines = append(lines, line)
		}
		for _, doubt := range review.Doubts {
			lines = append(lines, name(doubt.Rule)+" undecided")
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

const (
	reviewed = schema + `hierarchy "place" {
  open    = true
  parents = { east = "campus", west = "campus" }
}
`
	above5, above3, upTo3 = "@; when = resource.x > 5", "@; when = resource.x > 3", "@; when = resource.x <= 3"
	mask                  = `; action = "mask"`
)

func TestFlawsWithinOneLayer(t *testing.T) {
	for rules, want := range map[string]string{
		"permit a: " + above5 + " && resource.x < 3":                                     "a never applies",
		"permit a: @; when = resource.flag && length(resource.a) < 0":                    "a never applies length(resource.a) < 0",
		"deny a: @; unless = length(resource.tags) >= 0":                                 "a never applies length(resource.tags) >= 0",
		"deny a: @; when = resource.z > 5 && resource.z < 3":                             "", // It applies where z is absent.
		"permit a: @; when = resource.x * resource.x < 0":                                "a undecided",
		"permit a: " + above5 + "\ndeny b: " + above3:                                    "a never decides b",
		"permit a: " + above3 + "\ndeny b: " + above5:                                    "",
		"permit a: @\ndeny b: " + above3 + "\ndeny c: " + upTo3 + "; mandatory = true":   "a never decides c b",
		"deny a: " + above5 + "\ndeny b: " + above3 + "; mandatory = true":               "a never decides b",
		"deny a: " + above3 + "\ndeny b: " + above5 + "; mandatory = true":               "",
		"permit a: " + above5 + "\npermit b: " + above3:                                  "a redundant b",
		"permit a: " + above3 + "\npermit b: " + above3 + "\npermit c: " + above3:        "b redundant a, c redundant a",
		"permit a: " + above3 + "\npermit b: " + upTo3 + "\npermit c: @; when = level<2": "c redundant a b",
		"permit t/a: " + above5 + "\npermit b: " + above3:                                "", // A request may name the set t.
		"deny t/a: " + above5 + "\ndeny b: " + above3:                                    "a redundant b",
		"permit a: delegable = true; " + above5 + "\npermit b: " + above3:                "",
		"permit a: " + above3 + "\npermit b: delegable = true; " + above3:                "a redundant b",
		`permit a: roles = ["doctor"]` + "\n" + `permit b: roles = ["nurse"]`:            "a redundant b",

		"obligation a: " + above5 + mask + "\nobligation b: " + above3 + mask:                                                                              "a redundant b",
		"obligation a: " + above5 + mask + "\nobligation b: " + above3 + `; action = "log"`:                                                                "",
		"obligation a: " + above5 + mask + "; parameters = { n = 1 }\nobligation b: " + above3 + mask:                                                      "",
		"obligation a: " + above5 + mask + "\ndeny b: " + above3 + "; mandatory = true":                                                                    "a never decides b",
		"permit a: @; when = resource.flag && (resource.x > 3 || resource.x < 5)":                                                                          "a always holds (resource.x > 3 || resource.x < 5)",
		"permit a: @; when = resource.flag && (resource.z > 3 || resource.z < 5)":                                                                          "",
		"permit a: @; when = resource.z != null && resource.z > 3":                                                                                         "",
		"deny a: @; unless = resource.flag || length(resource.a) < 0":                                                                                      "a always holds length(resource.a) < 0",
		`permit a: roles = ["doctor"]; when = contains(subject.roles, "nurse")`:                                                                            `a always holds contains(subject.roles, "nurse")`,
		`permit a: roles = ["doctor"]; unless = containsany(subject.roles, ["nurse", "guest"])`:                                                            `a never applies containsany(subject.roles, ["nurse", "guest"])`,
		`permit a: when = within(hierarchy.unit, subject.unit, "icu")` + "\n" + `permit b: when = within(hierarchy.unit, subject.unit, "acute")`:           "a redundant b",
		`deny a: when = within(hierarchy.place, subject.unit, "east")` + "\n" + `deny b: when = within(hierarchy.place, subject.unit, ["west", "campus"])`: "a redundant b",
		`permit a: when = within(hierarchy.place, subject.unit, "east") && !within(hierarchy.place, subject.unit, ["east"])`:                               "a never applies",
	} {
		flat := loadSite(t, fstest.MapFS{"all.hcl": {Data: []byte(reviewed + rulesOf(rules))}}, "")
		for layout, policy := range map[string]*pdp.Policy{"flat": flat, "global": policygen.Load(t, reviewed+rulesOf(rules), people)} {
			if got := summaryOf(reviewOf(t, policy)); got != want {
				t.Errorf("%s:\n%s\ngives %q, want %q", layout, rules, got, want)
			}
		}
	}
}

// TestAGlobalRuleMayMatterToAnotherSite has flaws that hold only while the site is what it is.
func TestAGlobalRuleMayMatterToAnotherSite(t *testing.T) {
	for _, rules := range []string{
		`permit a: when = site.id == "leeds"`,
		`permit a: when = site.id != "leeds"`,
		`permit a: when = level == 5`,
		`permit a: @; when = level == 5`,
		`permit a: @; when = level != null`,
		`permit a: @; when = startswith(operation, "w")`,
		`permit a: @; when = startswith(resource.type, "scan")`,
		`permit a: when = length(subject.roles) > 3`,
		`permit a: when = anytrue([for r in subject.roles : startswith(r, "x")])`,
		`permit a: when = within(hierarchy.place, subject.unit, "east") && within(hierarchy.place, subject.unit, "west")`,
		`permit a: when = !within(hierarchy.place, subject.unit, "campus")`,
		`permit a: when = within(hierarchy.place, subject.unit, "east") && subject.unit != "east"`,
		`permit a: @; when = anytrue([for u in resource.tags : u != "east" && within(hierarchy.place, u, "east")])`,
		`permit a: @; when = within(hierarchy.place, subject.unit, resource.a) && resource.a == "east" && subject.unit != "east"`,
		`deny a: roles = ["guest"]` + "\ndeny b: @; mandatory = true",
		"permit a: @\n" + `deny b: @; operations = ["read"]`,
		"obligation a: " + above5 + mask + "\ndeny b: " + above3,
	} {
		flat := loadSite(t, fstest.MapFS{"all.hcl": {Data: []byte(reviewed + rulesOf(rules))}}, "")
		if summaryOf(reviewOf(t, flat)) == "" {
			t.Errorf("%s\nhas no flaw in a flat folder", rules)
		}
		if got := summaryOf(reviewOf(t, policygen.Load(t, reviewed+rulesOf(rules), ""))); got != "" {
			t.Errorf("%s\ngives %q in the global layer", rules, got)
		}
	}
}

func TestFlawsAcrossLayers(t *testing.T) {
	for _, c := range []struct{ global, local, want string }{
		{"permit g: " + above3, "permit a: " + above5, "a redundant g"},
		{"permit g: " + above3, "permit a: " + above3, "a redundant g"},
		{"permit g: " + above5, "permit a: " + above3, ""},
		{"permit g: " + above5, "deny a: " + above3, ""},
		{"permit g: " + above3 + "\ndeny h: @; when = resource.flag", "permit a: " + above5, ""},
		{"permit g: " + above3 + "\ndeny h: @; when = resource.x < 4", "permit a: " + above5, "a redundant g"},
		{"deny g: " + above3, "deny a: " + above5, "a redundant g"},
		{"deny g: " + above3, "deny a: " + above5 + "\npermit b: @; when = resource.flag", ""},
		{"deny g: " + above3 + "; mandatory = true", "permit a: " + above5, "a never decides g"},
		// Were the deny called redundant, taking it out alone would let the permit decide.
		{"deny g: " + above3, "deny a: " + above5 + "\npermit b: " + above5, "b never decides a"},
		{"permit g: " + above3 + "\npermit h: " + above3, "permit a: " + above5, "a redundant g, h redundant g"},
		{"deny g: " + above3, "obligation a: " + above5 + mask, "a never decides g"},
		{"deny g: " + above3, "obligation a: " + above5 + mask + "\npermit b: @; when = resource.flag", ""},
		{"", `permit a: roles = ["lead"]; organisations = ["away"]`, "a never applies"},
		{"", `permit a: subjects = ["bob"]; organisations = ["home"]; roles = ["nurse"]`, "a never applies"},
		{`permit g: subjects = ["bob"]; organisations = ["home"]; roles = ["nurse"]`, "", ""},
	} {
		if got := summaryOf(reviewOf(t, policygen.Load(t, reviewed+rulesOf(c.global), people+rulesOf(c.local)))); got != c.want {
			t.Errorf("global:\n%s\nlocal:\n%s\ngives %q, want %q", c.global, c.local, got, c.want)
		}
	}
}

func TestManyRulesWithinOneAnotherLeaveTheWidest(t *testing.T) {
	const n = 300
	for _, test := range []string{"<", ">"} {
		var rules strings.Builder
		for i := range n {
			fmt.Fprintf(&rules, "permit r%03d: @; when = resource.x %s %d\n", i, test, i)
		}
		policy := policygen.Load(t, schema, rulesOf(rules.String())).Compiled()
		r := reviewer{newSurvey(policy), map[string]bool{}}
		r.stepsLeft = n * surveyStepsPerRule
		if got := r.review(t.Context(), policy.Rules); len(got.Remarks) != n-1 {
			t.Errorf("with %s, %d are redundant and %d not reached", test, len(got.Remarks), got.Unreached)
		}
	}
}

func TestAReviewThatStopsSaysSo(t *testing.T) {
	policy := policygen.Load(t, schema, rulesOf("permit a: "+above3+"\npermit b: "+above3+"\npermit c: "+above5)).Compiled()
	r := reviewer{newSurvey(policy), map[string]bool{}}
	r.stepsLeft = 1
	if got := r.review(t.Context(), policy.Rules); got.Unreached != 3 || len(got.Remarks) > 0 {
		t.Errorf("with no steps: %+v", got)
	}
	ended, end := context.WithCancel(t.Context())
	end()
	if got := ReviewLayers(ended, nil, []*model.Policy{policy})[0]; got.Unreached != 3 || len(got.Remarks) > 0 {
		t.Errorf("once cancelled: %+v", got)
	}
}

// without returns a policy that lacks some remarks' rules, and has true in place of their terms.
func without(t *testing.T, policy *pdp.Policy, remarks []Remark) *pdp.Policy {
	files := model.FilesOf(policy.Compiled().Source)
	for _, r := range remarks {
		if r.Flaw == AlwaysHolds && !strings.HasPrefix(r.Term.Span.Text(), "valid_") {
			span := r.Term.Span
			copy(files[span.File.Name].Data[span.Start:span.End], fmt.Sprintf("%-*t", span.End-span.Start, !r.Term.Unless))
		}
	}
	fewer := *loadSite(t, files, policygen.Site).Compiled()
	fewer.Rules = slices.DeleteFunc(slices.Clone(fewer.Rules), func(rule *model.Rule) bool {
		return slices.ContainsFunc(remarks, func(r Remark) bool { return r.Flaw != AlwaysHolds && r.Rule.ID == rule.ID })
	})
	return pdp.New(&fewer)
}

const lastResort = "~"

// onlyThoseThatNeverApply returns a policy of such rules, and after them a permit for everything.
func onlyThoseThatNeverApply(policy *pdp.Policy, remarks []Remark) *pdp.Policy {
	idle := *policy.Compiled()
	idle.Rules = slices.DeleteFunc(slices.Clone(idle.Rules), func(rule *model.Rule) bool {
		return !slices.ContainsFunc(remarks, func(r Remark) bool { return r.Flaw == NeverApplies && r.Rule.ID == rule.ID })
	})
	idle.Rules = append(idle.Rules, &model.Rule{ID: lastResort, Kind: model.Permit})
	return pdp.New(&idle)
}

func TestFollowingAReviewChangesNoDecision(t *testing.T) {
	seen, rules, doubts := map[Flaw]int{}, 0, 0
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			policy := g.PolicyWithSettings(t)
			var all []Remark
			for _, review := range reviewOf(t, policy) {
				all, doubts = append(all, review.Remarks...), doubts+len(review.Doubts)
			}
			rules += len(policy.Compiled().Rules)
			some := slices.DeleteFunc(slices.Clone(all), func(Remark) bool { return g.IntN(2) == 0 })
			edited := []*pdp.Policy{without(t, policy, all), without(t, policy, some)}
			idle := onlyThoseThatNeverApply(policy, all)
			grants, err := pdp.NewGrants(g.Grants())
			if err != nil {
				t.Fatal(err)
			}
			for range 300 {
				request, at := g.Request(), g.Time()
				before := policy.DecideAt(request, at, grants)
				for _, other := range edited {
					if after := other.DecideAt(request, at, grants); change.Between(before, after) != change.None {
						t.Fatalf("at %s, %+v\nwas %+v\nand is %+v", at, request, before, after)
					}
				}
				if slices.ContainsFunc(all, func(r Remark) bool { return r.Flaw == NeverDecides && r.Rule.ID == before.Rule }) {
					t.Fatalf("%s decides at %s: %+v", before.Rule, at, request)
				}
				request.PolicySet = ""
				if d := idle.DecideAt(request, at, nil); d.Error == "" && d.Rule != lastResort || len(d.Obligations) > 0 {
					t.Fatalf("a rule applies at %s to %+v: %+v", at, request, d)
				}
			}
			for _, r := range all {
				seen[r.Flaw]++
			}
		})
	}
	t.Logf("%d rules: %v, and %d undecided", rules, seen, doubts)
	if len(seen) != 4 || doubts*20 > rules {
		t.Error("want each flaw, and at most 1 rule in 20 undecided")
	}
}

func BenchmarkReview(b *testing.B) {
	for _, c := range []struct {
		name     string
		workload func(int, uint64) *benchinput.Workload
		rules    int
	}{{"plain", benchinput.New, 1000}, {"plain", benchinput.New, 10_000}, {"tangled", benchinput.NewTangled, 1000}} {
		b.Run(fmt.Sprint(c.name, "/rules=", c.rules), func(b *testing.B) {
			site, err := pdp.LoadFS(c.workload(c.rules, 1).Policy(), benchinput.Site)
			if err != nil {
				b.Fatal(err)
			}
			global := globalOf(b, site)
			var reviews []Review
			for b.Loop() {
				reviews = ReviewLayers(b.Context(), global, []*model.Policy{site.Compiled()})
			}
			b.ReportMetric(float64(len(reviews[1].Remarks)), "remarks")
			b.ReportMetric(float64(len(reviews[1].Doubts)), "undecided")
			b.ReportMetric(float64(reviews[1].Unreached), "unreached")
		})
	}
}
