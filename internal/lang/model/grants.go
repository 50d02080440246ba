package model

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Lacks describes the first thing that a grant names and the policy does not
// have, or returns "".
func (p *Policy) Lacks(grant access.Grant) string {
	resource := p.Resources[text.NFC(grant.Resource.Type)]
	if fault := missing("user", grant.From, p.Users); fault != "" {
		return fault
	} else if resource == nil {
		return missing("resource type", grant.Resource.Type, p.Resources)
	}
	if p.Users[text.NFC(grant.From)].Fault != "" {
		return "usable entry for user " + text.Quote(grant.From) + ", whose row in the directory is bad"
	}
	for _, operation := range grant.Operations {
		if fault := missing("operation", operation, resource.Operations); fault != "" {
			return fault
		}
	}
	if grant.To.Role == "" {
		return ""
	}
	return missing("role", grant.To.Role, p.Roles)
}

func missing[V any](noun, name string, declared map[string]*V) string {
	if declared[text.NFC(name)] != nil {
		return ""
	}
	if hint := text.Suggest(name, slices.Collect(maps.Keys(declared))); text.IsSuggestion(hint) {
		return text.WithHint(noun+" "+text.Quote(name), hint)
	}
	return noun + " " + text.Quote(name)
}

// NormalGrant returns a copy of the grant with its names in NFC and its times in UTC.
func NormalGrant(g access.Grant) access.Grant {
	for _, s := range []*string{&g.ID, &g.From, &g.To.Subject, &g.To.Organisation, &g.To.Role, &g.Resource.Type, &g.Resource.ID} {
		*s = text.NFC(*s)
	}
	g.Operations = slices.Clone(g.Operations)
	for i, operation := range g.Operations {
		g.Operations[i] = text.NFC(operation)
	}
	g.ValidFrom, g.ValidUntil = g.ValidFrom.UTC(), g.ValidUntil.UTC()
	return g
}
