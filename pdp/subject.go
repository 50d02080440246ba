package pdp

import (
	"math/bits"
	"strings"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// roleSet has a bit for each role, in the order of their names.
type roleSet []uint64

func (s roleSet) has(bit int32) bool { return s[bit>>6]>>(bit&63)&1 != 0 }

func (s roleSet) add(bit int32) { s[bit>>6] |= 1 << (bit & 63) }

func (s roleSet) meets(other roleSet) bool {
	for i, word := range s {
		if word&other[i] != 0 {
			return true
		}
	}
	return false
}

type role struct {
	*model.Role
	bit int32
	// implied is the role and all that it inherits, or nil if the policy has too many.
	implied roleSet
}

func (p *Policy) newRoleSet() roleSet { return make(roleSet, (len(p.roles.list)+63)/64) }

// implyRoles works out each role's set beforehand, unless that, being quadratic, would be dear.
func (p *Policy) implyRoles() {
	const most = 1024
	if len(p.rolesByIndex) > most {
		return
	}
	for _, r := range p.rolesByIndex {
		r.implied = p.newRoleSet()
		p.walk(r.implied, r)
	}
}

// walk adds a role and all that it inherits to a set.
func (p *Policy) walk(set roleSet, first *role) {
	for waiting := []*model.Role{first.Role}; len(waiting) > 0; waiting = waiting[1:] {
		if r := p.rolesByIndex[waiting[0].Index]; !set.has(r.bit) {
			set.add(r.bit)
			waiting = append(waiting, r.Inherits...)
		}
	}
}

func (e *evaluation) hold(r *role) {
	if r.implied == nil {
		e.policy.walk(e.roles, r)
	}
	for i, word := range r.implied {
		e.roles[i] |= word
	}
}

// holds reports whether the subject has a role, which need not be declared.
func (e *evaluation) holds(name string) bool {
	r := e.policy.roles.get(name)
	return r != nil && e.roles.has(r.bit)
}

// appendRoles gives subject.roles, sorted so that no order of blocks shows in it.
func (e *evaluation) appendRoles(to []string) []string {
	for i, word := range e.roles {
		for ; word != 0; word &= word - 1 {
			to = append(to, e.policy.roles.list[64*i+bits.TrailingZeros64(word)])
		}
	}
	return to
}

func (e *evaluation) bindSubject(subject *access.Subject) (fault string) {
	compiled := e.policy.compiled
	e.binding++
	e.terms.Forget()
	if fault := e.bindID(model.SlotSubjectID, "subject.id", subject.ID); fault != "" {
		return fault
	}
	organisation, onsite := subject.Organisation, subject.Organisation == compiled.Site
	if !onsite {
		var mismatch *expr.Mismatch
		organisation, mismatch = expr.Normalise(organisation)
		if mismatch != nil {
			return mismatch.Describe("subject.organisation")
		}
		onsite = organisation == compiled.Site
	}
	e.user = nil
	if len(compiled.Users) > 0 && (onsite || organisation == "") {
		e.user = compiled.Users[e.text(model.SlotSubjectID)]
	}
	if e.user == nil && compiled.Settings.RefuseUnlisted && (onsite || organisation == "") && !strings.HasPrefix(subject.ID, "spiffe://") {
		return "subject.id " + text.Quote(subject.ID) + ` is not in the site's directory, and the policy has unlisted_people = "refuse"`
	}
	clear(e.roles)
	var directory map[int]ref.Val
	if e.user != nil {
		if e.user.Fault != "" {
			return "subject.id: " + e.user.Fault
		}
		organisation, directory = compiled.Site, e.user.Attributes
		for _, r := range e.user.Roles {
			e.hold(e.policy.rolesByIndex[r.Index])
		}
	} else {
		for _, name := range subject.Roles {
			if r := e.policy.roles.get(name); r == nil {
				e.hasUndeclared = true
			} else if onsite || !r.Local {
				e.hold(r)
			}
		}
	}
	e.frame.Values[model.SlotOrganisation].SetText(organisation)
	e.frame.Values[model.SlotRoles].SetSource(e.listRoles)
	found, fault := e.bindAttributes(e.policy.subject, subject.Attributes, directory)
	e.hasUndeclared = e.hasUndeclared || found < min(len(subject.Attributes), len(e.policy.subject))
	e.allDeclared = e.allDeclared && found == len(subject.Attributes)
	return fault
}

// text returns a slot that always holds a string.
func (e *evaluation) text(slot int) string { return e.frame.Values[slot].Text() }
