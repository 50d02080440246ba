// Package model is a site's compiled policy: what package compiler makes and
// package pdp runs. Nothing in it changes once it is made.
package model

import (
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// The slots of the values that every request has. Attributes follow them.
const (
	SlotSubjectID = iota
	SlotOrganisation
	SlotRoles
	SlotResourceType
	SlotResourceID
	SlotJustification
	SlotOperation
	SlotLevel
	SlotNow
	SlotSite
	BuiltinSlots
)

// Policy is the global layer together with one site's.
type Policy struct {
	Site   string
	Source Source
	// Revision is the source's.
	Revision string
	Slots    int
	// ReadsRoles is set if some condition reads subject.roles as a list.
	ReadsRoles bool

	Roles         map[string]*Role
	Subject       Attributes
	Context       Attributes
	Resources     map[string]*Resource
	Users         map[string]*User
	FunctionRoles map[string]*FunctionRole
	Sets          map[string]bool
	Hierarchies   map[string]*Hierarchy
	Settings      Settings
	// Rules are in id order.
	Rules []*Rule
	// Tables are the CSV files among the source's.
	Tables []Table

	invariants []*Invariant
}

// Role is a declared role.
type Role struct {
	Name string
	Span diag.Span
	// Index numbers a policy's roles from 0.
	Index    int
	Inherits []*Role
	// Local is set for a site's own role, which only its own people can hold.
	Local bool
}

// Attribute is a declared attribute. Those of resource types share a slot if they have one name and type.
type Attribute struct {
	expr.Variable
	Span     diag.Span
	Optional bool
	Default  ref.Val
	// Local is set if a site's layer declares it.
	Local bool
}

// Attributes are the attributes of the subject, the context or a resource type.
type Attributes struct {
	// List is in the order of the names.
	List   []*Attribute
	ByName map[string]*Attribute
	// Shape is all of them as one object, as a request gives them. The context's has its justification too.
	Shape *expr.Type
}

// Names returns the attributes' names in order.
func (a Attributes) Names() []string {
	names := make([]string, len(a.List))
	for i, attribute := range a.List {
		names[i] = attribute.Field
	}
	return names
}

// Resource is a declared resource type.
type Resource struct {
	Type       string
	Span       diag.Span
	Attributes Attributes
	Operations map[string]*Operation
	// Inherits are the types that it names. The fields above, and About, include what they have.
	Inherits []*Resource
	// About gives whom a resource concerns. It is nil if the type does not say.
	About *About
}

// About is an expression that reads only the resource and the site.
type About struct {
	*eval.Program
	Span diag.Span
}

// Hierarchy is a declared one, with the members that the site has added.
type Hierarchy struct {
	// Variable is its slot, which holds it in every request.
	Variable *expr.Variable
	*expr.Hierarchy
	Span diag.Span
	// Open is set if a site may add members.
	Open bool
}

// Settings are those of both layers, of which the stricter holds.
type Settings struct {
	RefuseUndeclared, RefuseUnlisted bool
	// Unlogged are the attributes and fields that audit records leave out, in order, each as
	// its root and then its names: "resource", "patient", "name".
	Unlogged [][]string
}

// Operation is something that can be done to a resource.
type Operation struct {
	Name string
	Span diag.Span
	// Level is nil if the operation declares none.
	Level *eval.Program
}

// User is an entry of the site's directory.
type User struct {
	ID    string
	Span  diag.Span
	Roles []*Role
	// Attributes holds, by slot, the values that the directory knows.
	Attributes map[int]ref.Val
	// Fault is set if the user's row in a directory's file is bad, and says where. Such a user
	// has no roles and no attributes, and must be refused everything.
	Fault string
}

// Table is a CSV file that the policy was compiled from.
type Table struct {
	Path string
	// Directory is the name of the directory block that reads it, or "" if a hierarchy does.
	Directory     string
	Rows, BadRows int
}

// FunctionRole is all the access that playing a part takes.
type FunctionRole struct {
	Span diag.Span
	// Needs lists operations by resource type.
	Needs map[string][]string
}
