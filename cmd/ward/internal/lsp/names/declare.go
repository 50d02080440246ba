package names

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// scope is what one layer sees. A site's starts from a copy of the global one's.
type scope struct {
	*Index
	site string

	roles, resourceTypes, subject, context, locals, types, hierarchies, functionRoles, sets table
	// users and rules are only the layer's own. The rules are by their set.
	users table
	rules map[string]table

	resourceByName map[string]*resource
	// settings holds those of rules, by the resource types that they name.
	settings map[string]*setting
	// roleName and typeName are the shapes of strings that name one.
	roleName, typeName *shape
}

// resource is a resource type. Its tables come to include what it inherits.
type resource struct {
	*Symbol
	attributes, operations table
	parents                []*resource
	hasInherited           bool
}

func (x *Index) newScope(site string, outer *scope) *scope {
	copyOf := func(from table) table {
		to := table{}
		maps.Copy(to, from)
		return to
	}
	s := &scope{
		Index: x, site: site, roles: copyOf(outer.roles), resourceTypes: copyOf(outer.resourceTypes), subject: copyOf(outer.subject),
		context: copyOf(outer.context), locals: copyOf(outer.locals), types: copyOf(outer.types), hierarchies: copyOf(outer.hierarchies),
		functionRoles: copyOf(outer.functionRoles), sets: copyOf(outer.sets),
		users: table{}, rules: map[string]table{}, resourceByName: map[string]*resource{}, settings: map[string]*setting{},
	}
	maps.Copy(s.resourceByName, outer.resourceByName)
	s.roleName, s.typeName = &shape{names: s.roles}, &shape{names: s.resourceTypes}
	return s
}

// add declares a name. If the table has it already, this is a further declaration of that symbol.
func (s *scope) add(to table, kind Kind, m *Mention) *Symbol {
	if len(to[m.Name]) == 0 {
		to.add(&Symbol{Kind: kind, Name: m.Name, Site: s.site, peers: to})
	}
	m.Declares = to[m.Name][0]
	m.standsFor(m.Declares)
	return m.Declares
}

func (s *scope) addBlock(to table, kind Kind, block *syntax.Block) *Symbol {
	symbol := s.add(to, kind, s.labelMention(block))
	if description := block.Value("description"); description != nil && description.Kind == syntax.String {
		symbol.Description = description.Text
	}
	return symbol
}

// addNamed declares the entries of a block of locals, types or fixtures.
func (s *scope) addNamed(to table, kind Kind, block *syntax.Block) {
	for _, entry := range block.Attributes {
		symbol := s.add(to, kind, s.mention(entry.Span, entry.Name, Identifier))
		if symbol.written == nil {
			symbol.Title, symbol.written = string(kind)+"."+entry.Name, entry.Value
		}
	}
}

func (s *scope) later(work func()) { s.afterDeclarations = append(s.afterDeclarations, work) }

func (s *scope) declare(chunks []*draft.Chunk) {
	var blocks []*syntax.Block
	for _, chunk := range chunks {
		blocks = append(blocks, chunk.Readable().Blocks...)
		for _, set := range chunk.Readable().Sets {
			s.addBlock(s.sets, Set, set.Block)
		}
	}
	for _, block := range blocks {
		if block.Type == "types" {
			s.addNamed(s.types, Type, block)
		}
	}
	for _, same := range s.types {
		s.namedType(same[0])
	}
	for _, block := range blocks {
		s.declareBlock(block)
	}
	for _, block := range blocks {
		if block.Type == "resource" {
			s.findParents(block)
		}
	}
	for _, r := range s.resourceByName {
		r.inherit()
	}
	for _, block := range blocks {
		s.later(func() { s.resolveDeclaration(block) })
	}
}

func (s *scope) declareBlock(block *syntax.Block) {
	switch block.Type {
	case "role":
		s.addBlock(s.roles, Role, block)
	case "function_role":
		s.addBlock(s.functionRoles, FunctionRole, block)
	case "locals":
		s.addNamed(s.locals, Local, block)
	case "subject":
		s.addFields(s.subject, Attribute, "subject.", block.Value("attributes"))
	case "context":
		s.addFields(s.context, Attribute, "context.", block.Value("attributes"))
	case "hierarchy":
		hierarchy := s.addBlock(s.hierarchies, Hierarchy, block)
		hierarchy.Title = "hierarchy." + block.Label
		if hierarchy.value == nil {
			hierarchy.value = &shape{names: table{}}
		}
	case "resource":
		symbol, r := s.addBlock(s.resourceTypes, Resource, block), s.resourceByName[block.Label]
		if r == nil {
			r = &resource{Symbol: symbol, attributes: table{}, operations: table{}}
			s.resourceByName[r.Name], s.resources = r, append(s.resources, r)
		}
		s.addFields(r.attributes, Attribute, "resource.", block.Value("attributes"))
		for _, operation := range block.Blocks {
			declared := s.addBlock(r.operations, Operation, operation)
			if level := operation.Value("level"); level != nil {
				declared.Detail = "level = " + level.Span.Text()
			}
		}
	}
}

