package reach

import (
	"context"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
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

// mostSteps bounds the work on one request, of which most goes to writing out loops over its lists.
const mostSteps = 50_000

// Outsiders reads the rules with all of the request known but its subject.
func (s *Site) Outsiders(request access.Request, at time.Time) (out Outsiders, err error) {
	if err := s.check(request, at); err != nil {
		return out, err
	}
	policy := s.policy.Compiled()
	open := formula.NewBuilder().Bind(context.Background(), s.partial, request, at, formula.Outsider)
	open.LimitSteps(mostSteps)
	audiences, people := newAudiences(), peopleAt(policy)
	var openings []Opening
	var denies []Applying
	var lending givers
	read := attributesRead{map[string]bool{}, map[*expr.Node]bool{}}
	if level := policy.Resources[text.NFC(request.Resource.Type)].Operations[text.NFC(request.Operation)].Level; level != nil {
		read.add(level.Source())
	}
	for _, rule := range policy.Rules {
		applies := open.Applies(rule)
		if applies == formula.False {
			continue
		}
		audience := audiences.of(applies)
		lending.add(rule, audience.Scope)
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
				duty.Parameters = open.Filled(rule.Parameters.Source())
			}
			out.Obligations = append(out.Obligations, duty)
		}
	}
	barriers := newBarriers(denies, people)
	for _, o := range append(openings, s.lentOpenings(open, &lending, audiences)...) {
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
	out.Unstated, out.RefusesUnlisted = s.unstated(read.names), policy.Settings.RefuseUnlisted
	return out, nil
}

// attributesRead gathers the subject's attributes that conditions read. It enters only once a part that they share.
type attributesRead struct {
	names   map[string]bool
	entered map[*expr.Node]bool
}

func (r attributesRead) add(nodes ...*expr.Node) {
	for _, n := range nodes {
		if n.Variable != nil && isOfSubject(n.Variable) {
			r.names[n.Variable.Field] = true
		} else if n.Value == nil && !r.entered[n] {
			r.entered[n] = true
			r.add(n.Args...)
		}
	}
}

func (s *Site) unstated(read map[string]bool) (names []string) {
	policy := s.policy.Compiled()
	for _, attribute := range policy.Subject.List {
		if attribute.Optional && read[attribute.Field] && slices.ContainsFunc(s.users, func(id string) bool { return policy.Users[id].Attributes[attribute.Slot] == nil }) {
			names = append(names, attribute.Field)
		}
	}
	return names
}
