package compiler

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

func (l *layer) declareRoles() {
	var own []*model.Role
	for block := range l.blocks("role") {
		if first := l.Roles[block.Label]; first != nil {
			l.redeclared("role", block.Label, block.Span, first.Span)
			continue
		}
		role := &model.Role{Name: block.Label, Span: block.Span, Index: len(l.Roles), Local: l.global != nil}
		l.Roles[role.Name], own = role, append(own, role)
		l.later(func() {
			l.description(block)
			role.Inherits = l.roleList(block.Attribute("inherits"))
		})
	}
	l.later(func() { l.refuseRoleCycles(own) })
}

// roleList resolves a list of role names, which may be absent or empty.
func (l *layer) roleList(attribute *syntax.Attribute) (roles []*model.Role) {
	if attribute == nil {
		return nil
	}
	t := l.translator(nil)
	list := t.constantStrings(attribute)
	if list == nil || !t.checkMembers(l.builtins["subject.roles"].Type, list) {
		return nil
	}
	for _, item := range list.Args {
		name, _ := item.Text()
		roles = append(roles, l.Roles[name])
	}
	return roles
}

func (l *layer) refuseRoleCycles(roles []*model.Role) {
	type visit struct {
		role *model.Role
		next int
	}
	done, onPath := map[*model.Role]bool{}, map[*model.Role]int{}
	for _, start := range roles {
		// The path is a slice, because a chain of roles can be as long as a file.
		for path := []visit{{start, 0}}; len(path) > 0; {
			top := &path[len(path)-1]
			if done[top.role] || top.next == len(top.role.Inherits) {
				done[top.role], path = true, path[:len(path)-1]
				continue
			}
			onPath[top.role] = len(path)
			parent := top.role.Inherits[top.next]
			top.next++
			if position := onPath[parent]; position > 0 && !done[parent] {
				l.reportCycle(top.role.Span, "roles inherit", len(path)-position+1, func(i int) string { return path[position-1+i].role.Name })
			} else {
				path = append(path, visit{parent, 0})
			}
		}
	}
}

func (l *layer) reportCycle(at diag.Span, what string, length int, name func(int) string) {
	const shown = 8
	var steps []string
	for i := range min(length, shown) {
		steps = append(steps, text.Shorten(name(i), 60))
	}
	if length > shown {
		steps = append(steps, "…")
	}
	l.problems.Errorf(at, "%s in a cycle: %s", what, strings.Join(slices.Concat(steps, steps[:1]), " → "))
}
