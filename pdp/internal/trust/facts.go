package trust

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// Facts returns a site's facts, unless the policy in force no longer declares one. That
// fact may have been what a deny rested on, so nothing is then allowed to the site.
func (v *View) Facts(of *Site) (access.Attributes, error) {
	if err := v.registry.checkFacts(of.Facts); err != nil {
		return nil, site.Refusef(site.ErrForbidden, "the facts about site %s no longer fit: %v", text.Quote(of.ID), err)
	}
	return of.Facts, nil
}

// SetFacts changes facts about a trusted site, or this one. A nil value unsets one.
func (r *Registry) SetFacts(ctx context.Context, caller, id string, facts access.Attributes) error {
	if err := r.checkFacts(facts); err != nil {
		return err
	}
	return r.change(ctx, func(v *View) (site.Act, error) {
		s, err := v.stored(id)
		if err != nil {
			return site.Act{}, err
		}
		if s.Facts == nil {
			s.Facts = access.Attributes{}
		}
		for name, value := range facts {
			if _, isSet := s.Facts[name]; value == nil && !isSet {
				return site.Act{}, site.Refusef(site.ErrInvalid, "site %s has no fact %s to unset", text.Quote(s.ID), text.Quote(name))
			}
			s.Facts[name] = value
			if value == nil {
				delete(s.Facts, name)
			}
		}
		return site.Act{Kind: audit.KindSiteChanged, Caller: caller, Name: s.ID, Detail: "facts " + r.showFacts(s.Facts)}, v.put(s)
	})
}

// checkFacts catches a misspelt fact, which would silently count for nothing.
func (r *Registry) checkFacts(facts access.Attributes) error {
	policy := r.site.Policy().Compiled()
	declared := policy.Subject
	for _, name := range slices.Sorted(maps.Keys(facts)) {
		value, attribute := facts[name], declared.ByName[name]
		if value == nil {
			continue
		}
		if attribute == nil {
			return site.Refusef(site.ErrInvalid, "%s", text.WithHint("the policy has no subject attribute "+text.Quote(name), text.Suggest(name, declared.Names())))
		}
		if _, mismatch := attribute.Type.Convert(value); mismatch != nil {
			// A refusal for it goes into the log.
			if slices.ContainsFunc(policy.Settings.Unlogged, func(path []string) bool { return path[0] == "subject" && path[1] == name }) {
				return site.Refusef(site.ErrInvalid, "the fact %s must be of type %s", name, attribute.Type)
			}
			return site.Refusef(site.ErrInvalid, "%s", mismatch.Describe("the fact "+name))
		}
		if field := undeclaredField(attribute.Type, value); field != "" {
			return site.Refusef(site.ErrInvalid, "the fact %s has %s", name, field)
		}
	}
	return nil
}

// undeclaredField describes one in a value, or returns "".
func undeclaredField(t *expr.Type, value any) (described string) {
	t.Edit(value, func(_ expr.Path, declared *expr.Object, given map[string]any) map[string]any {
		for _, name := range slices.Sorted(maps.Keys(given)) {
			if declared.Field(name) == nil && described == "" {
				described = text.WithHint("the undeclared field "+text.Quote(name), text.Suggest(name, declared.Names()))
			}
		}
		return nil
	})
	return described
}

// showFacts is for the audit log.
func (r *Registry) showFacts(facts access.Attributes) string {
	policy := r.site.Policy().Compiled()
	shown, _ := json.Marshal(unlogged.Of(policy).Attributes("subject", policy.Subject, facts)) // They have been checked against their types.
	return string(shown)
}
