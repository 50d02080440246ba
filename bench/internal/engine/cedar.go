package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"strconv"
	"strings"
	"testing/fstest"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// CedarFiles writes a policy for each rule, a thousand to a file. All are permits,
// since each step has a policy set of its own.
func CedarFiles(w *benchinput.Workload) fs.FS { return cedarWriter{newNatives()}.files(w) }

// cedarWriter collects the tests that Cedar cannot express.
type cedarWriter struct{ readyMade *natives }

func (c cedarWriter) files(w *benchinput.Workload) fs.FS {
	files := fstest.MapFS{}
	for _, step := range steps {
		for part, rules := range slices.Collect(slices.Chunk(rulesOf(w, step), 1000)) {
			files[fmt.Sprintf("%s%03d.cedar", step, part)] = &fstest.MapFile{Data: []byte(strings.Join(each(rules, c.policy), ""))}
		}
	}
	return files
}

// policy gives each test a clause of its own. The first is then the first thing that
// cedar-go evaluates, whereas in a chain of && it lies deepest in the tree.
func (c cedarWriter) policy(r rule) string {
	tests, principal := each(r.when, c.test), "principal"
	if strings.HasPrefix(tests[0], "principal == ") {
		tests, principal = tests[1:], tests[0]
	}
	text := fmt.Sprintf("permit (%s, action, resource) when { %s }", principal, strings.Join(tests, " } when { "))
	if len(r.unless) > 0 {
		text += " unless { " + strings.Join(each(r.unless, c.test), " && ") + " }"
	}
	return text + ";\n"
}

var cedarTests = map[benchinput.Op]string{
	benchinput.Equal:       "%[1]s == %[2]s",
	benchinput.NotEqual:    "%[1]s != %[2]s",
	benchinput.AtLeast:     "%[1]s >= %[2]s",
	benchinput.Below:       "%[1]s < %[2]s",
	benchinput.True:        "%[1]s",
	benchinput.Either:      "(%[1]s || %[2]s)",
	benchinput.Contains:    "%[1]s.contains(%[2]s)",
	benchinput.ContainsAny: "%[1]s.containsAny(%[2]s)",
	benchinput.InNetwork:   "%[1]s.isInRange(ip(%[2]s))",
}

// cedarEntities are compared with no look-up at all.
var cedarEntities = map[any]string{subjectID: "principal == User::%q", resourceID: "resource == Resource::%q", operation: "action == Action::%q"}

func (c cedarWriter) test(t benchinput.Test) string {
	switch left := t.Left.(type) {
	case benchinput.Hour, benchinput.Lower:
		return c.given(t)
	case benchinput.Entry:
		if t.Op == benchinput.Present {
			return fmt.Sprintf("principal.hasTag(%s)", c.operand(left.Key))
		}
	case benchinput.Attribute:
		if id, ok := t.Right.(string); ok && t.Op == benchinput.Equal && cedarEntities[left] != "" {
			return fmt.Sprintf(cedarEntities[left], id)
		}
	}
	switch t.Op {
	case benchinput.Matches, benchinput.SomeStartsWith:
		return c.given(t)
	case benchinput.Present:
		return "context has " + key(t.Left.(benchinput.Attribute))
	case benchinput.StartsWith:
		return fmt.Sprintf(`%s like "%s*"`, c.operand(t.Left), t.Right)
	}
	return fmt.Sprintf(cedarTests[t.Op], c.operand(t.Left), c.operand(t.Right))
}

func (c cedarWriter) given(t benchinput.Test) string {
	return fmt.Sprintf("context.given.contains(%q)", c.readyMade.add(t))
}

func (c cedarWriter) operand(operand any) string {
	switch v := operand.(type) {
	case benchinput.Test:
		return c.test(v)
	case string:
		return strconv.Quote(v)
	case benchinput.Attribute:
		if v == benchinput.SiteID {
			return strconv.Quote(benchinput.Site)
		}
		return "context." + key(v)
	case benchinput.Entry: // Only tags take a key that is not a constant, so the one map is the principal's tags.
		return fmt.Sprintf("principal.getTag(%s)", c.operand(v.Key))
	case benchinput.Weighted:
		return v.Arithmetic(c.operand)
	case *benchinput.List:
		return "[" + strings.Join(each(v.Items, strconv.Quote), ", ") + "]"
	}
	return fmt.Sprint(operand)
}

