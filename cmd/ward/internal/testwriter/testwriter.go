// Package testwriter writes a recorded decision out as a policy test, with stand-ins for
// whatever might identify a person. It does the same for a request that refutes an invariant.
package testwriter

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing/fstest"
	"time"

	"github.com/hashicorp/hcl/v2/hclwrite"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Test is a test file that has passed under the decision's revision.
type Test struct {
	HCL []byte
	// Kept says where real values are left, and why. The file's comments say so too.
	Kept []string
}

// Write needs a decision that comes out again as it was recorded.
func Write(past replay.Past) (Test, error) {
	if !past.ReachedPolicy() {
		return Test{}, errors.New("the server refused this request before it reached the policy, so it tests no rule")
	}
	if why := past.WhyUnexplained(); why != "" {
		return Test{}, fmt.Errorf("a test cannot be written: %s", why)
	}
	r, policy := past.Request, past.Policy.Compiled()
	of := policy.Resources[r.Resource.Type]
	if of == nil || of.Operations[r.Operation] == nil || r.PolicySet != "" && !policy.Sets[text.NFC(r.PolicySet)] {
		// Such a name is the caller's own text, which may be anything.
		return Test{}, errors.New("this request names a type, an operation or a policy set that is not declared, so it tests no rule")
	}
	c, err := cast(newOriginal(past))
	if err != nil {
		return Test{}, err
	}
	s, kept := c.current(), c.kept()
	var out strings.Builder
	for _, note := range slices.Concat(c.notes(s), kept) {
		out.WriteString("# " + text.Safe(note) + "\n")
	}
	out.WriteString(c.block(s))
	test := Test{hclwrite.Format([]byte(out.String())), kept}
	if err := run(test.HCL, past.Policy); err != nil && past.Decision.Error != "" {
		return Test{}, fmt.Errorf("a test cannot express what made this request invalid: %s", past.Decision.Error)
	} else if err != nil {
		return Test{}, fmt.Errorf("this decision cannot be written as a test that passes: %w", err)
	}
	return test, nil
}

