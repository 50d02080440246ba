package audit

import (
	"slices"
	"strings"
)

// Ward gives no meaning to a policy's names. The exports and the report go by what such names usually mean.

// plainName makes "Break-Glass" and "break_glass" alike.
func plainName(name string) string { return strings.ToLower(separators.Replace(name)) }

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// Purpose is the request's context.purpose, or "".
func (r *Record) Purpose() string { return r.contextText("purpose") }

// Justification is the request's context.justification, or "".
func (r *Record) Justification() string { return r.contextText("justification") }

func (r *Record) contextText(name string) string {
	if r.Request == nil {
		return ""
	}
	value, _ := r.Request.Context[name].(string)
	return value
}

// IsEmergency reports whether the record is of a decision for which an emergency was claimed:
// its purpose says so, or a permit that is named for breaking glass allowed it.
func (r *Record) IsEmergency() bool {
	if r.Decision == nil {
		return false
	}
	return slices.Contains([]string{"emergency", "breakglass", "etreat", "btg"}, plainName(r.Purpose())) ||
		r.Decision.Allowed && strings.Contains(plainName(r.Decision.Rule), "breakglass")
}

// Action is what an operation does to a resource, by FHIR's code for it.
type Action string

// The actions.
const (
	ActionCreate Action = "C"
	ActionRead   Action = "R"
	ActionUpdate Action = "U"
	ActionDelete Action = "D"
	ActionOther  Action = "E"
)

// ActionOf goes by an operation's name.
func ActionOf(operation string) Action {
	switch plainName(operation) {
	case "create", "add", "insert":
		return ActionCreate
	case "read", "view", "get":
		return ActionRead
	case "update", "write", "edit", "amend", "modify":
		return ActionUpdate
	case "delete", "remove", "erase":
		return ActionDelete
	}
	return ActionOther
}
