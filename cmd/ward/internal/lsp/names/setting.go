package names

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/grammar"
)

// setting is where an expression stands: in a layer, and under some resource types.
type setting struct {
	*scope
	// attributes are those of the resource that can be read.
	attributes table
	operation  *shape
	// top holds the names that stand alone, and callable the functions.
	top, callable table
	// values holds those of the locals, which may differ with the resource type.
	values map[*Symbol]*shape
	// variables are those of the loops around the expression.
	variables []*Symbol
}

func (s *scope) noResource() *setting { return s.settingFor(nil) }

// anyResource is for a local that nothing uses, which may read the attributes of any type.
func (s *scope) anyResource() *setting {
	const key = "*" // No type has this name.
	if s.settings[key] == nil {
		attributes := table{}
		for _, r := range s.resourceByName {
			attributes.addAll(r.attributes)
		}
		s.settings[key] = s.newSetting(attributes, s.noResource().operation)
	}
	return s.settings[key]
}

// settingFor is for a rule that names these resource types.
func (s *scope) settingFor(typeNames []string) *setting {
	key := strings.Join(typeNames, "\n")
	if s.settings[key] != nil {
		return s.settings[key]
	}
	var named []*resource
	attributes, operations := table{}, table{}
	for _, name := range typeNames {
		if r := s.resourceByName[name]; r != nil {
			named = append(named, r)
			attributes.addAll(r.attributes)
		}
	}
	maps.DeleteFunc(attributes, func(name string, _ []*Symbol) bool {
		return slices.ContainsFunc(named, func(r *resource) bool { return len(r.attributes[name]) == 0 })
	})
	// A global rule also covers the types that sites add.
	covered := map[*resource]bool{}
	for _, r := range s.resources {
		if (s.site == "" || r.Site == "" || r.Site == s.site) && (len(named) == 0 || r.isOrInherits(named, covered)) {
			operations.addAll(r.operations)
		}
	}
	s.settings[key] = s.newSetting(attributes, &shape{names: operations})
	return s.settings[key]
}

// isOrInherits keeps its answers in known, which also ends a cycle.
func (r *resource) isOrInherits(named []*resource, known map[*resource]bool) bool {
	if _, asked := known[r]; !asked {
		known[r] = false
		known[r] = slices.Contains(named, r) || slices.ContainsFunc(r.parents, func(parent *resource) bool { return parent.isOrInherits(named, known) })
	}
	return known[r]
}

func (s *scope) newSetting(attributes table, operation *shape) *setting {
	in := &setting{scope: s, attributes: attributes, operation: operation, callable: s.functions, values: map[*Symbol]*shape{}}
	builtinValues := map[string]*shape{"subject.roles": listOf(s.roleName), "resource.type": s.typeName, "operation": operation, "level": nil, "now": nil}
	builtins := func(root string) table {
		fields := words(Builtin, grammar.BuiltinFields[root]...)
		for name, same := range fields {
			title := strings.TrimPrefix(root+"."+name, ".")
			value, isSpecial := builtinValues[title]
			if !isSpecial {
				value = anyString
			}
			same[0].Title, same[0].value = title, value
		}
		return fields
	}
	in.top = builtins("")
	in.top.addAll(words(Builtin, grammar.Keywords...))
	declared := map[string]table{"subject": s.subject, "context": s.context, "resource": attributes, "local": s.locals, "hierarchy": s.hierarchies}
	for _, root := range grammar.Roots {
		fields := declared[root]
		if len(grammar.BuiltinFields[root]) > 0 {
			fields = builtins(root)
			fields.addAll(declared[root])
		}
		in.top.add(&Symbol{Kind: Builtin, Name: root, value: &shape{fields: fields}})
	}
	return in
}
