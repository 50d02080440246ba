package pdp_test

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// oracle decides as spec/decisions.md reads, by a plain scan with no index.
type oracle struct {
	rules []randomRule
	// match gives true, false, or nil for unknown.
	match func(randomRule, facts) any
}

// factsOf restates, for the random policies' schema, how a request is read.
func factsOf(r access.Request, now time.Time) facts {
	f := facts{
		"subject.id": r.Subject.ID, "subject.organisation": r.Subject.Organisation, "subject.years": 1.0, "site.id": "home",
		"resource.type": r.Resource.Type, "resource.id": r.Resource.ID, "resource.tags": []any{}, "operation": r.Operation, "now": now,
	}
	for root, attributes := range map[string]access.Attributes{"subject.": r.Subject.Attributes, "resource.": r.Resource.Attributes, "context.": r.Context} {
		for name, value := range attributes {
			if value != nil {
				f[root+name] = value
			}
		}
	}
	f["hierarchy.unit"] = map[string][]string{"é": {"a", "r1"}, "a": {"B"}, "r1": {"r2"}, "B": {}, "r2": {}}
	visits := []any{}
	for _, given := range r.Context["visits"].([]any) {
		visit := map[string]any{"open": true}
		for name, value := range given.(map[string]any) {
			if value != nil {
				visit[name] = value
			}
		}
		visits = append(visits, visit)
	}
	f["context.visits"] = visits
	justification, _ := f["context.justification"].(string)
	f["context.justification"] = strings.TrimSpace(justification)

	roles := r.Subject.Roles
	if strings.HasSuffix(r.Subject.ID, "@home") && (r.Subject.Organisation == "" || r.Subject.Organisation == "home") {
		f["subject.organisation"], roles = "home", []string{"guest"}
		if r.Subject.ID == "ann@home" {
			roles, f["subject.unit"], f["subject.years"] = []string{"lead"}, "a", 2.0
		}
	}
	held := map[string]bool{}
	for _, role := range roles {
		if role != "lead" || f["subject.organisation"] == "home" {
			for _, implied := range map[string][]string{"lead": {"lead", "doctor", "nurse"}, "doctor": {"doctor", "nurse"}, "nurse": {"nurse"}, "guest": {"guest"}}[role] {
				held[implied] = true
			}
		}
	}
	list := []any{}
	for _, role := range slices.Sorted(maps.Keys(held)) {
		list = append(list, role)
	}
	f["subject.roles"] = list

	levels := map[string]any{"chart read": 1.0, "chart write": 0.0, "device write": 2.0}
	if f["subject.years"].(float64) > 1 {
		levels["chart read"] = 2.0
	}
	if level := levels[strings.Replace(r.Resource.Type, "scan", "chart", 1)+" "+r.Operation]; level != nil {
		f["level"] = level
	}
	return f
}

func (o oracle) applying(f facts, wanted func(randomRule) bool) (ids []string) {
	for _, r := range o.rules {
		if !wanted(r) {
			continue
		}
		if match := o.match(r, f); match == true || match == nil && r.kind != "permit" {
			ids = append(ids, r.id())
		}
	}
	slices.Sort(ids)
	return ids
}

func (o oracle) byRules(f facts, set string, lending bool) (access.Reason, string) {
	for _, step := range []struct {
		reason           access.Reason
		kind             string
		local, mandatory bool
	}{
		{access.ReasonMandatoryDeny, "deny", false, true},
		{access.ReasonLocalDeny, "deny", true, false}, {access.ReasonLocalPermit, "permit", true, false},
		{access.ReasonGlobalDeny, "deny", false, false}, {access.ReasonGlobalPermit, "permit", false, false},
	} {
		ids := o.applying(f, func(r randomRule) bool {
			counted := r.kind == "deny" || (set == "" || set == r.set) && (r.delegable || !lending)
			return counted && r.kind == step.kind && r.local == step.local && r.mandatory == step.mandatory
		})
		if len(ids) > 0 {
			return step.reason, ids[0]
		}
	}
	return access.ReasonNoRule, ""
}

func (o oracle) decide(request access.Request, now time.Time, grants []access.Grant) (d access.Decision) {
	f := factsOf(request, now)
	if level, ok := f["level"].(float64); ok {
		d.Level = access.LevelOf(int(level))
	}
	d.Reason, d.Rule = o.byRules(f, request.PolicySet, false)
	for _, g := range slices.SortedFunc(slices.Values(grants), func(a, b access.Grant) int { return strings.Compare(a.ID, b.ID) }) {
		covers := strings.HasSuffix(g.From, "@home") && !now.Before(g.ValidFrom) && now.Before(g.ValidUntil) &&
			g.Resource == access.ResourceRef{Type: request.Resource.Type, ID: request.Resource.ID} && slices.Contains(g.Operations, request.Operation) &&
			(g.To.Subject == "" || g.To.Subject == request.Subject.ID) && (g.To.Organisation == "" || g.To.Organisation == f["subject.organisation"]) &&
			(g.To.Role == "" || slices.Contains(f["subject.roles"].([]any), any(g.To.Role)))
		if d.Reason != access.ReasonNoRule || !covers {
			continue
		}
		asGiver := request
		asGiver.Subject = access.Subject{ID: g.From}
		if reason, rule := o.byRules(factsOf(asGiver, now), request.PolicySet, true); strings.HasSuffix(string(reason), "permit") {
			d.Reason, d.Rule, d.Grant = access.ReasonDelegated, rule, g.ID
		}
	}
	if d.Allowed = d.Grant != "" || strings.HasSuffix(string(d.Reason), "permit"); d.Allowed {
		for _, id := range o.applying(f, func(r randomRule) bool { return r.kind == "obligation" }) {
			d.Obligations = append(d.Obligations, access.Obligation{Rule: id, Action: "mask", Parameters: testkit.Must(access.NewParameters(map[string]any{"of": request.Resource.ID}))})
		}
	} else if d.Rule != "" {
		d.Message = "ask " + d.Rule
	}
	return d
}
