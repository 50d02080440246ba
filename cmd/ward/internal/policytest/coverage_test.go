package policytest

import (
	"encoding/xml"
	"errors"
	"fmt"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func cover(policy *pdp.Policy, test *Test) Report {
	coverage := NewCoverage(map[string]*model.Policy{policygen.Site: policy.Compiled()})
	test.Site = policygen.Site
	coverage.Add(test, Result{Passed: true, Decision: policy.DecideAt(test.request, test.time, test.grants)})
	return coverage.Report()
}

func TestCoverageAgreesWithTheExplanation(t *testing.T) {
	overridden := 0
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			policy := g.Policy(t)
			for range 20 {
				test := &Test{request: g.Request(), time: g.Time()}
				explanation, report := policy.Explain(test.request, test.time, nil), cover(policy, test)
				applying, decision := policygen.Applying(explanation), explanation.Decision
				if want := len(decision.Obligations) + min(len(decision.Rule), 1); report.Decided != want || len(report.Gaps) != report.Rules-want {
					t.Fatalf("%+v for\n%s", report, explanation)
				}
				for _, gap := range report.Gaps {
					// An explanation shows no obligations for a denial.
					if gap.Rule == decision.Rule || gap.Applied != applying[gap.Rule] && (gap.Kind != model.Obligation || decision.Allowed) {
						t.Fatalf("%+v for\n%s", gap, explanation)
					} else if gap.Applied {
						overridden++
					}
				}
			}
		})
	}
	if overridden == 0 {
		t.Error("no rule ever applied without deciding")
	}
}

func TestCoverageSeesMoreRulesThanAnExplanationLists(t *testing.T) {
	rules := ""
	for i := range 50 {
		rules += fmt.Sprintf("permit \"r%d\" {}\n", i)
	}
	policy := policygen.Load(t, "resource \"chart\" {\noperation \"read\" {}\n}\npolicy_set \"s\" {\n"+rules+"}", "")
	report := cover(policy, &Test{request: access.Request{Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "chart", ID: "c"}, Operation: "read"}})
	if report.Applied != 50 || report.Decided != 1 || !report.Reaches(2) || report.Reaches(2.01) {
		t.Errorf("got %+v", report)
	}
}

func TestJUnitIsXMLWhateverTheNamesHold(t *testing.T) {
	g := policygen.New(1)
	for range 300 {
		name := g.Text() + "\xff"
		var written, read JUnit
		written.Add(Result{Name: name, File: name + ".hcl", Passed: true})
		written.Add(Result{Name: name, File: name + ".hcl", Failures: []string{name}, Explanation: &pdp.Explanation{}})
		written.AddError(errors.New(name), name)
		if err := xml.Unmarshal(testkit.Must(written.XML()), &read); err != nil {
			t.Fatal(err)
		}
		if failed := read.Suites[0].Cases[1]; read.junitCounts != (junitCounts{3, 1, 1}) || failed.Name != text.Safe(name) || failed.Failure.Message != text.Safe(name) {
			t.Fatalf("read back %+v", read)
		}
	}
}
