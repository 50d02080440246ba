// Package workload makes the benchmark's input: one hospital with any number of
// local rules under twelve global ones, and requests, of which about half are
// aimed at a local rule.
package workload

import (
	_ "embed"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing/fstest"
)

// Site is the hospital.
const Site = "birmingham"

//go:embed network.hcl
var network []byte

var (
	roles      = []string{"clinician", "senior_clinician", "trainee", "researcher", "classifier_producer"}
	operations = map[string][]string{"case": {"read", "update"}, "classifier": {"execute", "rate", "create"}, "service": {"invoke"}}
)

// Workload draws names from pools that grow with the number of rules.
type Workload struct {
	random *rand.Rand
	pool   int
	rules  []rule
}

// rule is a local rule; an empty field is left out.
type rule struct {
	deny                                    bool
	resourceType, operation                 string
	subject, organisation, role, resourceID string
	study, purpose, unlessPurpose           string
	minExperience                           int
}

// New draws the local rules.
func New(localRules int, seed uint64) *Workload {
	w := &Workload{random: rand.New(rand.NewPCG(seed, 0)), pool: max(localRules, 100)}
	for n := range localRules {
		w.rules = append(w.rules, w.rule(n))
	}
	return w
}

func (w *Workload) name(prefix string, share int) string {
	return fmt.Sprint(prefix, w.random.IntN(w.pool/share))
}

func (w *Workload) pick(choices ...string) string { return choices[w.random.IntN(len(choices))] }
func (w *Workload) chance(p float64) bool         { return w.random.Float64() < p }

func (w *Workload) user() string {
	if w.chance(0.7) {
		return w.name("u", 1) + "@" + Site
	}
	return w.name("u", 1) + "@" + w.name("org", 5)
}

func (w *Workload) rule(n int) rule {
	r := rule{resourceType: "case", operation: "read"}
	switch kind := n % 10; {
	case kind < 4: // one person, one record
		r.subject, r.resourceID, r.operation = w.user(), w.name("c", 1), w.pick(operations["case"]...)
	case kind < 6: // a contract with another hospital
		r.organisation, r.study, r.purpose = w.name("org", 5), w.name("s", 5), "research"
	case kind < 8: // a study opened to a role: only its condition tells it from the others
		r.role, r.study, r.minExperience = w.pick(roles...), w.name("s", 5), 1+w.random.IntN(14)
	case kind < 9: // one person barred
		r.deny, r.subject, r.unlessPurpose = true, w.user(), "emergency"
	default: // one classifier lent to one hospital
		r.resourceType, r.operation, r.organisation, r.resourceID = "classifier", "execute", w.name("org", 5), w.name("k", 1)
	}
	return r
}

// Policy returns the policy folder, with a thousand rules to a file.
func (w *Workload) Policy() fs.FS {
	files := fstest.MapFS{"global/network.hcl": {Data: network}, "sites/" + Site: {Mode: fs.ModeDir}}
	for part, rules := range slices.Collect(slices.Chunk(w.rules, 1000)) {
		var out strings.Builder
		fmt.Fprintf(&out, "policy_set \"part%03d\" {\n", part)
		for i, r := range rules {
			r.write(&out, 1000*part+i)
		}
		files[fmt.Sprintf("sites/%s/part%03d.hcl", Site, part)] = &fstest.MapFile{Data: []byte(out.String() + "}\n")}
	}
	return files
}

func (r rule) write(out *strings.Builder, n int) {
	effect := "permit"
	if r.deny {
		effect = "deny"
	}
	fmt.Fprintf(out, "  %s \"r%06d\" {\n    resource = %q\n", effect, n, r.resourceType)
	for _, selector := range [][2]string{
		{"operations", r.operation}, {"subjects", r.subject}, {"organisations", r.organisation}, {"roles", r.role}, {"resource_ids", r.resourceID},
	} {
		if selector[1] != "" {
			fmt.Fprintf(out, "    %s = [%q]\n", selector[0], selector[1])
		}
	}
	switch {
	case r.purpose != "":
		fmt.Fprintf(out, "    when = resource.study == %q && context.purpose == %q\n", r.study, r.purpose)
	case r.minExperience > 0:
		fmt.Fprintf(out, "    when = resource.study == %q && subject.experience >= %d\n", r.study, r.minExperience)
	case r.unlessPurpose != "":
		fmt.Fprintf(out, "    unless = context.purpose == %q\n", r.unlessPurpose)
	}
	out.WriteString("  }\n")
}
