package pdp_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/testing/stockcel"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var seeds = flag.Uint64("seeds", 40, "the number of random policies for each property")

// trial is a random policy with its grants.
type trial struct {
	*generator
	t      *testing.T
	rules  []randomRule
	grants []access.Grant
	lent   *pdp.Grants
}

func forEachSeed(t *testing.T, property func(*trial)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := newGenerator(seed)
			tr := &trial{generator: g, t: t, rules: g.rules(), grants: g.grants()}
			var err error
			if tr.lent, err = pdp.NewGrants(tr.grants); err != nil {
				t.Fatal(err)
			}
			property(tr)
			for i := 0; t.Failed() && i < len(tr.rules); i++ {
				t.Log(tr.rules[i].kind, tr.rules[i].id(), tr.rules[i].lines, tr.rules[i].locals)
			}
		})
	}
}

func (tr *trial) policy(rules []randomRule) *pdp.Policy {
	return pdp.New(compileHome(tr.t, tr.folder(rules)))
}

func (tr *trial) forEachRequest(n int, check func(request access.Request, at time.Time)) {
	for i := 0; i < n && !tr.t.Failed(); i++ {
		request, at := tr.request(), oneOf(tr.generator, instants...)
		if check(request, at); tr.t.Failed() {
			tr.t.Logf("request at %s: %+v", at, request)
		}
	}
}

func (tr *trial) same(what string, want, got access.Decision) {
	if !want.Level.Equal(got.Level) || fmt.Sprint(want) != fmt.Sprint(got) {
		tr.t.Errorf("%s (-want +got):\n%s", what, cmp.Diff(want, got))
	}
}

func TestEngineEqualsAPlainScanOfTheCompiledCELAndOfTheSpecification(t *testing.T) {
	reasons, unknown := map[access.Reason]int{}, 0
	forEachSeed(t, func(tr *trial) {
		compiled := compileHome(tr.t, tr.folder(tr.rules))
		stock := map[string]stockcel.Match{}
		for _, rule := range compiled.Rules {
			var err error
			if stock[rule.ID], err = stockcel.Compile(rule.CEL()); err != nil {
				tr.t.Fatalf("%s: %v", rule.CEL(), err)
			}
		}
		// Every rule that the scan meets must also mean what its HCL says.
		scan := oracle{tr.rules, func(r randomRule, f facts) any {
			got := stock[r.id()](f)
			if want := r.match(f); got != want {
				tr.t.Errorf("%s: its CEL gives %v, its HCL means %v", r.id(), got, want)
			}
			if got == nil {
				unknown++
			}
			return got
		}}
		policy := pdp.New(compiled)
		tr.forEachRequest(100, func(request access.Request, at time.Time) {
			want := scan.decide(request, at, tr.grants)
			reasons[want.Reason]++
			tr.same("the indexed engine differs from the scan", want, policy.DecideAt(request, at, tr.lent))
		})
	})
	if len(reasons) != 7 || unknown == 0 {
		t.Errorf("the random cases reach only %v, with %d unknown matches", reasons, unknown)
	}
}

func TestOrderOfFilesAndBlocksChangesNothing(t *testing.T) {
	forEachSeed(t, func(tr *trial) {
		first, second := tr.policy(tr.rules), tr.policy(tr.rules)
		if first.Revision() == second.Revision() {
			tr.t.Fatal("the two folders are laid out alike")
		}
		tr.forEachRequest(100, func(request access.Request, at time.Time) {
			tr.same("the layout changed the decision", first.DecideAt(request, at, tr.lent), second.DecideAt(request, at, tr.lent))
		})
	})
}

func TestAddingADenyNeverAllowsMore(t *testing.T) {
	closed := 0
	forEachSeed(t, func(tr *trial) {
		before, after := tr.policy(tr.rules), tr.policy(append(slices.Clone(tr.rules), tr.rule(99, "deny", tr.chance(0.5))))
		tr.forEachRequest(100, func(request access.Request, at time.Time) {
			was, is := before.DecideAt(request, at, tr.lent), after.DecideAt(request, at, tr.lent)
			if is.Allowed && !was.Allowed {
				tr.t.Errorf("%+v became %+v", was, is)
			} else if was.Allowed && !is.Allowed {
				closed++
			}
		})
	})
	if closed == 0 {
		t.Error("no added deny ever applied")
	}
}

func TestNoLocalRuleGetsPastAMandatoryDeny(t *testing.T) {
	met := 0
	forEachSeed(t, func(tr *trial) {
		global := slices.DeleteFunc(slices.Clone(tr.rules), func(r randomRule) bool { return r.local })
		permitAll := randomRule{kind: "permit", set: "one", name: "all", local: true}
		without, with := tr.policy(global), tr.policy(append(slices.Clone(tr.rules), permitAll))
		tr.forEachRequest(100, func(request access.Request, at time.Time) {
			if want := without.DecideAt(request, at, tr.lent); want.Reason == access.ReasonMandatoryDeny {
				met++
				tr.same("a local rule changed a mandatory deny", want, with.DecideAt(request, at, tr.lent))
			}
		})
	})
	if met == 0 {
		t.Error("no mandatory deny ever applied")
	}
}

func TestAnExplanationHasOneDeciderAndAReasonForEachNearMiss(t *testing.T) {
	forEachSeed(t, func(tr *trial) {
		policy := tr.policy(tr.rules)
		tr.forEachRequest(10, func(request access.Request, at time.Time) {
			explanation := policy.Explain(request, at, tr.lent)
			decision := policy.DecideAt(request, at, tr.lent)
			tr.same("explaining changed the decision", decision, explanation.Decision)
			var deciders []access.Reason
			for _, step := range explanation.Steps {
				for _, rule := range step.Rules {
					if rule.Outcome == explain.Decides {
						deciders = append(deciders, step.Reason)
					} else if rule.Outcome == explain.NearMiss && len(rule.Terms) == 0 || rule.Outcome != explain.NearMiss && len(deciders) == 0 {
						tr.t.Errorf("%s is misplaced in\n%s", rule.ID, explanation)
					}
				}
				if slices.ContainsFunc(step.Grants, func(g explain.Grant) bool { return g.Outcome == explain.Decides }) {
					deciders = append(deciders, step.Reason)
				}
			}
			if decision.Reason == access.ReasonNoRule {
				deciders = append(deciders, decision.Reason)
			}
			if !slices.Equal(deciders, []access.Reason{decision.Reason}) || len(explanation.Obligations) != len(decision.Obligations) {
				tr.t.Errorf("deciders %v in\n%s", deciders, explanation)
			}
		})
	})
}