// policyList is a step's policies in a slice, which is quicker to walk than a PolicySet's map.
type policyList []*cedar.Policy

// All implements cedar.PolicyIterator.
func (list policyList) All() iter.Seq2[cedar.PolicyID, *cedar.Policy] {
	return func(yield func(cedar.PolicyID, *cedar.Policy) bool) {
		for _, policy := range list {
			if !yield("", policy) {
				return
			}
		}
	}
}

// LoadCedar parses what [CedarFiles] wrote, and returns each step's policies.
func LoadCedar(files fs.FS) ([]cedar.PolicyIterator, error) {
	var sets []cedar.PolicyIterator
	for _, step := range steps {
		var list policyList
		err := readAll(files, string(step)+"*.cedar", func(name string, text []byte) error {
			policies, err := cedar.NewPolicyListFromBytes(name, text)
			list = append(list, policies...)
			return err
		})
		if err != nil {
			return nil, err
		}
		sets = append(sets, list)
	}
	return sets, nil
}

func openCedar(w *benchinput.Workload) (Engine, error) {
	writer, facts := cedarWriter{newNatives()}, FactsOf(w)
	sets, err := LoadCedar(writer.files(w))
	engine := Engine{Prepare: func(r *access.Request) (Question, error) {
		request, entities, err := writer.request(facts(r))
		return func() (access.Reason, error) {
			for i, set := range sets {
				decision, diagnostic := cedar.Authorize(set, entities, request)
				if len(diagnostic.Errors) > 0 {
					return "", errors.New(diagnostic.Errors[0].Message)
				}
				if decision == cedar.Allow {
					return steps[i], nil
				}
			}
			return access.ReasonNoRule, nil
		}, err
	}}
	if len(writer.readyMade.tests) > 0 {
		engine.Help = "Cedar has no regular expressions, loops, lower case or time zones. Those tests are run for it outside the timer, and it looks up their results."
	}
	return engine, err
}

func (c cedarWriter) request(facts Facts) (_ cedar.Request, _ types.EntityGetter, err error) {
	uid := func(kind types.EntityType, name benchinput.Attribute) types.EntityUID {
		return types.NewEntityUID(kind, types.String(facts[key(name)].(string)))
	}
	var given []string
	for id, holds := range c.readyMade.tests {
		if holds(facts) {
			given = append(given, id)
		}
	}
	context, tags := types.RecordMap{"given": cedarSet(given)}, types.RecordMap{}
	for name, fact := range facts {
		name := types.String(name)
		switch v := fact.(type) {
		case string:
			context[name] = types.String(v)
		case float64:
			context[name] = types.Long(v)
		case bool:
			context[name] = types.Boolean(v)
		case *set:
			context[name] = cedarSet(v.items)
		case map[string]any:
			for tag, n := range v {
				tags[types.String(tag)] = types.Long(n.(float64))
			}
		}
	}
	// A rule tests the study before the resource's type, and in Cedar a missing attribute is an error.
	if _, ok := facts["resource_study"]; !ok {
		context["resource_study"] = types.String("")
	}
	if address, ok := facts["context_address"].(string); ok {
		context["context_address"], err = types.ParseIPAddr(address)
	}
	principal := uid("User", subjectID)
	return cedar.Request{Principal: principal, Action: uid("Action", operation), Resource: uid("Resource", resourceID), Context: types.NewRecord(context)},
		types.EntityMap{principal: {UID: principal, Tags: types.NewRecord(tags)}}, err
}

func cedarSet(items []string) types.Set {
	values := make([]types.Value, len(items))
	for i, item := range items {
		values[i] = types.String(item)
	}
	return types.NewSet(values...)
}
