package reach

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
)

// population says who can be a scope's subject at one site. It is for one goroutine.
type population struct {
	policy  *model.Policy
	implied map[*model.Role]Set
	// These hold the answers about long sets, which many rules may share.
	parted       map[*longList]parts
	implications map[[2]*longList]bool
}

// peopleAt returns the people of a site's policy.
func peopleAt(policy *model.Policy) *population {
	return &population{policy, map[*model.Role]Set{}, map[*longList]parts{}, map[[2]*longList]bool{}}
}

// parts are the ids of a set that are in the directory, and the others.
type parts struct{ listed, unlisted Set }

// part takes a finite set of ids.
func (p *population) part(ids Set) parts {
	both, known := p.parted[ids.long]
	if !known {
		both = parts{ids.Where(p.Listed), ids.Where(func(id string) bool { return !p.Listed(id) })}
		if ids.long != nil {
			p.parted[ids.long] = both
		}
	}
	return both
}

// Listed reports whether an id is in the directory.
func (p *population) Listed(id string) bool { return p.policy.Users[id] != nil }

// Unlisted narrows a scope to the ids that are not in the directory, if it has any.
// Such a subject has the roles that its request claims, and may claim several.
func (p *population) Unlisted(s Scope) (Scope, bool) {
	if s.Subjects.Finite {
		s.Subjects = p.part(s.Subjects).unlisted
		if p.policy.Settings.RefuseUnlisted && !slices.ContainsFunc(s.Subjects.Listed, isWorkload) {
			s.Organisations = s.Organisations.Meet(setOf(p.policy.Site, "").Others())
		}
	}
	if !p.claimable(s, false) {
		s.Organisations = s.Organisations.Meet(setOf(p.policy.Site))
	}
	return s, !s.isEmpty() && p.claimable(s, true)
}

// isWorkload holds for an id that is no person's, and so need not be in the directory.
func isWorkload(id string) bool { return strings.HasPrefix(id, "spiffe://") }

// HasUser reports whether a scope names a user of the directory who is in it.
func (p *population) HasUser(s Scope) bool {
	return s.Subjects.Finite && s.Organisations.Has(p.policy.Site) && slices.ContainsFunc(p.part(s.Subjects).listed.Listed, func(id string) bool {
		user := p.policy.Users[id]
		return !slices.ContainsFunc(s.Roles, func(wanted Set) bool {
			return !slices.ContainsFunc(user.Roles, func(held *model.Role) bool { return p.gives(held, wanted) })
		})
	})
}

// HasNamesake reports whether a scope names an id of the directory, and takes it in
// when it comes with another organisation. It is then someone else.
func (p *population) HasNamesake(s Scope) bool {
	return s.Subjects.Finite && !p.part(s.Subjects).listed.IsEmpty() &&
		!s.Organisations.Within(setOf(p.policy.Site, "")) && p.claimable(s, false)
}

func (p *population) claimable(s Scope, onsite bool) bool {
	return !slices.ContainsFunc(s.Roles, func(wanted Set) bool {
		return !slices.ContainsFunc(wanted.Listed, func(name string) bool {
			role := p.policy.Roles[name]
			return role != nil && (onsite || !role.Local)
		})
	})
}

func (p *population) gives(role *model.Role, wanted Set) bool {
	implied, cached := p.implied[role]
	if !cached {
		var names []string
		seen := map[string]bool{}
		for waiting := []*model.Role{role}; len(waiting) > 0; waiting = waiting[1:] {
			if next := waiting[0]; !seen[next.Name] {
				seen[next.Name] = true
				names = append(names, next.Name)
				waiting = append(waiting, next.Inherits...)
			}
		}
		implied = setOf(names...)
		p.implied[role] = implied
	}
	return !implied.Meet(wanted).IsEmpty()
}

// implies reports whether whoever holds a role of one set holds a role of the other.
func (p *population) implies(held, wanted Set) bool {
	pair := [2]*longList{held.long, wanted.long}
	if answer, known := p.implications[pair]; known {
		return answer
	}
	answer := !slices.ContainsFunc(held.Listed, func(name string) bool {
		role := p.policy.Roles[name]
		return role != nil && !p.gives(role, wanted)
	})
	if held.long != nil && wanted.long != nil {
		p.implications[pair] = answer
	}
	return answer
}

// Covers reports whether every subject of inner is certainly one of outer's.
func (p *population) Covers(outer, inner Scope) bool {
	return inner.Subjects.Within(outer.Subjects) && inner.Organisations.Within(outer.Organisations) &&
		!slices.ContainsFunc(outer.Roles, func(wanted Set) bool {
			return !slices.ContainsFunc(inner.Roles, func(held Set) bool { return p.implies(held, wanted) })
		})
}

// Simplest leaves out each set of roles that another implies.
func (p *population) Simplest(s Scope) Scope {
	var kept []Set
	for _, roles := range s.Roles {
		if !slices.ContainsFunc(kept, func(held Set) bool { return p.implies(held, roles) }) {
			kept = append(slices.DeleteFunc(kept, func(wanted Set) bool { return p.implies(roles, wanted) }), roles)
		}
	}
	s.Roles = kept
	return s
}
