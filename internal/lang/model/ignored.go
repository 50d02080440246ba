package model

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Ignored is an attribute or a role of a request that the policy does not declare,
// and that therefore counts for nothing. Most are misspellings.
type Ignored struct {
	// What names it, as in `role "nurce"`.
	What string

	name       string
	candidates func() []string
}

// String looks for the name that was meant, which takes a while in a large policy.
func (i Ignored) String() string {
	message := i.What + " is not declared, so it is ignored"
	if hint := text.Suggest(i.name, i.candidates()); text.IsSuggestion(hint) {
		return text.WithHint(message, hint)
	}
	return message
}

// Ignored returns what the policy ignores in a request.
func (p *Policy) Ignored(request access.Request) []Ignored {
	found := ignoredAttributes("subject", request.Subject.Attributes, p.Subject)
	if resource := p.Resources[text.NFC(request.Resource.Type)]; resource != nil {
		found = append(found, ignoredAttributes("resource", request.Resource.Attributes, resource.Attributes)...)
	}
	found = append(found, ignoredAttributes("context", request.Context, p.Context, "justification")...)
	for _, role := range request.Subject.Roles {
		if p.Roles[text.NFC(role)] == nil {
			found = append(found, Ignored{"role " + text.Quote(role), role, func() []string { return slices.Collect(maps.Keys(p.Roles)) }})
		}
	}
	return found
}

func ignoredAttributes(root string, given access.Attributes, declared Attributes, builtin ...string) (found []Ignored) {
	for name := range given {
		if declared.ByName[text.NFC(name)] == nil && !slices.Contains(builtin, name) {
			found = append(found, Ignored{root + " attribute " + text.Quote(name), name, func() []string { return append(declared.Names(), builtin...) }})
		}
	}
	slices.SortFunc(found, func(a, b Ignored) int { return strings.Compare(a.name, b.name) })
	return found
}

// NearMissError starts the error of a decision that a near miss has made invalid.
const NearMissError = "near miss: "
