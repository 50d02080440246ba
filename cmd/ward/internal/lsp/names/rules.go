package names

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// resolveDeclaration finds the mentions in the values of a block that is neither a set nor a user.
func (s *scope) resolveDeclaration(block *syntax.Block) {
	in := s.noResource()
	switch block.Type {
	case "locals", "types":
		return
	case "resource":
		in = s.settingFor([]string{block.Label})
	}
	for _, attribute := range block.Attributes {
		switch e := attribute.Value; attribute.Name {
		case "attributes":
		case "inherits":
			if block.Type == "role" {
				in.expect(e, listOf(s.roleName))
			} else {
				in.expect(e, listOf(s.typeName))
			}
		case "needs":
			for _, key := range in.evaluate(e).entries() {
				s.refer(key.mention(), s.resourceTypes)
				if r := s.resourceByName[key.Name]; r != nil {
					s.meet(key.value, listOf(&shape{names: r.operations}), e.Span)
				}
			}
		case "parents":
			s.declareMembers(s.hierarchies[block.Label][0], in.evaluate(e))
		case "columns":
			columns := words(Builtin, "id", "roles")
			columns.addAll(s.subject)
			for _, key := range in.evaluate(e).entries() {
				s.refer(key.mention(), columns)
			}
		case "unlogged":
			for _, path := range in.evaluate(e).items().literals() {
				s.resolvePath(path)
			}
		case "undeclared_attributes", "unlisted_people":
			in.expect(e, &shape{names: words(Builtin, grammar.SettingChoices...)})
		default:
			in.evaluate(e)
		}
	}
	for _, operation := range block.Blocks {
		for _, attribute := range operation.Attributes {
			in.evaluate(attribute.Value)
		}
	}
}

// declareMembers reads a hierarchy's parents. A member is declared by its key, or else where it is first a parent.
func (s *scope) declareMembers(hierarchy *Symbol, parents *shape) {
	members, keys := hierarchy.value.names, parents.entries()
	for _, key := range keys {
		s.add(members, HierarchyMember, key.mention())
	}
	for _, key := range keys {
		for _, parent := range either(key.value, key.value.items()).literals() {
			if len(members[parent.Name]) == 0 && parent.Name != Cursor {
				s.add(members, HierarchyMember, parent)
			}
			s.refer(parent, members)
		}
	}
}

// resolvePath reads a string such as "resource.patient.name".
func (s *scope) resolvePath(path *Mention) {
	roots := map[string]table{"subject": s.subject, "context": s.context, "resource": s.anyResource().attributes}
	if path.Name == Cursor {
		for _, root := range slices.Sorted(maps.Keys(roots)) {
			for name := range roots[root] {
				s.offer(words(Attribute, root+"."+name), path.Form == Identifier)
			}
		}
		return
	}
	parts := s.split(path, ".")
	value := &shape{fields: roots[parts[0].Name]}
	for _, name := range parts[1:] {
		for inner := value.items(); inner != nil; inner = inner.items() {
			value = either(value, inner)
		}
		value = s.selectField(value, name)
	}
}

func (x *Index) resolveRules(chunk *draft.Chunk) {
	x.declareRulesAndUsers(chunk)
	s, content := x.scopeOf(chunk.Site), chunk.Readable()
	for user := range content.Users.Blocks(chunk.Source) {
		wanted := map[string]*shape{"roles": listOf(s.roleName), "attributes": {fields: s.subject}}
		for _, attribute := range user.Attributes {
			s.noResource().expect(attribute.Value, wanted[attribute.Name])
		}
	}
	for _, set := range content.Sets {
		s.noResource().evaluate(set.Value("description"))
		for rule := range set.Rules.Blocks(chunk.Source) {
			s.resolveRule(rule)
		}
	}
}

// resolveRule is for an invariant too.
func (s *scope) resolveRule(block *syntax.Block) {
	var typeNames []string
	if e := block.Value("resource"); e != nil {
		value := s.noResource().evaluate(e)
		named := either(value, value.items())
		s.meet(named, s.typeName, e.Span)
		for _, name := range named.literals() {
			typeNames = append(typeNames, name.Name)
		}
	}
	in := s.settingFor(typeNames)
	for _, attribute := range block.Attributes {
		switch e := attribute.Value; attribute.Name {
		case "resource", "sites":
		case "roles":
			in.expect(e, listOf(s.roleName))
		case "operations":
			in.expect(e, listOf(in.operation))
		case "action":
			action := in.evaluate(e).text()
			s.obligations[action] = append(s.obligations[action], in.evaluate(block.Value("parameters")))
		default:
			in.evaluate(e)
		}
	}
}
