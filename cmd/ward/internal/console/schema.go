package console

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	usersShown = 50
	// fieldsShown bounds those of one attribute, since named types can multiply them. The page
	// takes as JSON an object whose fields it is not told.
	fieldsShown = 200
)

// schema is the declarations from which the page makes its form.
type schema struct {
	Roles     []string       `json:"roles,omitempty"`
	Sets      []string       `json:"sets,omitempty"`
	Subject   []attribute    `json:"subject,omitempty"`
	Context   []attribute    `json:"context,omitempty"`
	Resources []resourceType `json:"resources,omitempty"`
}

type resourceType struct {
	Type       string      `json:"type"`
	Inherits   []string    `json:"inherits,omitempty"`
	Operations []string    `json:"operations,omitempty"`
	Attributes []attribute `json:"attributes,omitempty"`
}

type attribute struct {
	Name     string    `json:"name"`
	Type     valueType `json:"type"`
	Optional bool      `json:"optional,omitempty"`
	Default  any       `json:"default,omitempty"`
}

type valueType struct {
	Kind    string      `json:"kind"`
	Members []string    `json:"members,omitempty"`
	Item    *valueType  `json:"item,omitempty"`
	Fields  []attribute `json:"fields,omitempty"`
}

func (c *Console) schema(ctx context.Context, in choice) (*schema, error) {
	policy, err := c.policy(ctx, in)
	if err != nil {
		return nil, err
	}
	p := policy.Compiled()
	out := &schema{Roles: names(p.Roles), Sets: names(p.Sets), Subject: attributes(p.Subject), Context: attributes(p.Context)}
	for _, name := range names(p.Resources) {
		declared := p.Resources[name]
		one := resourceType{Type: name, Operations: names(declared.Operations), Attributes: attributes(declared.Attributes)}
		for _, parent := range declared.Inherits {
			one.Inherits = append(one.Inherits, parent.Type)
		}
		out.Resources = append(out.Resources, one)
	}
	return out, nil
}

func names[V any](declared map[string]V) []string { return slices.Sorted(maps.Keys(declared)) }

func attributes(declared model.Attributes) (out []attribute) {
	for _, a := range declared.List {
		fieldsLeft := fieldsShown
		out = append(out, attributeOf(&expr.Field{Name: a.Field, Type: a.Type, Optional: a.Optional, Default: a.Default}, &fieldsLeft))
	}
	return out
}

func attributeOf(field *expr.Field, fieldsLeft *int) attribute {
	out := attribute{Name: field.Name, Type: typeOf(field.Type, fieldsLeft), Optional: field.Optional}
	if field.Default != nil {
		out.Default = expr.Plain(field.Default)
	}
	return out
}

func typeOf(t *expr.Type, fieldsLeft *int) valueType {
	out := valueType{Kind: t.Kind.String()}
	switch {
	case t.Enum != nil:
		out.Kind, out.Members = "enum", t.Enum.Members()
	case t.Item != nil:
		out.Item = new(typeOf(t.Item, fieldsLeft))
	case t.Object != nil && len(t.Object.Fields) <= *fieldsLeft:
		*fieldsLeft -= len(t.Object.Fields)
		for _, field := range t.Object.Fields {
			out.Fields = append(out.Fields, attributeOf(field, fieldsLeft))
		}
	}
	return out
}

// user is an entry of a directory, as the subject of a request.
type user struct {
	ID           string         `json:"id"`
	Organisation string         `json:"organisation"`
	Roles        []string       `json:"roles,omitempty"`
	Attributes   map[string]any `json:"attributes,omitempty"`
}

type userQuery struct {
	choice
	Text string
}

// users returns a few whose ids hold the text, from every directory: an exact match first,
// and then the chosen site's.
func (c *Console) users(ctx context.Context, in userQuery) ([]user, error) {
	b, err := c.sound(ctx, in.Edits)
	if err != nil {
		return nil, err
	}
	type match struct {
		*model.User
		policy *model.Policy
		rank   int
	}
	var matches []match
	exact := text.NFC(in.Text)
	part := strings.ToLower(exact)
	for site, policy := range b.policies {
		for id, u := range policy.Compiled().Users {
			if !strings.Contains(strings.ToLower(id), part) {
				continue
			}
			m := match{User: u, policy: policy.Compiled()}
			if id != exact {
				m.rank += 2
			}
			if site != in.Site {
				m.rank++
			}
			matches = append(matches, m)
		}
	}
	slices.SortFunc(matches, func(a, b match) int {
		return cmp.Or(a.rank-b.rank, strings.Compare(a.ID, b.ID), strings.Compare(a.policy.Site, b.policy.Site))
	})
	out := []user{}
	for _, m := range matches[:min(len(matches), usersShown)] {
		out = append(out, userOf(m.policy, m.User))
	}
	return out, nil
}

func userOf(policy *model.Policy, u *model.User) user {
	out := user{ID: u.ID, Organisation: policy.Site, Attributes: map[string]any{}}
	for _, role := range u.Roles {
		out.Roles = append(out.Roles, role.Name)
	}
	for _, a := range policy.Subject.List {
		if value := u.Attributes[a.Slot]; value != nil {
			out.Attributes[a.Field] = expr.Plain(value)
		}
	}
	return out
}
