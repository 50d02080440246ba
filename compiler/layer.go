package compiler

import (
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// layer compiles one layer's files. A site's layer starts from a copy of the
// global one's declarations, so the global layer never sees a site's.
type layer struct {
	*compilation
	*model.Policy
	files []*syntax.File
	// global is nil in the global layer itself.
	global *layer

	locals map[string]*local
	// checkingLocals is the chain of locals being checked, for naming a cycle.
	checkingLocals []*local
	// computedValues counts those in the constants that its locals have computed.
	computedValues int
	// typesWith lists, by name, the resource types that have an attribute.
	typesWith map[string][]*model.Resource
	builtins  map[string]*expr.Variable
	// slots holds those of the attributes, by root, name and the signature of their type.
	slots map[[3]string]int
	types map[string]*namedType
	// resolvingTypes is the chain of named types being read, for naming a cycle.
	resolvingTypes []*namedType
	dueDefaults    []func()
	// dueHierarchies holds the blocks whose members have not been read yet, by name.
	dueHierarchies map[string]*syntax.Block
	// readingHierarchy names those whose members are being read.
	readingHierarchy []string
	// heirs lists, by name, the resource types that name one in their inherits.
	heirs map[string][]string
	// selections holds what rules select, by the names that they give.
	selections map[string]*selection
	schema     schema
	// uses collects references: first those of the declarations, and then those of each unit in turn.
	uses *usage
	// afterDeclarations holds work that may refer to any declaration.
	afterDeclarations []func()
	// maybeDeclared reports whether a name occurs in text that could not be read, and so may be declared there.
	maybeDeclared func(name string) bool
}

func (c *compilation) globalLayer() *layer {
	return &layer{
		compilation: c, files: c.folder.Global, locals: map[string]*local{},
		slots: map[[3]string]int{}, types: map[string]*namedType{}, uses: newUsage(),
		maybeDeclared: unreadWords(slices.Concat(c.folder.Global, c.folder.Misplaced)),
		Policy: &model.Policy{
			Slots: model.BuiltinSlots,
			Roles: map[string]*model.Role{}, Resources: map[string]*model.Resource{}, Users: map[string]*model.User{},
			FunctionRoles: map[string]*model.FunctionRole{}, Sets: map[string]bool{}, Hierarchies: map[string]*model.Hierarchy{},
			Subject: newAttributes(), Context: newAttributes(),
		},
	}
}

func (l *layer) siteLayer(id string) *layer {
	files := l.folder.Sites[id]
	return &layer{
		compilation: l.compilation, files: files, global: l, locals: maps.Clone(l.locals),
		slots: maps.Clone(l.slots), types: maps.Clone(l.types), uses: newUsage(),
		maybeDeclared: unreadWords(slices.Concat(l.files, files, l.folder.Misplaced)),
		Policy: &model.Policy{
			Site: id, Slots: l.Slots, ReadsRoles: l.ReadsRoles, Rules: l.Rules,
			Roles: maps.Clone(l.Roles), Resources: maps.Clone(l.Resources), Users: maps.Clone(l.Users),
			FunctionRoles: maps.Clone(l.FunctionRoles), Sets: maps.Clone(l.Sets), Hierarchies: maps.Clone(l.Hierarchies), Settings: l.Settings,
			Subject: cloneAttributes(l.Subject), Context: cloneAttributes(l.Context),
		},
	}
}

// compile declares every name before it reads any value, so that the order of
// files and blocks changes nothing.
func (l *layer) compile() {
	l.declareRoles()
	l.declareTypes()
	l.declareAttributes("subject", &l.Subject)
	l.declareAttributes("context", &l.Context)
	l.declareResources()
	l.declareBuiltins()
	l.declareHierarchies()
	l.declareLocals()
	l.settleDefaults()
	for _, work := range l.afterDeclarations {
		work()
	}
	l.declareFunctionRoles()
	l.readSettings()
	used, _ := l.uses.references(map[*usage]bool{}, math.MaxInt)
	l.markUsed(used)
	l.compileUnits()
}

func (l *layer) later(work func()) { l.afterDeclarations = append(l.afterDeclarations, work) }

// blocks yields this layer's own top-level blocks of one type.
func (l *layer) blocks(blockType string) iter.Seq[*syntax.Block] {
	return func(yield func(*syntax.Block) bool) {
		for _, file := range l.files {
			for _, block := range file.Blocks {
				if block.Type == blockType && !yield(block) {
					return
				}
			}
		}
	}
}

func (l *layer) declaresSomething() bool {
	return slices.ContainsFunc(l.files, func(file *syntax.File) bool { return !file.IsEmpty() })
}

// redeclared reports a second declaration of a name.
func (l *layer) redeclared(noun, name string, at, first diag.Span) {
	d := l.problems.Errorf(at, "%s %s is already declared at %s", noun, text.Quote(name), first)
	if l.global != nil && slices.ContainsFunc(l.global.files, func(f *syntax.File) bool { return f.Source == first.File }) {
		d.Hint = "a site may add declarations, but may not redeclare a global one"
	}
}

// namesOf puts off listing the names until they are wanted.
func namesOf[V any](declared map[string]V) func() []string {
	return func() []string { return names(declared) }
}

func names[V any](declared map[string]V) []string { return slices.Sorted(maps.Keys(declared)) }
