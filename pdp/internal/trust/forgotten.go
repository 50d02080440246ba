package trust

import (
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// forgotten returns the facts that the rules read of a site's people, and that the site lacks.
func (v *View) forgotten(s *Site) (lacking []*model.Attribute) {
	policy := v.registry.site.Policy().Compiled()
	uses := v.registry.usesOf(policy)
	own := s.ID == v.registry.id
	for _, attribute := range policy.Subject.List {
		name := attribute.Field
		read := uses.ofVisitors[name]
		if own {
			read = uses.ofOwnPeople[name] && !uses.inDirectory[name]
		}
		// Only a fact can give a visitor an attribute, and without a required one they are refused.
		needed := !own && !attribute.Optional
		if s.Facts[name] == nil && (needed || read && v.isFact(attribute, policy, uses)) {
			lacking = append(lacking, attribute)
		}
	}
	return lacking
}

// isFact judges whether an attribute is meant to be a fact, which a policy does not declare.
// It is if some site has had it as one. Failing that, it must be a yes or no that the whole
// network declares, at a site that deals with others, and nothing else must be known to give it.
func (v *View) isFact(attribute *model.Attribute, policy *model.Policy, uses *attributeUses) bool {
	r := v.registry
	if _, held := r.everFacts.Load(attribute.Field); held {
		return true
	}
	networkWide := !policy.Source.Flat && !attribute.Local
	networked := len(v.byID) > 1 || r.hasEndpoint || uses.tellsSitesApart
	givenOtherwise := uses.inDirectory[attribute.Field] || r.site.CallersGive(attribute.Field)
	return attribute.Type == expr.Bool && networkWide && networked && !givenOtherwise
}

// noteFacts remembers the names of a view's facts. Requests carry them on, and so would
// make one that is later unset look like the callers' own.
func (r *Registry) noteFacts(view *View) {
	for _, s := range view.byID {
		for name := range s.Facts {
			r.everFacts.Store(name, true)
		}
	}
}
