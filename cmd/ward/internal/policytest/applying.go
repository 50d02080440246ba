package policytest

import (
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// A decision stops at the first rule that applies, but lists every obligation. So the
// engine is asked under a copy of the policy that allows all, and whose rules are obligations.
type probe struct {
	policy *model.Policy
	asDuty *pdp.Policy
}

func newProbe(policy *model.Policy) probe {
	rules := []*model.Rule{{Kind: model.Permit}}
	for _, rule := range policy.Rules {
		duty := *rule
		duty.Kind, duty.Obligation = model.Obligation, access.Obligation{Rule: rule.ID}
		rules = append(rules, &duty)
	}
	return probe{policy, withRules(policy, rules...)}
}

func withRules(policy *model.Policy, rules ...*model.Rule) *pdp.Policy {
	other := *policy
	other.Rules = rules
	return pdp.New(&other)
}

func (p probe) rule(id string) *model.Rule {
	i, _ := slices.BinarySearchFunc(p.policy.Rules, id, func(r *model.Rule, id string) int { return strings.Compare(r.ID, id) })
	return p.policy.Rules[i]
}

// applying returns those of the wanted rules that apply to a request.
func (p probe) applying(request access.Request, at time.Time, wanted func(*model.Rule) bool) (rules []*model.Rule) {
	anySet := request
	anySet.PolicySet = ""
	for _, duty := range p.asDuty.DecideAt(anySet, at, nil).Obligations {
		// A permit asks more than an obligation: its condition must be known, and its set must count.
		if rule := p.rule(duty.Rule); wanted(rule) && (rule.Kind != model.Permit || withRules(p.policy, rule).DecideAt(request, at, nil).Allowed) {
			rules = append(rules, rule)
		}
	}
	return rules
}
