package trust

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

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
		return site.Act{Kind: audit.KindSiteChanged, Caller: caller, Name: s.ID, Detail: "facts " + showFacts(s.Facts)}, v.put(s)
	})
}

// checkFacts catches a misspelt fact, which would silently count for nothing.
func (r *Registry) checkFacts(facts access.Attributes) error {
	declared := r.site.Policy().Compiled().Subject
	for _, name := range slices.Sorted(maps.Keys(facts)) {
		value, attribute := facts[name], declared.ByName[name]
		if value == nil {
			continue
		}
		if attribute == nil {
			return site.Refusef(site.ErrInvalid, "%s", text.WithHint("the policy has no subject attribute "+text.Quote(name), text.Suggest(name, declared.Names())))
		}
		if _, mismatch := attribute.Type.Convert(value); mismatch != nil {
			return site.Refusef(site.ErrInvalid, "%s", mismatch.Describe("the fact "+name))
		}
	}
	return nil
}

func showFacts(facts access.Attributes) string {
	shown, _ := json.Marshal(facts) // They have been checked against their types.
	return string(shown)
}
