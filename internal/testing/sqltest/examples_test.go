package sqltest_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const examples = "../../../examples"

var june = time.Date(2026, 6, 2, 12, 0, 0, 0, time.UTC)

// example is a policy, the people from outside its directories who come to it, and the values of its rows.
type example struct {
	name     string
	visitors []access.Subject
	contexts []access.Attributes
	values   policygen.Values
	grants   *pdp.Grants
}

// run tries every site, type, operation, subject and context.
func (e example) run(t *testing.T) {
	var tables []*table
	byShape, dir := map[string]*table{}, filepath.Join(examples, e.name, "policy")
	for _, site := range testkit.Must(os.ReadDir(filepath.Join(dir, "sites"))) {
		policy := testkit.Must(pdp.Load(dir, site.Name()))
		subjects, resources := slices.Clone(e.visitors), policy.Compiled().Resources
		for _, id := range slices.Sorted(maps.Keys(policy.Compiled().Users)) {
			subjects = append(subjects, access.Subject{ID: id, Attributes: e.visitors[0].Attributes})
		}
		for _, kind := range slices.Sorted(maps.Keys(resources)) {
			shape := resources[kind].Attributes.Shape
			if byShape[shape.Signature()] == nil {
				byShape[shape.Signature()] = newTable(uint64(len(tables)), shape, e.values, 100)
				tables = append(tables, byShape[shape.Signature()])
			}
			for _, operation := range slices.Sorted(maps.Keys(resources[kind].Operations)) {
				e.askAll(t, byShape[shape.Signature()], policy, subjects, access.Request{Resource: access.Resource{Type: kind}, Operation: operation})
			}
		}
	}
	runInEachDatabase(t, tables, func(t *testing.T, got counts) {
		if got.exact != got.clauses || 3*got.telling <= 2*got.clauses {
			t.Errorf("want every clause exact, and two in three telling; got %+v", got)
		}
	})
}

func (e example) askAll(t *testing.T, tb *table, policy *pdp.Policy, subjects []access.Subject, request access.Request) {
	for _, request.Subject = range subjects {
		for _, request.Context = range e.contexts {
			if made := tb.add(t, policy, request, june, e.grants); !made.filter.Exact || made.filter.Error != "" {
				t.Fatalf("%s is not exact: %s", made.name, made.filter.Error)
			}
		}
	}
}

func purposes(names ...string) (contexts []access.Attributes) {
	for _, name := range names {
		contexts = append(contexts, access.Attributes{"purpose": name})
	}
	return contexts
}

func TestEveryFilterOfTheHospitalIsExact(t *testing.T) {
	t.Parallel()
	people := []any{"p1", "p1", "p2", "ada@general", "ben@general", "cho@general", "dev@general", "hal@riverside"}
	seldom, rarelySet := []any{0, 0, 0, 0, 0, 1}, []any{false, false, false, true}
	example{
		name: "hospital",
		visitors: []access.Subject{
			{ID: "p1", Organisation: "portal"}, {ID: "kim@university", Organisation: "university", Roles: []string{"researcher"}},
			{ID: "lee@clinic", Organisation: "clinic", Roles: []string{"doctor", "emergency_clinician", "billing_clerk"}},
		},
		contexts: append(purposes("treatment", "emergency", "payment", "operations", "research", "patient_request"),
			access.Attributes{"purpose": "emergency", "justification": "unconscious"}),
		values: policygen.Values{
			"id": people, "string": people, "bool": rarelySet,
			"#provisions": {0, 1, 1, 1, 2}, "#purposes": {0, 1, 2, 2, 3, 3}, "?purposes": {true}, "#actors": {0, 1, 2, 3}, "#care_team": {0, 1, 2, 3},
			"#topics": seldom, "#labels": seldom, "#records": seldom, "#authors": seldom, "#related": seldom,
			"?from": rarelySet, "?until": rarelySet, "?recorded_from": rarelySet, "?recorded_until": rarelySet, "?except_emergency": rarelySet,
			"policy":          append(slices.Repeat([]any{"https://network.example/privacy/2026"}, 20), "other"),
			"type":            {"permit", "permit", "permit", "deny"},
			"purposes":        {"treatment", "payment", "research"},
			"confidentiality": {"normal", "normal", "normal", "restricted", "very_restricted"},
			"unit":            {"surgery", "stroke", "cardiology", "coronary_care", "annexe"},
			"actors":          {"university", "clinic", "general", "gus@general", "university", "clinic", "riverside", "university", "clinic", "general", "Practitioner/7"},
			"born":            {"2010-06-02", "2010-06-03", "1961-07-23", "2026-06-03"},
			"from":            {"2020-01-01", "2020-01-01", "2026-06-02", "2026-06-03"},
			"until":           {"2030-01-01", "2030-01-01", "2026-06-02", "2026-06-01"},
			"recorded_from":   {"2020-01-01", "2025-05-05"},
			"date":            {"2025-05-04", "2025-05-05", "2025-05-05"},
		},
	}.run(t)
}

func TestEveryFilterOfHealthAgentsIsExact(t *testing.T) {
	t.Parallel()
	member := access.Attributes{"member": true, "in_eea": true}
	visitors := []access.Subject{
		{ID: "pau@valencia", Organisation: "valencia", Roles: []string{"clinician", "classifier_producer"}, Attributes: member},
		{ID: "sam@boston", Organisation: "boston", Roles: []string{"senior_clinician"}, Attributes: access.Attributes{"member": true, "experience_years": 9}},
		{ID: "max@nowhere", Organisation: "nowhere"},
	}
	for _, agent := range []string{"classifier", "petitioner", "training", "yellow-pages"} {
		visitors = append(visitors, access.Subject{ID: "spiffe://birmingham/agent/" + agent, Organisation: "birmingham", Attributes: member})
	}
	example{
		name: "healthagents", visitors: visitors,
		contexts: append(purposes("diagnosis", "training", "research", "emergency"), access.Attributes{"purpose": "emergency", "justification": "unconscious"},
			access.Attributes{"referred_by": "ada@birmingham", "referred_to": "birmingham"}),
		values: policygen.Values{
			"id":     {"c7", "c8", "c9", "birmingham", "valencia", "yellow_pages"},
			"string": {"ada@birmingham", "ada@birmingham", "ben@birmingham", "inés@valencia", "pau@valencia", "isla@edinburgh", "euan@edinburgh", "núria@barcelona", "sam@boston"},
			"number": {3.0, 15.5, 16.0, 18.0, 70.0}, "bool": {false, false, true},
		},
		grants: grantsIn(filepath.Join(examples, "healthagents")),
	}.run(t)
}
