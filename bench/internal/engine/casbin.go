package engine

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// casbinRow is a rule as a matcher, the request's fields that it reads, and a row of constants.
type casbinRow struct {
	natives         *natives
	fields, columns []string
}

// allFacts is the field that holds the whole request, for the tests in Go.
const allFacts = "facts"

func (c *casbinRow) matcher(r rule) string {
	text := strings.Join(each(r.when, c.test), " && ")
	if len(r.unless) > 0 {
		text += " && !(" + strings.Join(each(r.unless, c.test), " && ") + ")"
	}
	return text
}

// test leaves to Go what a matcher cannot say or would say slowly: a row holds only
// strings, and regexMatch and ipMatch parse their patterns at each call.
func (c *casbinRow) test(t benchinput.Test) string {
	_, plain := t.Left.(benchinput.Attribute)
	switch {
	case t.Op == benchinput.Either:
		return fmt.Sprintf("(%s || %s)", c.test(t.Left.(benchinput.Test)), c.test(t.Right.(benchinput.Test)))
	case t.Op == benchinput.True:
		return c.operand(t.Left)
	case plain && (t.Op == benchinput.Equal || t.Op == benchinput.NotEqual):
		return fmt.Sprintf("%s %s %s", c.operand(t.Left), t.Op, c.operand(t.Right))
	}
	return fmt.Sprintf("holds(%s, %s)", c.operand(benchinput.Attribute(allFacts)), c.operand(c.natives.add(t)))
}

func (c *casbinRow) operand(operand any) string {
	if operand == benchinput.SiteID {
		operand = benchinput.Site
	}
	if name, ok := operand.(benchinput.Attribute); ok {
		if !slices.Contains(c.fields, key(name)) {
			c.fields = append(c.fields, key(name))
		}
		return "r." + key(name)
	}
	c.columns = append(c.columns, operand.(string))
	return fmt.Sprint("p.c", len(c.columns)-1)
}

// casbinTable holds a step's rules of one shape. One matcher for every shape would
// test each row for them all, and eval would parse each row at each request.
type casbinTable struct {
	step     access.Reason
	matcher  string
	fields   []string
	rows     [][]string
	enforcer *casbin.Enforcer
}

func (t *casbinTable) load(n *natives) (err error) {
	columns := make([]string, len(t.rows[0]))
	for i := range columns {
		columns[i] = fmt.Sprint("c", i)
	}
	m := model.NewModel()
	m.AddDef("r", "r", strings.Join(t.fields, ", "))
	m.AddDef("p", "p", strings.Join(columns, ", "))
	m.AddDef("e", "e", "some(where (p.eft == allow))") // It stops at the first match.
	m.AddDef("m", "m", t.matcher)
	if t.enforcer, err = casbin.NewEnforcer(m); err != nil {
		return err
	}
	t.enforcer.AddFunction("holds", func(args ...any) (any, error) { return n.tests[args[1].(string)](args[0].(Facts)), nil })
	_, err = t.enforcer.AddPoliciesEx(t.rows)
	return err
}

func casbinTables(w *benchinput.Workload) (tables []*casbinTable, err error) {
	natives := newNatives()
	for _, step := range steps {
		shapes := map[string]*casbinTable{}
		for _, r := range rulesOf(w, step) {
			row := casbinRow{natives: natives}
			matcher := row.matcher(r)
			if shapes[matcher] == nil {
				shapes[matcher] = &casbinTable{step: step, matcher: matcher, fields: row.fields}
				tables = append(tables, shapes[matcher])
			}
			shapes[matcher].rows = append(shapes[matcher].rows, row.columns)
		}
	}
	for _, table := range tables {
		if err := table.load(natives); err != nil {
			return nil, fmt.Errorf("%s: %w", table.matcher, err)
		}
	}
	return tables, nil
}

func openCasbin(w *benchinput.Workload) (Engine, error) {
	tables, err := casbinTables(w)
	factsOf := FactsOf(w)
	return Engine{
		Help: "Casbin's matchers compare strings. Every other test is a Go function that they call, inside the timer.",
		Prepare: func(r *access.Request) (Question, error) {
			facts, inputs := factsOf(r), make([][]any, len(tables))
			facts[allFacts] = maps.Clone(facts)
			for i, table := range tables {
				for _, field := range table.fields {
					inputs[i] = append(inputs[i], facts[field])
				}
			}
			return func() (access.Reason, error) {
				for i, table := range tables {
					if applies, err := table.enforcer.Enforce(inputs[i]...); applies || err != nil {
						return table.step, err
					}
				}
				return access.ReasonNoRule, nil
			}, nil
		},
	}, err
}
