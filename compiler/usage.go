package compiler

import (
	"maps"
	"slices"
)

// reference names a declaration in a way that outlasts an edit to the file that holds it.
type reference struct {
	noun, name string
	// owner is, for an attribute, "subject" or "context"; for one of a resource, its type.
	owner string
}

const (
	nounRole      = "role"
	nounResource  = "resource type"
	nounLocal     = "local"
	nounHierarchy = "hierarchy"
	// These are for a resource's attribute, and for any other or a built-in name.
	nounResourceAttribute = "resource attribute"
	nounVariable          = "variable"
)

// usage is what some expressions refer to.
type usage struct {
	direct map[reference]bool
	// through holds the usage of each local that they expand.
	through map[*usage]bool
}

func newUsage() *usage { return &usage{direct: map[reference]bool{}, through: map[*usage]bool{}} }

// references returns what u refers to, directly or through locals. It skips the locals in seen, and
// adds to seen those that it visits. If it meets more than most references, it returns nil and false.
func (u *usage) references(seen map[*usage]bool, most int) (_ []reference, whole bool) {
	found := map[reference]bool{}
	for due := []*usage{u}; len(due) > 0; due = due[1:] {
		most -= len(due[0].direct)
		if most < 0 {
			return nil, false
		}
		maps.Copy(found, due[0].direct)
		for inner := range due[0].through {
			if !seen[inner] {
				seen[inner], due = true, append(due, inner)
			}
		}
	}
	return slices.Collect(maps.Keys(found)), true
}

// markUsed spares declarations the warning that they are unused.
func (l *layer) markUsed(references []reference) {
	for _, r := range references {
		switch {
		case r.noun == nounRole:
			l.used[l.Roles[r.name].Span] = true
		case r.noun == nounResource:
			l.used[l.Resources[r.name].Span] = true
		case r.noun == nounLocal:
			l.used[l.locals[r.name].Span] = true
		case r.noun == nounHierarchy:
			l.used[l.Hierarchies[r.name].Span] = true
		case r.noun == nounResourceAttribute:
			l.used[l.Resources[r.owner].Attributes.ByName[r.name].Span] = true
		case r.owner == "subject" && r.name == "roles":
			l.ReadsRoles = true
		default:
			if attribute := l.attributesOf(r.owner).ByName[r.name]; attribute != nil {
				l.used[attribute.Span] = true
			}
		}
	}
}
