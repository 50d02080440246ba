// Package compiler type-checks a policy folder and turns its conditions into
// checked CEL, for package pdp to run.
package compiler

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/inspect"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Policy is one site's compiled policy, to be handed to pdp.New.
type Policy = model.Policy

// Compile returns the policy of each site in the folder, by site id, with every
// error and warning in source order. If there is any error, the map is nil.
func Compile(folder *dsl.Folder) (map[string]*Policy, dsl.Diagnostics) {
	policies, diagnostics, _ := CompileContext(context.Background(), folder) // It fails only if the context ends.
	return policies, diagnostics
}

// CompileContext is [Compile] for a caller that may lose interest. Once ctx has ended it stops
// between files, and returns only the context's error.
func CompileContext(ctx context.Context, folder *dsl.Folder) (map[string]*Policy, dsl.Diagnostics, error) {
	c := &compilation{
		ctx:          ctx,
		findings:     inspect.From(ctx),
		folder:       folder,
		problems:     slices.Clone(folder.Diagnostics),
		pool:         expr.NewPool(),
		variables:    map[*model.Attribute]*expr.Variable{},
		programs:     map[*expr.Node]*eval.Program{},
		ownPrograms:  map[string]sharedProgram{},
		keyPositions: map[*expr.Node]map[string]int{},
		loopValues:   map[*expr.Node]bool{},
		objectSizes:  map[*expr.Object]typeSize{},
		tables:       map[string]*table{},
		used:         map[diag.Span]bool{},
		checkedLists: map[listCheck]bool{},
		starred:      map[*expr.Node][]*expr.Node{},
		guards:       guardMemo{map[*expr.Node][]*expr.Node{}, map[outcome]optionalSet{}},
	}
	global := c.globalLayer()
	global.compile()
	layers := []*layer{global}
	for _, id := range folder.SiteIDs() {
		if ctx.Err() != nil {
			break
		}
		site := global.siteLayer(id)
		site.compile()
		layers = append(layers, site)
	}
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	c.compileInvariants(global, layers[1:])
	c.reportLayers(layers)
	c.refuseEmpty(layers)
	if c.problems.HasErrors() {
		return nil, c.problems.Sorted(), nil
	}
	c.warnUnused(layers)

	policies := map[string]*Policy{}
	for _, site := range layers[1:] {
		site.Source = source(site.Site, folder)
		c.addTables(site.Policy)
		if c.findings == nil {
			site.Revision = site.Source.Revision()
		}
		policies[site.Site] = site.Policy
	}
	return policies, c.problems.Sorted(), nil
}

// compilation is what the layers of one folder share.
type compilation struct {
	ctx context.Context
	// findings is nil unless an editor asks.
	findings *inspect.Findings
	// passedOver counts the faults that were not reported, since they may follow from one that was.
	passedOver int

	folder    *syntax.Folder
	problems  diag.List
	pool      *expr.Pool
	variables map[*model.Attribute]*expr.Variable
	// programs holds one program for equal conditions, by the pool's node.
	programs map[*expr.Node]*eval.Program
	// ownPrograms holds those of conditions that cannot be pooled, by expr.Node.Key. They
	// point into a file's text, so they serve one file only.
	ownPrograms map[string]sharedProgram
	// keyPositions holds the place of each key in the objects that have been indexed.
	keyPositions map[*expr.Node]map[string]int
	// checkedLists, starred and guards hold what is known of the long lists and locals that rules share.
	checkedLists map[listCheck]bool
	starred      map[*expr.Node][]*expr.Node
	guards       guardMemo
	// loopValues are the nodes by which loops read the values of their own keys, which cannot be missing.
	loopValues  map[*expr.Node]bool
	objectSizes map[*expr.Object]typeSize
	// tables holds what has been read of each CSV file, by path.
	tables map[string]*table
	// suggestions counts the searches for a likely name, each of which reads every name.
	suggestions int
	// used holds the places of the declarations that something refers to.
	used map[diag.Span]bool
	// depth counts the expressions being translated, through locals.
	depth int
	// siteNames holds, by name, a site that declares it. It is filled on the first error.
	siteNames map[string]string
}

type sharedProgram struct {
	*eval.Program
	// source keeps alive the nodes whose addresses are in the key, so that no others can get them.
	source *expr.Node
}

// program returns nil if CEL's checker refuses the expression.
func (c *compilation) program(n *expr.Node) *eval.Program {
	if pooled, ok := c.pool.Get(n); ok {
		if c.programs[pooled] == nil {
			c.programs[pooled], _ = eval.Compile(pooled) // Complaints are repeated below, with their places.
		}
		if program := c.programs[pooled]; program != nil {
			return program
		}
	}
	key := n.Key()
	if known := c.ownPrograms[key]; known.Program != nil {
		return known.Program
	}
	program, problems := eval.Compile(n)
	c.ownPrograms[key], c.problems = sharedProgram{program, n}, append(c.problems, problems...)
	return program
}

func (c *compilation) refuseEmpty(layers []*layer) {
	if c.problems.HasErrors() || slices.ContainsFunc(layers, (*layer).declaresSomething) {
		return
	}
	folder := diag.Span{File: &diag.File{Name: c.folder.Name}}
	c.problems.Errorf(folder, "this folder declares nothing: it has no policy files, or they are empty").Hint =
		`policy files end in .hcl; "ward init" writes a policy to start from`
}

func source(site string, folder *syntax.Folder) model.Source {
	out := model.Source{Site: site, Flat: folder.Flat}
	for _, file := range slices.Concat(folder.Global, folder.Sites[site]) {
		out.Files = append(out.Files, model.SourceFile{Path: file.Path, Text: file.Source.Text})
	}
	return out
}
