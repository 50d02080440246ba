package pdp

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Ignored describes each attribute and role in a request that the policy does not
// declare, and that therefore counts for nothing. Most are misspellings.
func (p *Policy) Ignored(request access.Request) []string {
	found := ignoredAttributes("subject", request.Subject.Attributes, p.compiled.Subject, "")
	if resource := p.resources[text.NFC(request.Resource.Type)]; resource != nil {
		found = append(found, ignoredAttributes("resource", request.Resource.Attributes, resource.Attributes, "")...)
	}
	found = append(found, ignoredAttributes("context", request.Context, p.compiled.Context, "justification")...)
	for _, role := range request.Subject.Roles {
		if p.compiled.Roles[text.NFC(role)] == nil {
			found = append(found, ignored("role "+text.Quote(role), role, slices.Collect(maps.Keys(p.compiled.Roles))))
		}
	}
	return found
}

func ignoredAttributes(root string, given access.Attributes, declared model.Attributes, builtin string) (found []string) {
	for name := range given {
		if declared.ByName[text.NFC(name)] != nil || name == builtin && builtin != "" {
			continue
		}
		candidates := declared.Names()
		if builtin != "" {
			candidates = append(candidates, builtin)
		}
		found = append(found, ignored(root+" attribute "+text.Quote(name), name, candidates))
	}
	slices.Sort(found)
	return found
}

func ignored(what, name string, candidates []string) string {
	message := what + " is not declared, so it is ignored"
	if hint := text.Suggest(name, candidates); text.IsSuggestion(hint) {
		return text.WithHint(message, hint)
	}
	return message
}
