package notice

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// mostSuggestions bounds the searches for a likely id, each of which reads the whole directory.
const mostSuggestions = 20

// Site judges ids, subjects and grants against one site's policy. It is for one goroutine.
type Site struct {
	policy *model.Policy
	// domains counts the directory's ids by what follows their "@". It is filled on first use.
	domains     map[string]int
	suggestions int
	lendable    map[right][]*model.Rule
}

// At returns the judge for a policy.
func At(policy *model.Policy) *Site {
	return &Site{policy: policy, lendable: map[right][]*model.Rule{}}
}

// isUnlisted reports whether the site keeps a directory, and the id is a person's that is not in it.
func (s *Site) isUnlisted(id string) bool {
	isPerson := id != "" && !strings.HasPrefix(id, "spiffe://")
	return isPerson && len(s.policy.Users) > 0 && s.policy.Users[id] == nil
}

// domainOf returns an id's end from its last "@" on, in lower case, or "".
func domainOf(id string) string {
	at := strings.LastIndexByte(id, '@')
	if at < 0 {
		return ""
	}
	return strings.ToLower(id[at:])
}

func (s *Site) bearsSiteID(id string) bool { return domainOf(id) == "@"+strings.ToLower(s.policy.Site) }

// isLikeTheDirectory reports whether most of the directory's ids have the same domain as this one, or, like it, none.
func (s *Site) isLikeTheDirectory(id string) bool {
	if s.domains == nil {
		s.domains = map[string]int{}
		for listed := range s.policy.Users {
			s.domains[domainOf(listed)]++
		}
	}
	return 2*s.domains[domainOf(id)] > len(s.policy.Users)
}

// suggestUser returns a hint that names the user who was most likely meant, or "".
func (s *Site) suggestUser(id string) string {
	s.suggestions++
	if s.suggestions > mostSuggestions {
		return ""
	}
	if hint := text.Suggest(id, slices.Collect(maps.Keys(s.policy.Users))); text.IsSuggestion(hint) {
		return hint
	}
	return ""
}

// OfSubject describes the slip in a test's subject, or returns "". A subject that names another
// organisation or brings roles of its own needs no entry in the directory, unless its id is the site's.
func (s *Site) OfSubject(subject access.Subject) (message, hint string) {
	id, organisation := text.NFC(subject.ID), text.NFC(subject.Organisation)
	switch {
	case !s.isUnlisted(id) || organisation != "" && organisation != s.policy.Site:
		return "", ""
	case len(subject.Roles) > 0 && (organisation != "" || !s.bearsSiteID(id)):
		return "", ""
	}
	hint = s.suggestUser(id)
	if hint == "" {
		hint = "for someone who is not meant to be in it, give their organisation and roles"
	}
	return fmt.Sprintf("the directory of site %s does not have %s", text.Quote(s.policy.Site), text.Quote(id)), hint
}
