package compiler

import (
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// declareBuiltins types the names that every request has. Those that hold a
// declared name are enums, so that a misspelt literal is caught.
func (l *layer) declareBuiltins() {
	var operations []string
	for _, resource := range l.Resources {
		operations = append(operations, names(resource.Operations)...)
	}
	l.builtins = map[string]*expr.Variable{}
	for _, v := range []*expr.Variable{
		{Root: "subject", Field: "id", Slot: model.SlotSubjectID, Type: expr.String},
		{Root: "subject", Field: "organisation", Slot: model.SlotOrganisation, Type: expr.String},
		{Root: "subject", Field: "roles", Slot: model.SlotRoles, Type: expr.ListOf(expr.EnumOf(nounRole, names(l.Roles)))},
		{Root: "resource", Field: "type", Slot: model.SlotResourceType, Type: expr.EnumOf(nounResource, names(l.Resources))},
		{Root: "resource", Field: "id", Slot: model.SlotResourceID, Type: expr.String},
		{Root: "context", Field: "justification", Slot: model.SlotJustification, Type: expr.String},
		{Root: "site", Field: "id", Slot: model.SlotSite, Type: expr.String},
		{Field: "operation", Slot: model.SlotOperation, Type: expr.EnumOf("operation", operations)},
		{Field: "level", Slot: model.SlotLevel, Type: expr.Number, MayBeAbsent: true},
		{Field: "now", Slot: model.SlotNow, Type: expr.Timestamp},
	} {
		l.builtins[v.Name()] = v
	}
	l.builtins["subject.organization"] = l.builtins["subject.organisation"]
}
