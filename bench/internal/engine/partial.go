package engine

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing/fstest"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// Partial is OPA's partial evaluation of a workload's policy, prepared for one type of resource.
type Partial struct {
	prepared rego.PreparedPartialQuery
	options  []rego.EvalOption
	facts    func(*access.Request) Facts
}

// Residual is what OPA leaves of a policy once all but the row is known.
type Residual = rego.PartialQueries

// OpenPartial prepares the query "is it allowed?", with the id and the attributes of a resource
// like the sample unknown. Shallow inlining leaves rules in the residual, and not only queries.
func OpenPartial(w *benchinput.Workload, sample access.Resource, shallow bool) (*Partial, error) {
	compiler, err := compileRego(regoForLists(w))
	if err != nil {
		return nil, err
	}
	unknowns := []*ast.Term{ast.MustParseTerm("input." + key(resourceID))}
	for _, name := range slices.Sorted(maps.Keys(sample.Attributes)) {
		unknowns = append(unknowns, ast.MustParseTerm("input.resource_"+name))
	}
	store, options := newStore()
	prepared, err := rego.New(rego.Query("data.bench.allow == true"), rego.Compiler(compiler), rego.Store(store), rego.ShallowInlining(shallow)).
		PrepareForPartial(context.Background())
	return &Partial{prepared, append(options, rego.EvalParsedUnknowns(unknowns)), FactsOf(w)}, err
}

// regoForLists adds the order of the steps with no "else", which partial evaluation cannot see through.
func regoForLists(w *benchinput.Workload) fs.FS {
	files := RegoFiles(w).(fstest.MapFS)
	lines := []string{"package bench"}
	var noDeny string
	for _, step := range steps {
		switch {
		case len(rulesOf(w, step)) == 0:
		case step.Allows():
			lines = append(lines, fmt.Sprintf("allow if { %s%s }", noDeny, step))
		default:
			noDeny += fmt.Sprintf("not %s; ", step)
		}
	}
	files["allow.rego"] = &fstest.MapFile{Data: []byte(strings.Join(lines, "\n"))}
	return files
}

// Prepare converts a filter's request to OPA's input. The function evaluates it afresh at each call.
func (p *Partial) Prepare(request *access.Request) (func() (*Residual, error), error) {
	facts := p.facts(request)
	delete(facts, key(resourceID))
	input, err := regoInput(facts)
	options := append(slices.Clip(p.options), rego.EvalParsedInput(input))
	return func() (*Residual, error) { return p.prepared.Partial(context.Background(), options...) }, err
}

// Admits says of each row whether a residual holds of it. It gives OPA nothing but the row.
func (p *Partial) Admits(residual *Residual, rows []access.Resource) ([]bool, error) {
	rules := []string{"package rows", "import future.keywords.or", "default admitted := false"}
	for _, query := range residual.Queries {
		rules = append(rules, fmt.Sprintf("admitted if { %s }", query))
	}
	options := []func(*rego.Rego){rego.Query("data.rows.admitted"), rego.Module("rows.rego", strings.Join(rules, "\n"))}
	for _, module := range residual.Support {
		options = append(options, rego.ParsedModule(module))
	}
	prepared, err := rego.New(options...).PrepareForEval(context.Background())
	if err != nil {
		return nil, err
	}
	admitted := make([]bool, len(rows))
	for i, row := range rows {
		facts := p.facts(&access.Request{Resource: row})
		maps.DeleteFunc(facts, func(name string, _ any) bool { return !strings.HasPrefix(name, "resource_") })
		input, err := regoInput(facts)
		if err != nil {
			return nil, err
		}
		results, err := prepared.Eval(context.Background(), rego.EvalParsedInput(input))
		if err != nil {
			return nil, err
		}
		admitted[i] = results.Allowed()
	}
	return admitted, nil
}
