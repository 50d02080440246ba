// Package declared carries what a policy expects of a request to an agent that does not have the policy.
package declared

import (
	"fmt"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Policy is a policy's declarations. Its objects' fields say whether they have a default, but not which.
type Policy struct {
	Resources map[string]Resource
	// Context is an object, and has the justification too.
	Context    *expr.Type
	PolicySets []string
}

// Resource is a resource type.
type Resource struct {
	// Attributes is an object.
	Attributes *expr.Type
	// Operations gives each operation the actions that it may be obliged to, in order.
	Operations map[string][]string
}

// Encode returns a policy's declarations as the PDP sends them.
func Encode(policy *model.Policy) *wardv1.Declarations {
	table := typeTable{indexes: map[*expr.Type]uint32{}}
	message := &wardv1.Declarations{
		Resources:  map[string]*wardv1.DeclaredResource{},
		Context:    table.add(policy.Context.Shape),
		PolicySets: slices.Sorted(maps.Keys(policy.Sets)),
	}
	obligations := slices.DeleteFunc(slices.Clone(policy.Rules), func(rule *model.Rule) bool { return rule.Kind != model.Obligation })
	for name, resource := range policy.Resources {
		operations := map[string]*wardv1.DeclaredOperation{}
		for operation := range resource.Operations {
			operations[operation] = &wardv1.DeclaredOperation{Obligations: actionsOn(obligations, name, operation)}
		}
		message.Resources[name] = &wardv1.DeclaredResource{Attributes: table.add(resource.Attributes.Shape), Operations: operations}
	}
	message.Types = table.types
	return message
}

func actionsOn(obligations []*model.Rule, resourceType, operation string) []string {
	isOperation := func(item *expr.Node) bool {
		name, _ := item.Text()
		return name == operation
	}
	excludes := func(selector model.Selector) bool {
		return selector.Variable.Slot == model.SlotOperation && !slices.ContainsFunc(selector.Values.Args, isOperation)
	}
	actions := map[string]bool{}
	for _, rule := range obligations {
		if rule.Covers(resourceType) && !slices.ContainsFunc(rule.Selectors, excludes) {
			actions[rule.Obligation.Action] = true
		}
	}
	return slices.Sorted(maps.Keys(actions))
}

// typeTable holds each type once, since named types that were written out could double at every level.
type typeTable struct {
	types   []*wardv1.DeclaredType
	indexes map[*expr.Type]uint32
}

func (table *typeTable) add(t *expr.Type) uint32 {
	if index, known := table.indexes[t]; known {
		return index
	}
	message := &wardv1.DeclaredType{Kind: t.Kind.String()}
	switch {
	case t.Enum != nil:
		message.Members = t.Enum.Members()
	case t.Item != nil:
		message.Item = new(table.add(t.Item))
	case t.Object != nil:
		for _, field := range t.Object.Fields {
			message.Fields = append(message.Fields, &wardv1.DeclaredField{
				Name: field.Name, Type: table.add(field.Type), Optional: field.Optional, HasDefault: field.Optional && !field.MayBeAbsent,
			})
		}
	}
	table.indexes[t] = uint32(len(table.types))
	table.types = append(table.types, message)
	return table.indexes[t]
}

// Decode reads what [Encode] wrote.
func Decode(message *wardv1.Declarations) (*Policy, error) {
	var d decoder
	for _, t := range message.GetTypes() {
		d.types = append(d.types, d.decode(t))
	}
	policy := &Policy{Resources: map[string]Resource{}, Context: d.object(message.GetContext()), PolicySets: message.GetPolicySets()}
	for name, resource := range message.GetResources() {
		operations := map[string][]string{}
		for operation, declared := range resource.GetOperations() {
			operations[operation] = declared.GetObligations()
		}
		policy.Resources[name] = Resource{d.object(resource.GetAttributes()), operations}
	}
	if d.fault != nil {
		return nil, fmt.Errorf("the declarations make no sense: %w", d.fault)
	}
	return policy, nil
}

// decoder goes on after a fault, with a string in place of the type that it lacks.
type decoder struct {
	types []*expr.Type
	fault error
}

func (d *decoder) fail(format string, args ...any) *expr.Type {
	d.fault = fmt.Errorf(format, args...)
	return expr.String
}

func (d *decoder) at(index uint32) *expr.Type {
	if uint64(index) >= uint64(len(d.types)) {
		return d.fail("type %d is used before it is given", index)
	}
	return d.types[index]
}

func (d *decoder) object(index uint32) *expr.Type {
	if d.at(index).Kind != expr.KindObject {
		return d.fail("type %d is not an object", index)
	}
	return d.at(index)
}

func (d *decoder) decode(message *wardv1.DeclaredType) *expr.Type {
	switch message.GetKind() {
	case expr.KindList.String():
		return expr.ListOf(d.at(message.GetItem()))
	case expr.KindMap.String():
		return expr.MapOf(d.at(message.GetItem()))
	case expr.KindObject.String():
		var fields []*expr.Field
		for _, field := range message.GetFields() {
			fields = append(fields, &expr.Field{
				Name: field.GetName(), Type: d.at(field.GetType()), Optional: field.GetOptional(), MayBeAbsent: field.GetOptional() && !field.GetHasDefault(),
			})
		}
		return expr.ObjectOf(fields)
	}
	if len(message.GetMembers()) > 0 {
		return expr.EnumOf("member", message.GetMembers())
	}
	for _, t := range []*expr.Type{expr.String, expr.Number, expr.Bool, expr.Timestamp, expr.Duration, expr.Date} {
		if t.Kind.String() == message.GetKind() {
			return t
		}
	}
	return d.fail("this release does not know the type %q", message.GetKind())
}
