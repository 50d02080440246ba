package dryrun

import (
	"fmt"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

// IdleGrants describes the grants that name something that the site's policy
// does not have, and so can never allow all that they say.
func IdleGrants(policy *model.Policy, grants []access.Grant) (found []string) {
	for _, grant := range grants {
		resource := policy.Resources[text.NFC(grant.Resource.Type)]
		faults := []string{missing("user", grant.From, policy.Users), missing("resource type", grant.Resource.Type, policy.Resources)}
		if grant.To.Role != "" {
			faults = append(faults, missing("role", grant.To.Role, policy.Roles))
		}
		for i := 0; resource != nil && i < len(grant.Operations); i++ {
			faults = append(faults, missing("operation", grant.Operations[i], resource.Operations))
		}
		if i := slices.IndexFunc(faults, func(fault string) bool { return fault != "" }); i >= 0 {
			found = append(found, fmt.Sprintf("grant %s: site %s has no %s", text.Quote(grant.ID), text.Quote(policy.Site), faults[i]))
		}
	}
	return found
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
