package reach

import (
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Outsiders is what the policy holds for the ids that are not in the directory.
type Outsiders struct {
	// Openings are the permits in id order, and then the grants.
	Openings    []Opening
	Obligations []Duty
	// RefusesUnlisted is set if a person of the site's organisation, or of none, is refused whatever the openings say.
	RefusesUnlisted bool
	// Namesakes are the openings for a user's id that is sent with another organisation.
	Namesakes []Opening
	// Unstated names the optional attributes that the rules read and some user's entry lacks.
	Unstated []string
}

// Applying is a rule with those to whom it applies.
type Applying struct {
	Rule *model.Rule
	Audience
}

// Duty is an obligation that applies to some outsiders.
type Duty struct {
	Applying
	// Parameters is set if the rule's read the request. What is known of that is filled in.
	Parameters *expr.Node
}

// Opening is a permit that applies to some outsiders, or a grant that lends one.
type Opening struct {
	Applying
	Grant *access.Grant
	// Shut is set if denies come first for all of them, and ShutBy if one deny does.
	Shut   bool
	ShutBy *model.Rule
	// Exceptions are denies that come first for some, and More is set if there are others.
	Exceptions []Applying
	More       bool
}

// Outsiders reads the rules with all of the request known but its subject.
func (s *Site) Outsiders(request access.Request, at time.Time) (out Outsiders, err error) {
	if err := s.check(request, at); err != nil {
		return out, err
	}
	policy := s.policy.Compiled()
	partial, people := newPartial(policy, request, at), peopleAt(policy)
	var openings []Opening
	var denies []Applying
	read := slotsRead{map[int]bool{}, map[*expr.Node]bool{}}
	read.add(partial.openLevel...)
	for _, rule := range policy.Rules {
		if rule.Kind == model.Permit && request.PolicySet != "" && rule.Set != text.NFC(request.PolicySet) {
			continue
		}
		audience, applies := partial.audience(rule)
		if !applies {
			continue
		}
		if audience.Organisations.Has(policy.Site) {
			read.add(audience.Conditions...)
		}
		if rule.Kind == model.Permit {
			openings = append(openings, Opening{Applying: Applying{rule, audience}})
			continue
		}
		unlisted, someone := people.Unlisted(audience.Scope)
		if rule.Kind == model.Deny && (someone || people.HasNamesake(audience.Scope)) {
			// It keeps the directory's ids, since it also bars them when they come from elsewhere.
			audience.Organisations = unlisted.Organisations
			denies = append(denies, Applying{rule, audience})
		} else if someone {
			audience.Scope = unlisted
			duty := Duty{Applying: Applying{rule, audience}}
			if rule.Parameters != nil {
				duty.Parameters = partial.filledIn(rule.Parameters.Source())
			}
			out.Obligations = append(out.Obligations, duty)
		}
	}
	barriers := newBarriers(denies, people)
	for _, o := range append(openings, s.lentOpenings(request, at)...) {
		if people.HasNamesake(o.Scope) {
			namesake := o
			namesake.Subjects, namesake.Organisations = people.part(o.Subjects).listed, o.Organisations.Meet(setOf(policy.Site, "").Others())
			barriers.setAgainst(&namesake)
			if !namesake.Shut {
				out.Namesakes = append(out.Namesakes, namesake)
			}
		}
		if unlisted, someone := people.Unlisted(o.Scope); someone {
			o.Scope = people.Simplest(unlisted)
			barriers.setAgainst(&o)
			out.Openings = append(out.Openings, o)
		}
	}
	out.Unstated, out.RefusesUnlisted = s.unstated(read.slots), policy.Settings.RefuseUnlisted
	return out, nil
}

// slotsRead gathers the slots that conditions read. It enters only once a part that they share.
type slotsRead struct {
	slots   map[int]bool
	entered map[*expr.Node]bool
}

func (r slotsRead) add(nodes ...*expr.Node) {
	for _, n := range nodes {
		if n.Variable != nil {
			r.slots[n.Variable.Slot] = true
		} else if n.Value == nil && !r.entered[n] {
			r.entered[n] = true
			r.add(n.Args...)
		}
	}
}

func (s *Site) unstated(read map[int]bool) (names []string) {
	policy := s.policy.Compiled()
	for _, attribute := range policy.Subject.List {
		if attribute.Optional && read[attribute.Slot] && slices.ContainsFunc(s.users, func(id string) bool { return policy.Users[id].Attributes[attribute.Slot] == nil }) {
			names = append(names, attribute.Field)
		}
	}
	return names
}

// lentOpenings returns the live grants that cover the request, and whose givers hold the right.
func (s *Site) lentOpenings(request access.Request, at time.Time) (openings []Opening) {
	policy := s.policy.Compiled()
	same := func(a, b string) bool { return text.NFC(a) == text.NFC(b) }
	for i, grant := range s.grants {
		if !same(grant.Resource.Type, request.Resource.Type) || !same(grant.Resource.ID, request.Resource.ID) ||
			!slices.ContainsFunc(grant.Operations, func(name string) bool { return same(name, request.Operation) }) ||
			at.Before(grant.ValidFrom) || !at.Before(grant.ValidUntil) || policy.Users[text.NFC(grant.From)] == nil {
			continue
		}
		if s.lending == nil {
			lending := *policy
			lending.Rules = slices.DeleteFunc(slices.Clone(policy.Rules), func(r *model.Rule) bool { return r.Kind != model.Deny && !r.Delegable })
			s.lending = pdp.New(&lending)
		}
		request.Subject = access.Subject{ID: grant.From}
		givers := s.lending.DecideAt(request, at, nil)
		if !givers.Allowed {
			continue
		}
		o := Opening{Applying: Applying{Rule: model.FindRule(policy, givers.Rule)}, Grant: &s.grants[i]}
		for slot, value := range map[int]string{model.SlotSubjectID: grant.To.Subject, model.SlotOrganisation: grant.To.Organisation, model.SlotRoles: grant.To.Role} {
			if value != "" {
				o.Narrow(slot, setOf(text.NFC(value)))
			}
		}
		openings = append(openings, o)
	}
	slices.SortFunc(openings, func(a, b Opening) int { return strings.Compare(a.Grant.ID, b.Grant.ID) })
	return openings
}
