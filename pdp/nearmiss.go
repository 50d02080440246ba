package pdp

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// A near miss is a name that differs from a declared one only in its spelling, as
// "Withdrawn" does from "withdrawn". It is ignored, like any undeclared name, unless the
// declared spelling would have made the decision stricter.

// mostReadings bounds the decisions for one request whose near misses compete for a name.
const mostReadings = 16

// spellings finds declared names by their folded form.
type spellings map[string][]string

func (s spellings) add(folded, name string) { s[folded] = append(s[folded], name) }

// nearMiss is a name as it was given, with the change that gives it its declared spelling.
type nearMiss struct {
	given, declared string
	respell         func(*access.Request)
}

// findSpellings leaves out the ids that are their own folded form, as nearly all are.
func (p *Policy) findSpellings() {
	p.roleSpellings, p.userSpellings, p.foldedSite = spellings{}, spellings{}, text.Fold(p.Site(), "")
	for _, name := range p.roles.list {
		p.roleSpellings.add(model.FoldName(name), name)
	}
	for id := range p.compiled.Users {
		if folded := text.Fold(id, ""); folded != id {
			p.userSpellings.add(folded, id)
		}
	}
}

// nearMisses returns those of a request that is bound, a group for each declared name.
// Only one of a group can take the name.
func (e *evaluation) nearMisses(request *access.Request) (groups [][]nearMiss) {
	if e.user == nil {
		groups = e.subjectNearMisses(&request.Subject)
	}
	if !e.hasUndeclared {
		return groups
	}
	compiled := e.policy.compiled
	for _, part := range []struct {
		root     string
		declared model.Attributes
		in       func(*access.Request) *access.Attributes
	}{
		{"subject", compiled.Subject, func(r *access.Request) *access.Attributes { return &r.Subject.Attributes }},
		{"resource", e.resource.Attributes, func(r *access.Request) *access.Attributes { return &r.Resource.Attributes }},
		{"context", compiled.Context, func(r *access.Request) *access.Attributes { return &r.Context }},
	} {
		given := *part.in(request)
		byName := model.NearMisses(part.root, part.declared, given)
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			var group []nearMiss
			for _, key := range byName[name] {
				group = append(group, nearMiss{part.root + " attribute " + text.Quote(key), text.Quote(name), func(r *access.Request) {
					respelt := maps.Clone(*part.in(r))
					maps.DeleteFunc(respelt, func(other string, _ any) bool { return text.NFC(other) == name })
					respelt[name] = given[key]
					*part.in(r) = respelt
				}})
			}
			groups = append(groups, group)
		}
	}
	return groups
}

// subjectNearMisses is for a subject who was not found in the directory.
func (e *evaluation) subjectNearMisses(subject *access.Subject) (groups [][]nearMiss) {
	p := e.policy
	if given := e.text(model.SlotOrganisation); given != p.Site() && text.Fold(given, "") == p.foldedSite {
		groups = append(groups, []nearMiss{{"subject.organisation " + text.Quote(given), text.Quote(p.Site()), func(r *access.Request) { r.Subject.Organisation = p.Site() }}})
	}
	if users := p.usersLike(e.text(model.SlotSubjectID)); len(users) > 0 {
		var group []nearMiss
		for _, id := range users {
			group = append(group, nearMiss{"subject.id " + text.Quote(subject.ID), text.Quote(id), func(r *access.Request) { r.Subject.ID = id }})
		}
		groups = append(groups, group)
	}
	if !e.hasUndeclared {
		return groups
	}
	seen := map[string]bool{}
	for _, given := range subject.Roles {
		if p.roles.get(given) != nil {
			continue
		}
		for _, name := range p.roleSpellings[model.FoldName(given)] {
			if !seen[name] {
				seen[name] = true
				groups = append(groups, []nearMiss{{"role " + text.Quote(given), text.Quote(name), func(r *access.Request) { r.Subject.Roles = append(r.Subject.Roles, name) }}})
			}
		}
	}
	return groups
}

// usersLike returns the directory's ids that differ from one, which it lacks, only in letter case.
func (p *Policy) usersLike(id string) []string {
	users := p.compiled.Users
	if len(users) == 0 {
		return nil
	}
	folded := text.Fold(id, "")
	like := slices.Clone(p.userSpellings[folded])
	if folded != id && users[folded] != nil {
		like = append(like, folded)
	}
	if len(like) == 0 || users[id] != nil {
		return nil
	}
	slices.Sort(like)
	return like
}

// refuseNearMisses decides an allowed request again with the declared spellings, and makes
// it invalid if it is then denied or gains an obligation.
func (e *evaluation) refuseNearMisses(decision *access.Decision, request *access.Request, grants *Grants, groups [][]nearMiss) {
	refuse := func(reading []nearMiss, consequence string) {
		var pairs []string
		for _, miss := range reading[:min(len(reading), 10)] {
			pairs = append(pairs, miss.given+" is declared as "+miss.declared)
		}
		*decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: model.NearMissError + strings.Join(pairs, ", and ") + "; " + consequence}
	}
	readings := [][]nearMiss{nil}
	for _, group := range groups {
		if len(readings)*len(group) > mostReadings {
			refuse(group, "there are too many spellings to try each")
			return
		}
		var longer [][]nearMiss
		for _, reading := range readings {
			for _, miss := range group {
				longer = append(longer, append(slices.Clip(reading), miss))
			}
		}
		readings = longer
	}
	again := e.policy.borrow(e.frame.Context)
	defer e.policy.giveBack(again)
	for _, reading := range readings {
		respelt, second := *request, access.Decision{}
		respelt.Subject.Roles = slices.Clip(respelt.Subject.Roles)
		for _, miss := range reading {
			miss.respell(&respelt)
		}
		again.decideAsSpelt(&second, &respelt, e.now(), grants)
		if !second.Allowed {
			refuse(reading, "with the declared spelling the request is denied")
			return
		}
		if slices.ContainsFunc(second.Obligations, func(o access.Obligation) bool { return !slices.Contains(decision.Obligations, o) }) {
			refuse(reading, "with the declared spelling the request has another obligation")
			return
		}
	}
}
