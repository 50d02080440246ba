package notice

import (
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// OfGrant says why a grant can lend nothing, or less than it names, under the policy as it stands.
// It is silent about a grant that names what the policy lacks, which [model.Policy.Lacks] reports.
func (s *Site) OfGrant(grant access.Grant) (notices []string) {
	grant = model.NormalGrant(grant)
	giver, resource := s.policy.Users[grant.From], s.policy.Resources[grant.Resource.Type]
	if giver == nil || resource == nil {
		return nil
	}
	for _, field := range [][2]string{{"resource id", grant.Resource.ID}, {"receiver", grant.To.Subject}, {"organisation", grant.To.Organisation}} {
		if strings.Contains(field[1], "*") {
			notices = append(notices, fmt.Sprintf(`the %s %s matches only that exact text: "*" is not a wildcard`, field[0], text.Quote(field[1])))
		}
	}
	if why := s.receiverFault(grant.To); why != "" {
		notices = append(notices, why)
	}
	var unbacked []string
	for _, operation := range grant.Operations {
		permits := s.permitsFor(right{giver, grant.Resource.Type, operation})
		if resource.Operations[operation] != nil && !slices.ContainsFunc(permits, func(permit *model.Rule) bool { return mayBack(permit, grant) }) {
			unbacked = append(unbacked, operation)
		}
	}
	if len(unbacked) > 0 {
		notices = append(notices, fmt.Sprintf("it cannot lend %s: no delegable permit gives that to %s on this resource while the grant lasts",
			text.List(unbacked), text.Quote(grant.From)))
	}
	return notices
}

func (s *Site) receiverFault(to access.Grantee) string {
	site := text.Quote(s.policy.Site)
	elsewhere := to.Organisation != "" && to.Organisation != s.policy.Site
	role, user := s.policy.Roles[to.Role], s.policy.Users[to.Subject]
	switch {
	case elsewhere && role != nil && role.Local:
		return fmt.Sprintf("role %s is site %s's own, so nobody from %s can hold it", text.Quote(to.Role), site, text.Quote(to.Organisation))
	case elsewhere || strings.Contains(to.Subject, "*"):
		return ""
	case user != nil && role != nil && !slices.Contains(rolesOf(user), to.Role):
		return fmt.Sprintf("the receiver %s does not hold role %s", text.Quote(to.Subject), text.Quote(to.Role))
	case s.isUnlisted(to.Subject) && (to.Organisation != "" || s.bearsSiteID(to.Subject) || s.isLikeTheDirectory(to.Subject)):
		// No id is suggested: whoever makes a grant need not be someone who may read the directory.
		return fmt.Sprintf("the receiver %s is not in the directory of site %s", text.Quote(to.Subject), site)
	}
	return ""
}

// right is what a giver lends, on any resource of a type.
type right struct {
	giver                   *model.User
	resourceType, operation string
}

// permitsFor returns the delegable permits whose keys do not rule out the right.
func (s *Site) permitsFor(r right) []*model.Rule {
	permits, known := s.lendable[r]
	if known {
		return permits
	}
	values := map[int][]string{
		model.SlotSubjectID: {r.giver.ID}, model.SlotOrganisation: {s.policy.Site}, model.SlotRoles: rolesOf(r.giver),
		model.SlotResourceType: {r.resourceType}, model.SlotOperation: {r.operation},
	}
	rulesOut := func(key model.Key) bool {
		own, isKnown := values[key.Variable.Slot]
		return isKnown && !slices.ContainsFunc(own, func(value string) bool { return admits(key, value) })
	}
	selectorRulesOut := func(selector model.Selector) bool { return rulesOut(selector.Key) }
	for _, rule := range s.policy.Rules {
		if rule.Delegable && !slices.ContainsFunc(rule.Selectors, selectorRulesOut) && !slices.ContainsFunc(rule.Keys, rulesOut) {
			permits = append(permits, rule)
		}
	}
	s.lendable[r] = permits
	return permits
}

// mayBack reports whether a permit takes in the grant's resource, at some time in the grant's life.
func mayBack(permit *model.Rule, grant access.Grant) bool {
	for _, term := range permit.Terms {
		start, starts := bound(term, "valid_from")
		end, ends := bound(term, "valid_until")
		if starts && !start.Before(grant.ValidUntil) || ends && !end.After(grant.ValidFrom) {
			return false
		}
	}
	return !slices.ContainsFunc(permit.Keys, func(key model.Key) bool {
		return key.Variable.Slot == model.SlotResourceID && !admits(key, grant.Resource.ID)
	})
}

// rolesOf returns a user's roles, with all that they inherit.
func rolesOf(user *model.User) (names []string) {
	seen := map[*model.Role]bool{}
	for waiting := slices.Clone(user.Roles); len(waiting) > 0; waiting = waiting[1:] {
		if role := waiting[0]; !seen[role] {
			seen[role] = true
			names = append(names, role.Name)
			waiting = append(waiting, role.Inherits...)
		}
	}
	return names
}
