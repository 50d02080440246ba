package engine

import (
	"context"
	"fmt"
	"io/fs"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/cache"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// Query is OPA's prepared query, with the options for each evaluation.
type Query struct {
	prepared rego.PreparedEvalQuery
	options  []rego.EvalOption
}

// LoadRego parses, compiles and prepares what [RegoFiles] wrote.
func LoadRego(files fs.FS) (*Query, error) {
	compiler, err := compileRego(files)
	if err != nil {
		return nil, err
	}
	store, options := newStore()
	prepared, err := rego.New(rego.Query("data.bench.reason"), rego.Compiler(compiler), rego.Store(store)).PrepareForEval(context.Background())
	if err != nil {
		return nil, err
	}
	return &Query{prepared, options}, nil
}

func compileRego(files fs.FS) (*ast.Compiler, error) {
	modules := map[string]*ast.Module{}
	err := readAll(files, "*.rego", func(name string, text []byte) (err error) {
		modules[name], err = ast.ParseModule(name, string(text))
		return err
	})
	if err != nil {
		return nil, err
	}
	// A compiler of our own keeps neither the text nor the modules as they were parsed.
	compiler := ast.NewCompiler()
	compiler.Compile(modules)
	if compiler.Failed() {
		return nil, compiler.Errors
	}
	return compiler, nil
}

// newStore returns an empty store, and the options that spare each evaluation on it some work.
func newStore() (storage.Store, []rego.EvalOption) {
	ctx, store := context.Background(), inmem.NewWithOpts(inmem.OptReturnASTValuesOnRead(true))
	return store, []rego.EvalOption{
		rego.EvalTransaction(storage.NewTransactionOrDie(ctx, store)),
		rego.EvalMetrics(metrics.NoOp()),
		rego.EvalTime(time.Now()),
		// Without this, each evaluation starts a goroutine.
		rego.EvalExternalCancel(topdown.NewCancel()),
		// Without this, only a hundred regular expressions stay compiled.
		rego.EvalInterQueryBuiltinValueCache(cache.NewInterQueryValueCache(ctx, &cache.Config{})),
		rego.EvalGenerateJSON(func(term *ast.Term, _ *rego.EvalContext) (any, error) { return term.Value, nil }),
	}
}

func readAll(files fs.FS, pattern string, use func(name string, text []byte) error) error {
	names, err := fs.Glob(files, pattern)
	if err != nil {
		return err
	}
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err == nil {
			err = use(name, text)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func openOPA(w *benchinput.Workload) (Engine, error) {
	query, err := LoadRego(RegoFiles(w))
	facts := FactsOf(w)
	return Engine{Prepare: func(r *access.Request) (Question, error) { return query.prepare(facts(r)) }}, err
}

func regoInput(facts Facts) (ast.Object, error) {
	input := ast.NewObject()
	for name, fact := range facts {
		value, err := regoValue(fact)
		if err != nil {
			return nil, err
		}
		input.Insert(ast.StringTerm(name), ast.NewTerm(value))
	}
	return input, nil
}

func regoValue(fact any) (ast.Value, error) {
	switch fact := fact.(type) {
	case *set:
		return ast.NewSet(each(fact.items, ast.StringTerm)...), nil
	case []Facts:
		items := ast.NewArray()
		for _, item := range fact {
			object, err := regoInput(item)
			if err != nil {
				return nil, err
			}
			items = items.Append(ast.NewTerm(object))
		}
		return items, nil
	}
	return ast.InterfaceToValue(fact)
}

func (q *Query) prepare(facts Facts, more ...rego.EvalOption) (Question, error) {
	input, err := regoInput(facts)
	if err != nil {
		return nil, err
	}
	options := append(append(more, q.options...), rego.EvalParsedInput(input))
	return func() (access.Reason, error) {
		results, err := q.prepared.Eval(context.Background(), options...)
		if err != nil {
			return "", err
		}
		if len(results) != 1 {
			return "", fmt.Errorf("the query has %d results", len(results))
		}
		reason, _ := results[0].Expressions[0].Value.(ast.String)
		return access.Reason(reason), nil
	}, nil
}
