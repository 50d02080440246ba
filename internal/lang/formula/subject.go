package formula

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// person is a request's subject, as the rules read it.
type person struct {
	slots map[int]value
	valid *Formula
	// holds is true if the subject has a role, which need not be declared.
	holds func(role string) *Formula
	// roleNames is set if the roles are open, and no term. It has all that are declared.
	roleNames []string
	// sitesRoles, if set, is a list of further roles, which are not declared.
	sitesRoles *Term
}

// openPerson is one who is made only once for a policy, by the variable that is their id.
type openPerson struct {
	policy *Policy
	id     *Term
}

func (b *Builder) person(policy *Policy, given access.Subject, open Open) *person {
	switch {
	case open&Outsider != 0:
		return b.outsider(policy)
	case open&Subject == 0:
		return b.givenPerson(policy, given)
	}
	key := openPerson{policy, b.variable("subject.id", expr.String)}
	if b.people[key] == nil {
		b.people[key] = b.anyone(policy, key.id, b.variable("subject.organisation", expr.String), true)
	}
	return b.people[key]
}

func (b *Builder) outsider(policy *Policy) *person {
	roles := b.variable("subject.roles", expr.ListOf(expr.String))
	p := &person{valid: True, slots: map[int]value{
		model.SlotSubjectID: always(b.variable("subject.id", expr.String)), model.SlotRoles: always(roles),
		model.SlotOrganisation: always(b.variable("subject.organisation", expr.String)),
	}}
	p.holds = func(role string) *Formula {
		item := b.item(roles, expr.String, 0, "role")
		return b.some(item, b.equal(item, textTerm(role)))
	}
	for _, a := range policy.Subject.List {
		p.slots[a.Slot] = b.orDefault(b.attribute(a), a.Type, a.MayBeAbsent, nil)
	}
	return p
}

func (b *Builder) givenPerson(policy *Policy, given access.Subject) *person {
	id, organisation := text.NFC(given.ID), text.NFC(given.Organisation)
	valid := []*Formula{
		truth(id != "" && utf8.ValidString(id) && utf8.ValidString(organisation)),
		b.declaresAll(policy, "subject", policy.Subject, given.Attributes, false),
	}
	var user *model.User
	if organisation == "" || organisation == policy.Site {
		user = policy.Users[id]
		valid = append(valid, truth(user != nil || !policy.Settings.RefuseUnlisted || strings.HasPrefix(id, spiffePrefix)))
	}
	var roles []*model.Role
	var listed map[int]ref.Val
	if user != nil {
		organisation, roles, listed, valid = policy.Site, user.Roles, user.Attributes, append(valid, truth(user.Fault == ""))
	}
	for _, name := range given.Roles {
		if role := policy.Roles[text.NFC(name)]; user == nil && role != nil && (!role.Local || organisation == policy.Site) {
			roles = append(roles, role)
		}
	}
	held := withInherited(roles)
	p := &person{holds: func(role string) *Formula { return truth(held[role]) }, slots: map[int]value{
		model.SlotSubjectID: always(textTerm(id)), model.SlotOrganisation: always(textTerm(organisation)),
		model.SlotRoles: known(expr.NewList(b.texts(slices.Collect(maps.Keys(held))).values)),
	}}
	byName := normalNames(given.Attributes)
	for _, a := range policy.Subject.List {
		v, fits := known(listed[a.Slot]), True
		if v == nil {
			v, fits = b.bindAttribute(policy, a, byName[a.Field], false)
		}
		p.slots[a.Slot], valid = v, append(valid, fits)
	}
	p.valid = b.And(valid...)
	return p
}

const spiffePrefix = "spiffe://"

// IsPerson is true where an open subject's id is no SPIFFE id.
func (b *Builder) IsPerson() *Formula {
	return b.test(StartsWith, b.variable("subject.id", expr.String), textTerm(spiffePrefix)).Not()
}

func withInherited(roles []*model.Role) map[string]bool {
	held := map[string]bool{}
	for due := slices.Clone(roles); len(due) > 0; due = due[1:] {
		if !held[due[0].Name] {
			held[due[0].Name], due = true, append(due, due[0].Inherits...)
		}
	}
	return held
}

