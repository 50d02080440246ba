package pdp

import (
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

func (e *evaluation) bindSubject(subject *access.Subject) (fault string) {
	compiled := e.policy.compiled
	id, fault := e.bindID(model.SlotSubjectID, "subject.id", subject.ID)
	if fault != "" {
		return fault
	}
	organisation, mismatch := expr.Normalise(subject.Organisation)
	if mismatch != nil {
		return mismatch.Describe("subject.organisation")
	}
	if e.user = nil; organisation == "" || organisation == compiled.Site {
		e.user = compiled.Users[id]
	}
	onsite := e.user != nil || organisation == compiled.Site
	if e.frame.Values[model.SlotOrganisation] = e.policy.site; !onsite {
		e.frame.Values[model.SlotOrganisation] = types.String(organisation)
	}
	e.bindRoles(subject.Roles, onsite)
	var known map[int]ref.Val
	if e.user != nil {
		known = e.user.Attributes
	}
	return e.bindAttributes(compiled.Subject, subject.Attributes, known)
}

func (e *evaluation) bindRoles(claimed []string, onsite bool) {
	for _, role := range e.roles {
		e.holds[role.Index] = false
	}
	e.roles = e.roles[:0]
	if e.user != nil {
		e.hold(e.user.Roles...)
	} else {
		for _, name := range claimed {
			if role := e.policy.compiled.Roles[text.NFC(name)]; role != nil && (onsite || !role.Local) {
				e.hold(role)
			}
		}
	}
	// The list grows as it is read, until it holds all that is inherited.
	for i := 0; i < len(e.roles); i++ {
		e.hold(e.roles[i].Inherits...)
	}
	if e.policy.compiled.ReadsRoles {
		e.frame.Values[model.SlotRoles] = e.roleList()
	}
}

func (e *evaluation) hold(roles ...*model.Role) {
	for _, role := range roles {
		if !e.holds[role.Index] {
			e.holds[role.Index], e.roles = true, append(e.roles, role)
		}
	}
}

// roleList is subject.roles, sorted so that no order of blocks shows in it.
func (e *evaluation) roleList() ref.Val {
	slices.SortFunc(e.roles, func(a, b *model.Role) int { return strings.Compare(a.Name, b.Name) })
	names := make([]ref.Val, len(e.roles))
	for i, role := range e.roles {
		names[i] = e.policy.roleNames[role.Index]
	}
	return expr.NewList(names)
}

// text returns a slot that always holds a string.
func (e *evaluation) text(slot int) string { return string(e.frame.Values[slot].(types.String)) }
