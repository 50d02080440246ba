// Package policytest reads and runs the tests of a policy folder.
package policytest

import (
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Test is a test block, or one of its cases.
type Test struct {
	Name string
	Span diag.Span
	Site string

	request access.Request
	// time is zero for now.
	time   time.Time
	grants *pdp.Grants
	// lent is the same grants, as a list.
	lent   []access.Grant
	expect expectation
}

// Read returns the folder's tests in source order.
func Read(folder *syntax.Folder) ([]*Test, diag.List) {
	v := &evaluator{fixtures: map[string]*fixture{}}
	for _, file := range folder.Tests {
		v.unread = append(v.unread, file.Unread...)
		for _, block := range file.Blocks {
			if block.Type == "fixtures" {
				v.declareFixtures(block)
			}
		}
	}
	if slices.ContainsFunc(folder.Tests, func(file *syntax.File) bool { return file.Broken }) {
		return nil, v.problems // The broken file may hold fixtures that the others use.
	}
	for _, name := range slices.Sorted(maps.Keys(v.fixtures)) {
		v.size = 0
		v.fixture(name, v.fixtures[name].Span)
	}
	var tests []*Test
	sites := folder.SiteIDs()
	for _, file := range folder.Tests {
		seen := map[string]diag.Span{}
		for _, block := range file.Blocks {
			if block.Type != "test" {
				continue
			}
			// Two tables of one name would read as one.
			v.declare(seen, block.Label, block.Span)
			for _, test := range v.tests(block, file.Site, sites) {
				if test.Span != block.Span {
					v.declare(seen, test.Name, test.Span)
				}
				tests = append(tests, test)
			}
		}
	}
	return tests, v.problems
}

func (v *evaluator) declare(seen map[string]diag.Span, name string, at diag.Span) {
	if first, repeated := seen[name]; repeated {
		v.problems.Errorf(at, "test %s is already declared at %s", text.Quote(name), first)
	}
	seen[name] = at
}

// attribute evaluates a block's attribute as a T. It is not ok if the attribute is absent,
// or has a mistake, which is then reported.
func attribute[T any](v *evaluator, block *syntax.Block, name, typeName string) (value T, at diag.Span, ok bool) {
	e := block.Value(name)
	if e == nil {
		return value, block.Span, false
	}
	raw, ok := v.whole(e)
	if !ok {
		return value, e.Span, false
	}
	if value, ok = raw.(T); !ok {
		v.problems.Errorf(e.Span, "%s must be %s", name, typeName)
	}
	return value, e.Span, ok
}

// only returns a test's one block of a type, or nil.
func (v *evaluator) only(test *syntax.Block, blockType string) (found *syntax.Block) {
	for _, block := range test.Blocks {
		if block.Type == blockType && found != nil {
			v.problems.Errorf(block.Span, "this test already has its %s block", blockType)
		} else if block.Type == blockType {
			found = block
		}
	}
	return found
}

var requestFields = []string{"subject", "resource", "operation", "context", "policy_set"}

// request lays the fields that a block gives over those of a request, as merge does.
func (v *evaluator) request(block *syntax.Block, shared map[string]any) map[string]any {
	own := map[string]any{}
	for _, attribute := range block.Attributes {
		if !slices.Contains(requestFields, attribute.Name) {
			continue
		}
		value, ok := v.whole(attribute.Value)
		if !ok {
			continue
		}
		// One field at a time, so that an error points at its own line.
		own[attribute.Name] = value
		if c, err := jsonin.DecodeCase(map[string]any{attribute.Name: value}); err != nil {
			v.problems.Errorf(attribute.Value.Span, "%v", err)
		} else if c.Invalid != "" {
			v.problems.Errorf(attribute.Value.Span, "%s", c.Invalid)
		}
	}
	return merge(shared, own)
}

func (v *evaluator) grants(block *syntax.Block) ([]access.Grant, *pdp.Grants) {
	items, at, _ := attribute[[]any](v, block, "grants", "a list of objects")
	var list []access.Grant
	for _, item := range items {
		object, isObject := item.(map[string]any)
		grant, err := jsonin.DecodeGrant(object)
		if !isObject {
			v.problems.Errorf(at, "grants must be a list of objects")
			return nil, nil
		}
		if err != nil {
			v.problems.Errorf(at, "%v", err)
			return nil, nil
		}
		list = append(list, grant)
	}
	grants, err := pdp.NewGrants(list)
	if err != nil {
		v.problems.Errorf(at, "%v", err)
	}
	return list, grants
}
