// Package whole describes all that a site decides by, for an evaluator that is not Ward.
// It is what "ward compile --json --whole" prints, and spec/whole.md specifies it.
package whole

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// version must rise with any change that an evaluator could not ignore and still decide rightly.
const version = 1

// Policy is the document. Its maps and lists are never nil.
type Policy struct {
	Version       int                            `json:"version"`
	Site          string                         `json:"site"`
	Revision      string                         `json:"revision"`
	Settings      settings                       `json:"settings"`
	Roles         map[string]role                `json:"roles"`
	Subject       map[string]field               `json:"subject"`
	Context       map[string]field               `json:"context"`
	Resources     map[string]resource            `json:"resources"`
	Hierarchies   map[string]map[string][]string `json:"hierarchies"`
	Directory     map[string]user                `json:"directory"`
	FunctionRoles map[string]functionRole        `json:"function_roles"`
	PolicySets    []string                       `json:"policy_sets"`
	Rules         []rule                         `json:"rules"`
}

type settings struct {
	UndeclaredAttributes string     `json:"undeclared_attributes"`
	UnlistedPeople       string     `json:"unlisted_people"`
	Unlogged             [][]string `json:"unlogged"`
}

type role struct {
	Inherits []string `json:"inherits"`
	Local    bool     `json:"local,omitempty"`
}

type resource struct {
	Inherits   []string             `json:"inherits"`
	Attributes map[string]field     `json:"attributes"`
	Operations map[string]operation `json:"operations"`
	AboutCEL   string               `json:"about_cel,omitempty"`
}

type operation struct {
	LevelCEL string `json:"level_cel,omitempty"`
}

type user struct {
	Roles      []string       `json:"roles"`
	Attributes map[string]any `json:"attributes"`
	Refused    bool           `json:"refused,omitempty"`
}

type functionRole struct {
	Needs map[string][]string `json:"needs"`
}

type rule struct {
	ID            string            `json:"id"`
	Kind          model.Kind        `json:"kind"`
	CEL           string            `json:"cel"`
	Mandatory     bool              `json:"mandatory,omitempty"`
	Delegable     bool              `json:"delegable,omitempty"`
	Local         bool              `json:"local,omitempty"`
	PolicySet     string            `json:"policy_set"`
	Message       string            `json:"message,omitempty"`
	Action        string            `json:"action,omitempty"`
	Parameters    access.Parameters `json:"parameters,omitzero"`
	ParametersCEL string            `json:"parameters_cel,omitempty"`
}

// Describe returns a site's document.
func Describe(p *model.Policy) Policy {
	return Policy{
		Version:       version,
		Site:          p.Site,
		Revision:      p.Revision,
		Settings:      describeSettings(p.Settings),
		Roles:         mapValues(p.Roles, func(r *model.Role) role { return role{roleNames(r.Inherits), r.Local} }),
		Subject:       describeAttributes(p.Subject),
		Context:       describeAttributes(p.Context),
		Resources:     mapValues(p.Resources, describeResource),
		Hierarchies:   mapValues(p.Hierarchies, describeHierarchy),
		Directory:     mapValues(p.Users, func(u *model.User) user { return describeUser(u, p.Subject) }),
		FunctionRoles: mapValues(p.FunctionRoles, func(r *model.FunctionRole) functionRole { return functionRole{r.Needs} }),
		PolicySets:    sorted(slices.Collect(maps.Keys(p.Sets))),
		Rules:         mapItems(p.Rules, describeRule),
	}
}

func describeSettings(s model.Settings) settings {
	described := settings{"ignore", "allow", append([][]string{}, s.Unlogged...)}
	if s.RefuseUndeclared {
		described.UndeclaredAttributes = "refuse"
	}
	if s.RefuseUnlisted {
		described.UnlistedPeople = "refuse"
	}
	return described
}

func describeResource(r *model.Resource) resource {
	described := resource{
		Inherits:   sorted(mapItems(r.Inherits, func(parent *model.Resource) string { return parent.Type })),
		Attributes: describeAttributes(r.Attributes),
		Operations: mapValues(r.Operations, func(o *model.Operation) operation {
			if o.Level == nil {
				return operation{}
			}
			return operation{o.Level.Source().CEL()}
		}),
	}
	if r.About != nil {
		described.AboutCEL = r.About.Source().CEL()
	}
	return described
}

// describeHierarchy gives every member its parents, those at the top too.
func describeHierarchy(h *model.Hierarchy) map[string][]string {
	parents := make(map[string][]string, len(h.Members))
	for _, member := range h.Members {
		parents[member] = sorted(h.Parents[member])
	}
	return parents
}

func describeUser(u *model.User, declared model.Attributes) user {
	described := user{Roles: roleNames(u.Roles), Attributes: map[string]any{}, Refused: u.Fault != ""}
	for _, attribute := range declared.List {
		if value := u.Attributes[attribute.Slot]; value != nil {
			described.Attributes[attribute.Field] = expr.Plain(value)
		}
	}
	return described
}

func describeRule(r *model.Rule) rule {
	described := rule{
		ID: r.ID, Kind: r.Kind, CEL: r.CEL(), Mandatory: r.Mandatory, Delegable: r.Delegable, Local: r.Local,
		PolicySet: r.Set, Message: r.Message, Action: r.Obligation.Action, Parameters: r.Obligation.Parameters,
	}
	if r.Parameters != nil {
		described.ParametersCEL = r.Parameters.Source().CEL()
	}
	return described
}

func roleNames(roles []*model.Role) []string {
	return sorted(mapItems(roles, func(r *model.Role) string { return r.Name }))
}

// sorted returns a copy, so that the order of blocks does not show in the document.
func sorted(names []string) []string {
	names = append([]string{}, names...)
	slices.Sort(names)
	return slices.Compact(names)
}

func mapValues[From, To any](entries map[string]From, convert func(From) To) map[string]To {
	converted := make(map[string]To, len(entries))
	for name, value := range entries {
		converted[name] = convert(value)
	}
	return converted
}

func mapItems[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