func (s *scope) findParents(block *syntax.Block) {
	list, heir := block.Value("inherits"), s.resourceByName[block.Label]
	if list == nil {
		return
	}
	for _, name := range list.Args {
		if parent := s.resourceByName[name.Text]; parent != nil {
			heir.parents = append(heir.parents, parent)
		}
	}
}

func (r *resource) inherit() {
	if r.hasInherited {
		return
	}
	r.hasInherited = true
	for _, parent := range r.parents {
		parent.inherit()
		r.attributes.addAll(parent.attributes)
		r.operations.addAll(parent.operations)
	}
}

// addFields declares the entries of { name = TYPE }.
func (s *scope) addFields(to table, kind Kind, prefix string, object *syntax.Expr) {
	if object == nil || object.Kind != syntax.Object {
		return
	}
	for entry := range object.Entries() {
		symbol := s.add(to, kind, s.stringMention(entry.Span, entry.Name))
		symbol.Title, symbol.Detail, symbol.value = prefix+entry.Name, entry.Value.Span.Text(), s.typeShape(entry.Value)
	}
}

func (s *scope) namedType(named *Symbol) *shape {
	if !s.evaluated[named] && s.depth < maxDepth {
		s.evaluated[named] = true
		s.depth++
		named.Detail, named.value = named.written.Span.Text(), s.typeShape(named.written)
		s.depth--
	}
	return named.value
}

// typeShape reads a type, and declares its members and fields.
func (s *scope) typeShape(e *syntax.Expr) *shape {
	switch {
	case e.Kind == syntax.Name && e.Text == Cursor:
		s.offer(words(Builtin, append(slices.Collect(maps.Keys(grammar.ScalarTypes)), "type")...), false)
		s.offer(words(Function, grammar.TypeFunctions...), false)
	case e.Kind == syntax.Name && e.Text == "string":
		return anyString
	case e.Kind == syntax.Field && e.Args[0].Text == "type":
		s.refer(s.fieldMention(e), s.types)
		if named := s.types[e.Text]; len(named) > 0 {
			return s.namedType(named[0])
		}
	case e.Kind != syntax.Call || len(e.Args) == 0:
	case e.Text == "enum":
		members, detail := table{}, text.Shorten(e.Span.Text(), 200)
		for _, member := range e.Args {
			if member.Kind == syntax.String {
				s.add(members, Member, s.stringMention(member.Span, member.Text)).Detail = detail
			}
		}
		return &shape{names: members}
	case e.Text == "object":
		fields := table{}
		s.addFields(fields, Field, "", e.Args[0])
		return &shape{fields: fields}
	case e.Text == "list" || e.Text == "map":
		return &shape{item: s.typeShape(e.Args[0]), isMap: e.Text == "map"}
	case e.Text == "optional":
		declared := s.typeShape(e.Args[0])
		if len(e.Args) > 1 {
			s.later(func() { s.noResource().expect(e.Args[1], declared) })
		}
		return declared
	}
	return nil
}

// declareRulesAndUsers is put off until a chunk's are needed.
func (x *Index) declareRulesAndUsers(chunk *draft.Chunk) {
	if x.declared[chunk] {
		return
	}
	x.declared[chunk] = true
	s, content := x.scopeOf(chunk.Site), chunk.Readable()
	for block := range content.Users.Blocks(chunk.Source) {
		s.addBlock(s.users, User, block)
	}
	for _, set := range content.Sets {
		if s.rules[set.Label] == nil {
			s.rules[set.Label] = table{}
		}
		for block := range set.Rules.Blocks(chunk.Source) {
			rule := s.addBlock(s.rules[set.Label], Rule, block)
			rule.Title, rule.Detail, rule.Header = s.layerName()+"/"+set.Label+"/"+block.Label, block.Type, block.Span
			if action := block.Value("action"); action != nil && action.Kind == syntax.String {
				x.obligations[action.Text] = append(x.obligations[action.Text], nil)
			}
		}
	}
}

// layerName is the first part of a rule's id.
func (s *scope) layerName() string {
	if s.site == "" {
		return "global"
	}
	return "local"
}
