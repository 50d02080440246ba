package invariant

import (
	"maps"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var examples = []string{"healthagents", "hospital", "quickstart"}

func loadExample(t testing.TB, name string) []*model.Policy {
	policies, diagnostics := compiler.Compile(testkit.Must(dsl.Load(dsl.Dir("../../../../examples/" + name + "/policy"))))
	if len(diagnostics) > 0 {
		t.Fatal(diagnostics)
	}
	return slices.Collect(maps.Values(policies))
}

func TestTheExamplesKeepTheirInvariants(t *testing.T) {
	for _, name := range examples {
		policies := loadExample(t, name)
		results := Prove(t.Context(), policies, nil)
		if len(results) < len(policies) {
			t.Errorf("%s has %d results at %d sites", name, len(results), len(policies))
		}
		for _, result := range results.Unproved() {
			t.Errorf("%s:\n%s", name, result)
		}
	}
}

func TestTheExamplesInvariantsCanFail(t *testing.T) {
	for name, ids := range map[string][]string{
		"healthagents": {
			"global/data_protection/withdrawn", "global/data_protection/private_leaves_network", "global/data_protection/link_anonymise",
			"global/data_protection/discard_training_data", "global/case_access/withdrawal", "global/case_access/research",
			"local/case_access/children_stay_here",
		},
		"hospital": {
			"global/consent/by_patient", "global/consent/pseudonymise", "global/labels/very_restricted",
			"global/emergency/not_declared", "global/portal/own_record",
		},
		"quickstart": {"global/records/withdrawn"},
	} {
		whole := loadExample(t, name)
		for _, id := range ids {
			var weakened []*model.Policy
			for _, policy := range whole {
				lacking := *policy
				lacking.Rules = slices.DeleteFunc(slices.Clone(policy.Rules), func(rule *model.Rule) bool { return rule.ID == id })
				weakened = append(weakened, &lacking)
			}
			results := Prove(t.Context(), weakened, nil)
			if !slices.ContainsFunc(results, func(r Result) bool { return r.Result == prove.Refuted }) {
				t.Errorf("%s without %s: %s", name, id, results.Summary())
			}
		}
	}
}

// BenchmarkProveExample loads an example, and proves its invariants at all its sites.
func BenchmarkProveExample(b *testing.B) {
	for _, name := range examples {
		b.Run(name, func(b *testing.B) {
			var results Results
			for b.Loop() {
				results = Prove(b.Context(), loadExample(b, name), nil)
			}
			if len(results.Unproved()) > 0 {
				b.Fatal(results.Summary())
			}
			b.ReportMetric(float64(len(results)), "proofs")
		})
	}
}
