// Package policytest reads and runs the tests of a policy folder.
package policytest

import (
	"cmp"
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

// Test is one test block.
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
			if first, repeated := seen[block.Label]; repeated {
				v.problems.Errorf(block.Span, "test %s is already declared at %s", text.Quote(block.Label), first)
			}
			seen[block.Label] = block.Span
			tests = append(tests, v.test(block, file.Site, sites))
		}
	}
	return tests, v.problems
}

func (v *evaluator) test(block *syntax.Block, fileSite string, sites []string) *Test {
	test := &Test{Name: block.Label, Span: block.Span}
	test.lent, test.grants = v.grants(block)
	site, siteAt, ok := attribute[string](v, block, "site", "a string")
	if ok || block.Attribute("site") == nil {
		var err error
		if test.Site, err = syntax.ChooseSite(cmp.Or(site, fileSite), sites); err != nil {
			v.problems.Errorf(siteAt, "%v", err).Hint = `a test names its site with site = "ID"`
		}
	}
	if instant, at, ok := attribute[string](v, block, "time", "a string"); ok {
		var err error
		if test.time, err = text.ParseTime(instant); err != nil {
			v.problems.Errorf(at, "%v", err)
		}
	}
	if request := v.only(block, "request"); request != nil {
		test.request = v.request(request)
	}
	if expect := v.only(block, "expect"); expect != nil {
		test.expect = v.expectation(expect)
	}
	return test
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

func (v *evaluator) only(test *syntax.Block, blockType string) (found *syntax.Block) {
	for _, block := range test.Blocks {
		if block.Type == blockType && found != nil {
			v.problems.Errorf(block.Span, "this test already has its %s block", blockType)
		} else if block.Type == blockType {
			found = block
		}
	}
	if found == nil {
		v.problems.Errorf(test.Span, "this test has no %s block", blockType)
	}
	return found
}

func (v *evaluator) request(block *syntax.Block) access.Request {
	object := map[string]any{}
	for _, attribute := range block.Attributes {
		value, ok := v.whole(attribute.Value)
		if !ok {
			continue
		}
		// One field at a time, so that an error points at its own line.
		object[attribute.Name] = value
		if c, err := jsonin.DecodeCase(map[string]any{attribute.Name: value}); err != nil {
			v.problems.Errorf(attribute.Value.Span, "%v", err)
		} else if c.Invalid != "" {
			v.problems.Errorf(attribute.Value.Span, "%s", c.Invalid)
		}
	}
	c, _ := jsonin.DecodeCase(object)
	return c.Request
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