// anyone is a subject with an open id. If they speak, their request may give any roles and
// attributes. One who does not is a grant's giver, who must be in the directory.
func (b *Builder) anyone(policy *Policy, id, organisation *Term, speaks bool) *person {
	d := newDirectory(policy.Policy)
	site := textTerm(policy.Site)
	mayBeListed := b.among(organisation, b.texts([]string{"", policy.Site}))
	isOneOf := func(ids []string) *Formula { return b.And(b.among(id, b.texts(ids)), mayBeListed) }
	isUser := isOneOf(d.ids)
	valid := []*Formula{b.equal(id, textTerm("")).Not(), isOneOf(d.faulty).Not(), b.Or(truth(speaks), isUser)}
	if policy.Settings.RefuseUnlisted {
		valid = append(valid, b.Or(mayBeListed.Not(), isUser, b.test(StartsWith, id, textTerm(spiffePrefix))))
	}
	p := &person{roleNames: append([]string{}, slices.Sorted(maps.Keys(policy.Roles))...), slots: map[int]value{
		model.SlotSubjectID:    always(id),
		model.SlotOrganisation: b.merged(append(b.only(isUser, always(site)), b.only(isUser.Not(), always(organisation))...)),
	}}
	held := map[string]*Formula{}
	p.holds = func(role string) *Formula {
		if held[role] == nil && policy.Roles[role] != nil {
			var users []string
			var claims []*Formula
			for _, name := range reachable([]string{role}, d.heirs) {
				users = append(users, d.holders[name]...)
				counts := b.Or(truth(!policy.Roles[name].Local), b.equal(organisation, site))
				claims = append(claims, b.And(truth(speaks), b.test(Claims, textTerm(name)), counts))
			}
			held[role] = b.Or(isOneOf(users), b.And(isUser.Not(), b.Or(claims...)))
		}
		return cmp.Or(held[role], False)
	}
	p.slots[model.SlotRoles] = always(b.rolesTerm(policy, d, id))
	for _, a := range policy.Subject.List {
		stated, byValue := d.byValue(b, a.Slot)
		unstated := isOneOf(stated).Not()
		v, fits := b.bindAttribute(policy, a, nil, speaks)
		v = b.only(unstated, v)
		for _, group := range byValue {
			v = append(v, b.only(isOneOf(group.ids), known(group.value))...)
		}
		p.slots[a.Slot], valid = b.merged(v), append(valid, b.Or(unstated.Not(), fits))
	}
	p.valid = b.And(append(valid, b.declaresAll(policy, "subject", policy.Subject, nil, speaks))...)
	return p
}

// rolesTerm stands for open roles where they are read as a list in order. Two policies share
// it only if they give everyone the same ones.
func (b *Builder) rolesTerm(policy *Policy, d directory, id *Term) *Term {
	key := []string{policy.Site, hashOf(d.ids...)}
	for _, name := range slices.Sorted(maps.Keys(policy.Roles)) {
		key = append(key, name, strconv.FormatBool(policy.Roles[name].Local), hashOf(d.heirs[name]...), hashOf(d.holders[name]...))
	}
	variable := &expr.Variable{Root: "subject", Field: "roles", Type: expr.ListOf(expr.String)}
	return b.term(Term{Form: Opaque, Type: variable.Type, Args: []*Term{id}, Source: expr.Read(variable, diag.Span{})}, hashOf(key...))
}

// directory is a policy's users and roles, by what they have. Its lists are in order.
type directory struct {
	users       map[string]*model.User
	ids, faulty []string
	// holders are the users whose entries name each role, and heirs the roles that name it in inherits.
	holders, heirs map[string][]string
}

func newDirectory(policy *model.Policy) directory {
	d := directory{users: policy.Users, ids: slices.Sorted(maps.Keys(policy.Users)), holders: map[string][]string{}, heirs: map[string][]string{}}
	for _, id := range d.ids {
		if d.users[id].Fault != "" {
			d.faulty = append(d.faulty, id)
		}
		for _, role := range d.users[id].Roles {
			d.holders[role.Name] = append(d.holders[role.Name], id)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(policy.Roles)) {
		for _, inherited := range policy.Roles[name].Inherits {
			d.heirs[inherited.Name] = append(d.heirs[inherited.Name], name)
		}
	}
	return d
}

// sharers are the users who have one value for an attribute.
type sharers struct {
	value ref.Val
	ids   []string
}

// byValue returns the users whose entries state an attribute, and the same users by its value.
func (d directory) byValue(b *Builder, slot int) (stated []string, groups []*sharers) {
	byDigest := map[string]*sharers{}
	for _, id := range d.ids {
		v := d.users[id].Attributes[slot]
		if v == nil {
			continue
		}
		digest := b.digest(v)
		if byDigest[digest] == nil {
			byDigest[digest] = &sharers{value: v}
			groups = append(groups, byDigest[digest])
		}
		stated, byDigest[digest].ids = append(stated, id), append(byDigest[digest].ids, id)
	}
	return stated, groups
}
