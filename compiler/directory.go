package compiler

import (
	"maps"
	"slices"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// user is a user whose roles are still names, since each compilation makes its own roles.
type user struct {
	model.User
	roles []string
}

func (l *layer) compileUser(block *syntax.Block) (user, bool) {
	if l.global == nil && !l.folder.Flat {
		l.problems.Errorf(block.Span, "a user belongs to one site's directory, and cannot be global").Hint = "move it under sites/ID/"
		return user{}, false
	}
	l.description(block)
	u := user{User: model.User{ID: block.Label, Span: block.Span}}
	for _, role := range l.roleList(block.Attribute("roles")) {
		u.roles = append(u.roles, role.Name)
	}
	u.Attributes = l.userAttributes(block.Attribute("attributes"))
	return u, true
}

func (l *layer) declareUsers(units []*unit) {
	count := len(l.Users)
	for _, u := range units {
		count += len(u.users)
	}
	users := make(map[string]*model.User, count)
	maps.Copy(users, l.Users)
	for _, u := range units {
		linked := make([]model.User, len(u.users))
		for i, user := range u.users {
			if first := users[user.ID]; first != nil {
				l.redeclared("user", user.ID, user.Span, first.Span)
				continue
			}
			linked[i], users[user.ID] = user.User, &linked[i]
			linked[i].Roles = slices.Grow(linked[i].Roles, len(user.roles))
			for _, name := range user.roles {
				linked[i].Roles = append(linked[i].Roles, l.Roles[name])
			}
		}
	}
	l.Users = users
}

func (l *layer) userAttributes(attribute *syntax.Attribute) map[int]ref.Val {
	t := l.translator(nil)
	values := map[int]ref.Val{}
	for _, entry := range t.constantEntries(attribute) {
		key, value := entry[0], entry[1]
		name, _ := key.Text()
		declared := l.Subject.ByName[name]
		if declared == nil {
			t.undeclared(key.Span, name, l.Subject.Names, "the subject has no attribute %s", text.Quote(name))
		} else if declared.Type != nil && value.Type != expr.Null {
			values[declared.Slot] = t.convert(value, declared.Type, declared.Name())
		}
	}
	return values
}

func (l *layer) declareFunctionRoles() {
	for block := range l.blocks("function_role") {
		if first := l.FunctionRoles[block.Label]; first != nil {
			l.redeclared("function role", block.Label, block.Span, first.Span)
			continue
		}
		l.description(block)
		l.FunctionRoles[block.Label] = &model.FunctionRole{Span: block.Span, Needs: l.needs(block.Attribute("needs"))}
	}
}

func (l *layer) needs(attribute *syntax.Attribute) map[string][]string {
	t := l.translator(nil)
	needs := map[string][]string{}
	before := len(l.problems)
	entries := t.constantEntries(attribute)
	for _, entry := range entries {
		resource, operations := t.resourceNamed(entry[0]), entry[1]
		if resource == nil || !t.isStringList(operations, "a list of operations") || !t.checkOperations(resource, operations) {
			continue
		}
		if len(operations.Args) == 0 {
			l.problems.Errorf(operations.Span, "the list of operations is empty").Hint = "leave this resource type out"
		}
		for _, operation := range operations.Args {
			name, _ := operation.Text()
			needs[resource.Type] = append(needs[resource.Type], name)
		}
	}
	if attribute != nil && len(entries) == 0 && len(l.problems) == before {
		l.problems.Errorf(attribute.Value.Span, "needs is empty, so anyone could play this role").Hint = `write needs = { TYPE = ["OPERATION"] }`
	}
	return needs
}
