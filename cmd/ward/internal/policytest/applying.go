package policytest

import (
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// probe finds every rule that applies to a request. A decision stops at the first such rule
// but lists every obligation, so asDuty is a copy that allows all and has each rule as an obligation.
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

// applying returns those of the wanted rules that apply to a request.
func (p probe) applying(request access.Request, at time.Time, wanted func(*model.Rule) bool) (rules []*model.Rule) {
	anySet := request
	anySet.PolicySet = ""
	for _, duty := range p.asDuty.DecideAt(anySet, at, nil).Obligations {
		// A permit asks more than an obligation: its condition must be known, and its set must count.
		if rule := model.FindRule(p.policy, duty.Rule); wanted(rule) && (rule.Kind != model.Permit || withRules(p.policy, rule).DecideAt(request, at, nil).Allowed) {
			rules = append(rules, rule)
		}
	}
	return rules
}
