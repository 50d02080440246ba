package pdp

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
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

// findSpellings leaves out the ids that are their own folded form, as nearly all are.
func (p *Policy) findSpellings() {
	p.roleSpellings, p.userSpellings, p.foldedSite = spellings{}, spellings{}, text.Fold(p.Site(), "")
	for _, name := range p.roles.list {
		p.roleSpellings.add(expr.FoldName(name), name)
	}
	for id := range p.compiled.Users {
		if folded := text.Fold(id, ""); folded != id {
			p.userSpellings.add(folded, id)
		}
	}
}

// speller gives a request its declared spellings. Where several compete for one name, there
// are several readings of the request, and it makes the one of a given number.
type speller struct {
	// choices has a digit for each such contest that is still to come.
	choices int
	// readings is the number of them that the contests so far make.
	readings int
	// misses describes the first few that it has respelt.
	misses []string
}

func (s *speller) choose(names []string) string {
	chosen := names[s.choices%len(names)]
	s.choices /= len(names)
	s.readings = min(s.readings*len(names), mostReadings+1)
	return chosen
}

func (s *speller) note(given, declared string) {
	const mostShown = 10
	if len(s.misses) < mostShown {
		s.misses = append(s.misses, given+" is declared as "+text.Quote(declared))
	}
}

// respellerFor is the editor of attributes and fields.
func (s *speller) respellerFor(root string) expr.Editor {
	return func(at expr.Path, declared *expr.Object, given map[string]any) (respelt map[string]any) {
		rivals := map[*expr.Field][]string{}
		for _, name := range undeclaredIn(declared, given) {
			for _, field := range declared.FieldsLike(name) {
				rivals[field] = append(rivals[field], name)
			}
		}
		if len(rivals) == 0 {
			return nil
		}
		respelt = map[string]any{}
		for name, value := range given {
			if field := declared.Field(name); field != nil && !expr.IsAbsent(value) {
				respelt[field.Name] = value
			}
		}
		for _, field := range declared.Fields {
			if len(rivals[field]) > 0 && respelt[field.Name] == nil {
				name := s.choose(rivals[field])
				respelt[field.Name] = given[name]
				s.note(describeName(root, at, name), field.Name)
			}
		}
		return respelt
	}
}

// respellSubject is for one who was not found in the directory.
func (e *evaluation) respellSubject(subject *access.Subject) {
	p, s := e.policy, &e.speller
	if given := e.text(model.SlotOrganisation); p.isLikeSite(given) {
		s.note("subject.organisation "+text.Quote(given), p.Site())
		subject.Organisation = p.Site()
	}
	if users := p.usersLike(e.text(model.SlotSubjectID)); len(users) > 0 {
		id := s.choose(users)
		s.note("subject.id "+text.Quote(subject.ID), id)
		subject.ID = id
	}
	if !e.hasUndeclared {
		return
	}
	given := subject.Roles
	subject.Roles = slices.Clip(given)
	for _, role := range given {
		if p.roles.get(role) != nil {
			continue
		}
		for _, name := range p.roleSpellings[expr.FoldName(role)] {
			s.note("role "+text.Quote(role), name)
			subject.Roles = append(subject.Roles, name)
		}
	}
}

// isLikeSite reports whether an organisation differs from the site's id only in letter case.
func (p *Policy) isLikeSite(organisation string) bool {
	if len(organisation) != len(p.foldedSite) && text.IsASCII(organisation) {
		return false
	}
	return organisation != p.Site() && text.Fold(organisation, "") == p.foldedSite
}

// mayHaveNearMisses is a quick test that spares most requests the search for them.
func (e *evaluation) mayHaveNearMisses() bool {
	p := e.policy
	return e.hasUndeclared || e.user == nil && (p.isLikeSite(e.text(model.SlotOrganisation)) || len(p.usersLike(e.text(model.SlotSubjectID))) > 0)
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

// refuseNearMisses decides an allowed request again with the declared spellings, if it has
// near misses. It makes the request invalid if it is then denied, or gains an obligation.
func (e *evaluation) refuseNearMisses(decision *access.Decision, request *access.Request, grants *Grants) {
	for reading, readings := 0, 1; reading < readings; reading++ {
		respelt := *request
		e.speller = speller{choices: reading, readings: 1}
		e.respell(&respelt)
		if len(e.speller.misses) == 0 {
			return
		}
		readings = max(readings, e.speller.readings)
		consequence := "there are too many spellings to try each"
		if readings <= mostReadings {
			consequence = e.stricterWith(&respelt, decision, grants)
		}
		if consequence != "" {
			why := model.NearMissError + strings.Join(e.speller.misses, ", and ") + "; " + consequence
			*decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: why}
			return
		}
	}
}

// respell gives a copy of the bound request the speller's reading.
func (e *evaluation) respell(request *access.Request) {
	if e.user == nil {
		e.respellSubject(&request.Subject)
	}
	if e.hasUndeclared {
		e.editAttributes(request, e.speller.respellerFor)
	}
}

// stricterWith says how the decision on a respelt request is stricter, or returns "".
func (e *evaluation) stricterWith(respelt *access.Request, first *access.Decision, grants *Grants) string {
	var second access.Decision
	again := e.policy.borrow(e.frame.Context)
	again.decideAsSpelt(&second, respelt, e.now(), grants)
	e.policy.giveBack(again)
	if !second.Allowed {
		return "with the declared spelling the request is denied"
	}
	if slices.ContainsFunc(second.Obligations, func(o access.Obligation) bool { return !slices.Contains(first.Obligations, o) }) {
		return "with the declared spelling the request has another obligation"
	}
	return ""
}