func (c *casting) kept() (notes []string) {
	for _, s := range c.secrets {
		if s.chosen != s.real {
			real, _ := s.real.(string)
			chosen, _ := s.chosen.(string)
			note := "In " + s.place + ", a REAL member of a hierarchy stands in for one below it."
			if !c.constants[chosen] && slices.Contains(c.above(real), chosen) && !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
			continue
		}
		why := "the decision changes if it is replaced"
		if real, _ := s.real.(string); slices.ContainsFunc(c.Grants, func(g access.Grant) bool { return text.NFC(g.ID) == c.Decision.Grant && text.NFC(g.From) == real }) {
			why = "a grant works only from a user of the directory"
		} else if c.constants[s.real] {
			why = "the policy names it, and " + why
		}
		if note := fmt.Sprintf("A REAL value is left in %s, and wherever it recurs: %s.", s.place, why); !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	return notes
}

func (c *casting) notes(s scene) []string {
	notes := []string{"A decision from the audit log, under revision " + c.Revision + ", with stand-ins for ids and free text."}
	if c.user != nil && s.request.Subject.ID != c.user.ID {
		notes = append(notes, "The subject was a user of the directory, and has that user's roles and attributes here.")
	}
	if idle := len(c.Grants) - len(s.grants); idle > 0 {
		notes = append(notes, "Left out: "+text.Count(idle, "grant")+" on the resource that did not decide.")
	}
	lent, _ := pdp.NewGrants(s.grants) // They have been checked.
	if differing := differences(c.Explain(), c.Policy.Explain(s.request, c.Time, lent)); len(differing) > 0 {
		notes = append(notes, "The decision is the same, but these rules fare otherwise with the stand-ins: "+text.List(differing)+".")
	}
	return notes
}

// differences returns the rules that apply in only one explanation, or miss for other reasons.
func differences(real, staged *pdp.Explanation) (ids []string) {
	fates := map[string][2]string{}
	for i, explanation := range []*pdp.Explanation{real, staged} {
		for _, step := range explanation.Steps {
			for _, rule := range step.Rules {
				fate := fates[rule.ID]
				fate[i] = string(rule.Outcome)
				for _, term := range rule.Terms {
					fate[i] += "\n" + term.Source + string(term.Result)
				}
				fates[rule.ID] = fate
			}
		}
	}
	for id, fate := range fates {
		if fate[0] != fate[1] {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (c *casting) block(s scene) string {
	r, decision := s.request, c.expected(s, c.decide(s))
	verdict := "denied"
	if decision.Allowed {
		verdict = "allowed"
	}
	name := fmt.Sprintf("%s %s is %s: %s, %s", r.Operation, r.Resource.Type, verdict, cmp.Or(decision.Rule, string(decision.Reason)), stamp(c.Time))
	return testBlock(name, circumstances(c.policy.Site, c.Time, s.grants), r, c.expectation(decision))
}

func circumstances(site string, at time.Time, grants []access.Grant) []field {
	top := []field{{"site", site}, {"time", stamp(at)}}
	var lent []any
	for _, g := range grants {
		lent = append(lent, fields(
			field{"id", g.ID}, field{"from", g.From},
			field{"to", fields(field{"subject", g.To.Subject}, field{"organisation", g.To.Organisation}, field{"role", g.To.Role})},
			field{"resource", []field{{"type", g.Resource.Type}, {"id", g.Resource.ID}}}, field{"operations", g.Operations},
			field{"valid_from", stamp(g.ValidFrom)}, field{"valid_until", stamp(g.ValidUntil)}, field{"justification", g.Justification},
		))
	}
	if len(lent) > 0 {
		top = append(top, field{"grants", lent})
	}
	return top
}

func testBlock(name string, top []field, r access.Request, expect []field) string {
	request := append([]field{
		{"subject", fields(field{"id", r.Subject.ID}, field{"organisation", r.Subject.Organisation}, field{"roles", r.Subject.Roles}, field{"attributes", map[string]any(r.Subject.Attributes)})},
		{"resource", fields(field{"type", r.Resource.Type}, field{"id", r.Resource.ID}, field{"attributes", map[string]any(r.Resource.Attributes)})},
		{"operation", r.Operation},
	}, fields(field{"context", map[string]any(r.Context)}, field{"policy_set", r.PolicySet})...)
	return fmt.Sprintf("test %s {\n%srequest {\n%s}\nexpect {\n%s}\n}\n", expr.QuoteHCL(text.Safe(name)), body(top), body(request), body(expect))
}

func (c *casting) expectation(d access.Decision) []field {
	expect := fields(field{"allowed", d.Allowed}, field{"reason", string(d.Reason)}, field{"rule", d.Rule}, field{"grant", d.Grant})
	if level, ok := d.Level.Int(); ok {
		expect = append(expect, field{"level", float64(level)})
	}
	if !d.Allowed {
		return expect
	}
	var obligations []any
	for _, o := range d.Obligations {
		parameters := o.Parameters.Map()
		if c.namesSomeone(parameters) {
			parameters = nil // The rule's id stands for them.
		}
		obligations = append(obligations, fields(field{"rule", o.Rule}, field{"action", o.Action}, field{"parameters", parameters}))
	}
	return append(expect, field{"obligations", obligations})
}

func (c *casting) namesSomeone(value any) bool {
	switch v := value.(type) {
	case []any:
		return slices.ContainsFunc(v, c.namesSomeone)
	case map[string]any:
		for key, entry := range v {
			if c.namesSomeone(key) || c.namesSomeone(entry) {
				return true
			}
		}
		return false
	}
	s, _ := value.(string)
	return c.byValue[value] != nil || c.policy.Users[s] != nil
}

func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// run reads and runs a test file as "ward test" does.
func run(file []byte, policy *pdp.Policy) error {
	folder, err := dsl.Load(dsl.Source{FS: fstest.MapFS{path.Join("sites", policy.Site(), "recorded.test.hcl"): {Data: file}}})
	if err != nil {
		return err
	}
	tests, problems := policytest.Read(folder)
	if mistakes := slices.Concat(folder.Diagnostics, problems).Errors(); len(mistakes) > 0 {
		return errors.New(mistakes[0].Message)
	}
	if len(tests) != 1 {
		return fmt.Errorf("it reads as %s", text.Count(len(tests), "test"))
	}
	if result := tests[0].Run(policy); !result.Passed {
		return fmt.Errorf("%s: %s", strings.TrimSpace(explain.Summary(result.Decision)), strings.Join(result.Failures, "; "))
	}
	return nil
}
