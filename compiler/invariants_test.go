package compiler_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
)

var twoSites = files{
	"global/schema.hcl": schema,
	"global/rules.hcl":  rule("obligation", `action = "anonymise"`),
	"sites/a/site.hcl":  "role \"on_call\" {}\nresource \"scan\" { inherits = [\"case\"] }\n",
	"sites/b/site.hcl":  "",
}

func withInvariant(path, body string) files {
	sources := maps.Clone(twoSites)
	sources[path] = "invariant \"i\" {\n" + body + "\n}\n"
	return sources
}

const expectDenied = "\nexpect { allowed = false }"

func TestWhereAnInvariantHolds(t *testing.T) {
	for _, c := range []struct{ path, body, want string }{
		{"global/i.test.hcl", "", "a b"},
		{"tests/i.test.hcl", "", "a b"},
		{"sites/a/i.test.hcl", `roles = ["on_call"]`, "a"},
		{"global/i.test.hcl", `sites = ["b"]`, "b"},
		{"sites/a/i.test.hcl", `sites = ["a", "b", "a"]`, "a b"},
		{"i.test.hcl", "sites = [\"a\"]\nroles = [\"on_call\"]", "a"},
	} {
		policies, diagnostics := compile(t, withInvariant(c.path, c.body+expectDenied))
		var sites []string
		for _, site := range slices.Sorted(maps.Keys(policies)) {
			for range model.Invariants(policies[site]) {
				sites = append(sites, site)
			}
		}
		if got := strings.Join(sites, " "); got != c.want {
			t.Errorf("%s with %s holds at %q, want %q\n%v", c.path, c.body, got, c.want, diagnostics.Errors())
		}
	}
}

func TestAGlobalInvariantCoversTheTypesThatASiteAdds(t *testing.T) {
	policies, _ := compile(t, withInvariant("global/i.test.hcl", `resource = "case"`+expectDenied))
	for site, want := range map[string]bool{"a": true, "b": false} {
		if got := model.Invariants(policies[site])[0].Covers.Covers("scan"); got != want {
			t.Errorf("at site %s it covers scans: %v", site, got)
		}
	}
}

func TestAnInvariantChangesNoRuleAndNoRevision(t *testing.T) {
	without, unusedBefore := compile(t, twoSites)
	with, unusedAfter := compile(t, withInvariant("global/i.test.hcl", `resource = "case"
		when = local.private && within(hierarchy.unit, subject.id, "medicine")
		grants = false
		policy_sets = false
		expect { obligations = ["anonymise"] }`))
	if with["a"].Revision != without["a"].Revision || len(with["a"].Rules) != 1 {
		t.Errorf("the revision is %s, was %s; %d rules", with["a"].Revision, without["a"].Revision, len(with["a"].Rules))
	}
	got := model.Invariants(with["a"])[0]
	if got.Allowed != nil || !got.NoGrants || !got.NoPolicySet || !slices.Equal(got.Obligations, []string{"anonymise"}) || len(got.Covers.Terms) != 2 {
		t.Errorf("got %+v", got)
	}
	for _, warning := range []string{"local.private is unused", "hierarchy.unit is unused"} {
		if !strings.Contains(unusedBefore.Error(), warning) || strings.Contains(unusedAfter.Error(), warning) {
			t.Errorf("%q should go once an invariant reads it", warning)
		}
	}
}

func TestMistakesInAnInvariant(t *testing.T) {
	const global, outside = "global/i.test.hcl", "tests/i.test.hcl"
	for _, c := range []struct{ path, body, want string }{
		{global, `roles = ["nurze"]` + expectDenied, `did you mean "nurse"`},
		{global, `roles = ["on_call"]` + expectDenied, "global files cannot refer to what a site declares"},
		{outside, `roles = ["on_call"]` + expectDenied, `this fits site "a", but not "b"`},
		{outside, `when = resource.age > 1` + expectDenied, "needs the invariant to name its resource"},
		{outside, `when = subject.id` + expectDenied, "a condition must be a bool"},
		{outside, `valid_from = "soon"` + expectDenied, "valid_from"},
		{outside, `grants = "no"` + expectDenied, "grants must be a bool"},
		{outside, `policy_set = false` + expectDenied, "write policy_sets = false"},
		{outside, `allowed = false` + expectDenied, "inside the invariant's expect block"},
		{outside, `sites = "a"` + expectDenied, "a list of ids"},
		{outside, `sites = []` + expectDenied, "proved nowhere"},
		{outside, "", "has no expect block"},
		{outside, expectDenied + expectDenied, "already has its expect block"},
		{outside, "expect {}", `needs "allowed" or "obligations"`},
		{outside, "expect { allowed = 1 }", "allowed must be a bool"},
		{outside, "expect { obligations = [] }", "claims nothing"},
		{outside, "expect {\nallowed = false\nobligations = [\"anonymise\"]\n}", "a denied request carries no obligations"},
		{outside, expectDenied + "\n}\ninvariant \"i\" {" + expectDenied, `invariant "i" is already declared`},
		{"global/i.hcl", expectDenied, "invariants go at the top of a file named *.test.hcl"},
	} {
		_, diagnostics := compile(t, withInvariant(c.path, c.body))
		if errors := diagnostics.Errors(); len(errors) != 1 || !strings.Contains(errors.Error(), c.want) {
			t.Errorf("%s: want one error with %q, got:\n%v", c.body, c.want, errors)
		}
	}
}

func TestSlipsInAnInvariantAreNotices(t *testing.T) {
	for body, want := range map[string]string{
		"when = subject.n > 1" + expectDenied:    "claims nothing where its condition is unknown",
		`expect { obligations = ["anonymize"] }`: `did you mean "anonymise"`,
	} {
		policies, diagnostics := compile(t, withInvariant("global/i.test.hcl", body))
		if policies == nil || !strings.Contains(diagnostics.Notices().Error(), want) {
			t.Errorf("%s: want a notice with %q, got:\n%v", body, want, diagnostics)
		}
	}
}
