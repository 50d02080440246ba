package model

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Ignored is an attribute, a field or a role of a request that the policy does not declare,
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
	found := p.ignoredAttributes("subject", request.Subject.Attributes, p.Subject)
	if resource := p.Resources[text.NFC(request.Resource.Type)]; resource != nil {
		found = append(found, p.ignoredAttributes("resource", request.Resource.Attributes, resource.Attributes)...)
	}
	found = append(found, p.ignoredAttributes("context", request.Context, p.Context)...)
	for _, role := range request.Subject.Roles {
		if p.Roles[text.NFC(role)] == nil {
			found = append(found, Ignored{"role " + text.Quote(role), role, func() []string { return slices.Collect(maps.Keys(p.Roles)) }})
		}
	}
	return found
}

// ignoredAttributes names a field once, however many items of a list have it.
func (p *Policy) ignoredAttributes(root string, given access.Attributes, declared Attributes) (found []Ignored) {
	if p.Settings.RefuseUndeclared {
		return nil // The decision names them.
	}
	declared.Shape.Edit(map[string]any(given), func(at expr.Path, object *expr.Object, given map[string]any) map[string]any {
		for name := range given {
			if object.Field(name) != nil {
				continue
			}
			what := root + " attribute " + text.Quote(name)
			if len(at) > 0 {
				what = "field " + text.Quote(name) + " of " + root + at.Fields()
			}
			found = append(found, Ignored{what, name, object.Names})
		}
		return nil
	})
	slices.SortFunc(found, func(a, b Ignored) int {
		return cmp.Or(strings.Compare(a.name, b.name), strings.Compare(a.What, b.What))
	})
	return slices.CompactFunc(found, func(a, b Ignored) bool { return a.What == b.What })
}

// These tell the errors of some invalid requests from the rest.
const (
	// NearMissError starts the error of a decision that a near miss has made invalid.
	NearMissError = "near miss: "
	// LevelError starts that of a request whose operation's level is unknown.
	LevelError = "level is unknown: "
	// UndeclaredError follows the name of an attribute or a field that the settings refuse.
	UndeclaredError = ` is not declared, and the policy has undeclared_attributes = "refuse"`
)
