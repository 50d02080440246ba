package outsider

import (
	"reflect"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/testing/stockcel"
)

var invalid = Decision{Reason: "invalid_request"}

// Decide follows spec/decisions.md.
func (p *Policy) Decide(r Request, grants []Grant) Decision {
	first := p.decideAsSpelt(r, grants)
	if !first.Allowed {
		return first
	}
	readings := p.readings(r)
	if len(readings) > 16 {
		return invalid
	}
	isNew := func(o Obligation) bool {
		return !slices.ContainsFunc(first.Obligations, func(old Obligation) bool { return reflect.DeepEqual(o, old) })
	}
	for _, reading := range readings {
		if second := p.decideAsSpelt(reading, grants); !second.Allowed || slices.ContainsFunc(second.Obligations, isNew) {
			return invalid
		}
	}
	return first
}

// About returns whom a valid request's resource concerns, or "".
func (p *Policy) About(r Request) string {
	of := p.Resources[nfc(r.Resource.Type)]
	if of.About == nil {
		return ""
	}
	about, _ := of.About(p.bind(r)).(string)
	return about
}

func (p *Policy) decideAsSpelt(r Request, grants []Grant) Decision {
	f := p.bind(r)
	if f == nil {
		return invalid
	}
	d := p.byRules(f, r.PolicySet, false)
	if d.Reason == "no_rule" {
		d = p.byGrants(r, f, grants)
	}
	if level, has := f["level"].(float64); has {
		d.Level = &level
	}
	for _, rule := range p.Rules {
		if !d.Allowed || rule.Kind != "obligation" || rule.Match(f) == false {
			continue
		}
		parameters := rule.Parameters
		if rule.Computed != nil {
			var known bool
			if parameters, known = stockcel.JSON(rule.Computed(f)).(map[string]any); !known {
				return invalid
			}
		}
		if len(parameters) == 0 {
			parameters = nil
		}
		d.Obligations = append(d.Obligations, Obligation{rule.ID, rule.Action, parameters})
	}
	return d
}

func (r *rule) step() string {
	switch {
	case r.Mandatory:
		return "mandatory_deny"
	case r.Local:
		return "local_" + r.Kind
	}
	return "global_" + r.Kind
}

func (p *Policy) byRules(f facts, set string, lending bool) Decision {
	for _, step := range []string{"mandatory_deny", "local_deny", "local_permit", "global_deny", "global_permit"} {
		for _, r := range p.Rules {
			counts := (set == "" || nfc(set) == r.PolicySet) && (!lending || r.Delegable)
			if r.step() == step && (r.Kind == "deny" && r.Match(f) != false || r.Kind == "permit" && counts && r.Match(f) == true) {
				return Decision{Allowed: r.Kind == "permit", Reason: step, Rule: r.ID, Message: r.Message}
			}
		}
	}
	return Decision{Reason: "no_rule"}
}

func (p *Policy) byGrants(r Request, f facts, grants []Grant) Decision {
	for _, g := range slices.SortedFunc(slices.Values(grants), func(a, b Grant) int { return strings.Compare(a.ID, b.ID) }) {
		r.Subject = subject{ID: g.From}
		if !g.covers(f) || r.Time.Before(g.ValidFrom) || !r.Time.Before(g.ValidUntil) || p.listed(r.Subject) == nil {
			continue
		}
		givers := p.bind(r)
		if givers == nil {
			continue
		}
		if d := p.byRules(givers, r.PolicySet, true); d.Allowed {
			return Decision{Allowed: true, Reason: "delegated", Rule: d.Rule, Grant: g.ID}
		}
	}
	return Decision{Reason: "no_rule"}
}

func (g Grant) covers(f facts) bool {
	return nfc(g.Resource.Type) == f["resource.type"] && nfc(g.Resource.ID) == f["resource.id"] &&
		slices.ContainsFunc(g.Operations, func(name string) bool { return nfc(name) == f["operation"] }) &&
		(g.To.Subject == "" || nfc(g.To.Subject) == f["subject.id"]) &&
		(g.To.Organisation == "" || nfc(g.To.Organisation) == f["subject.organisation"]) &&
		(g.To.Role == "" || slices.Contains(f["subject.roles"].([]string), nfc(g.To.Role)))
}
