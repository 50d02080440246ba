package policytest

import (
	"cmp"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// tests returns what a test block stands for: each of its cases or, if it has none, itself.
// What the cases share is evaluated once, so that a mistake in it is reported once.
func (v *evaluator) tests(block *syntax.Block, fileSite string, sites []string) (tests []*Test) {
	shared := Test{Name: block.Label, Span: block.Span}
	v.circumstances(&shared, block, fileSite, sites)
	request, expect := v.only(block, "request"), v.only(block, "expect")
	fields := map[string]any{}
	if request != nil {
		fields = v.request(request, fields)
	}
	if expect != nil {
		shared.expect = v.expectation(expect, expectation{})
	}
	cases := casesOf(block)
	if len(cases) == 0 {
		v.requireBlock(block, request, "request", neededInRequest)
		v.requireBlock(block, expect, "expect", neededInExpect)
		return []*Test{v.finish(shared, fields, block.Attribute("site") != nil, fileSite, sites)}
	}
	for _, row := range cases {
		test := shared
		test.Name, test.Span = block.Label+": "+row.Label, row.Span
		v.circumstances(&test, row, fileSite, sites)
		test.expect = v.expectation(row, shared.expect)
		v.requireInCase(row, request, "request", neededInRequest)
		v.requireInCase(row, expect, "expect", neededInExpect)
		namesSite := block.Attribute("site") != nil || row.Attribute("site") != nil
		tests = append(tests, v.finish(test, v.request(row, fields), namesSite, fileSite, sites))
	}
	return tests
}

func casesOf(test *syntax.Block) []*syntax.Block {
	return slices.DeleteFunc(slices.Clone(test.Blocks), func(block *syntax.Block) bool { return block.Type != "case" })
}

// circumstances sets those of the site, the time and the grants that a test or a case gives.
func (v *evaluator) circumstances(test *Test, block *syntax.Block, fileSite string, sites []string) {
	var err error
	if block.Attribute("grants") != nil {
		test.lent, test.grants = v.grants(block)
	}
	if site, at, ok := attribute[string](v, block, "site", "a string"); ok {
		if test.Site, err = syntax.ChooseSite(cmp.Or(site, fileSite), sites); err != nil {
			v.problems.Errorf(at, "%v", err).Hint = siteHint
		}
	}
	if instant, at, ok := attribute[string](v, block, "time", "a string"); ok {
		if test.time, err = text.ParseTime(instant); err != nil {
			v.problems.Errorf(at, "%v", err)
		}
	}
}

const siteHint = `a test names its site with site = "ID"`

// finish gives a test its request and, unless it names one, its site.
func (v *evaluator) finish(test Test, fields map[string]any, namesSite bool, fileSite string, sites []string) *Test {
	decoded, _ := jsonin.DecodeCase(fields) // Each field's mistakes have been reported.
	test.request = decoded.Request
	if !namesSite {
		var err error
		if test.Site, err = syntax.ChooseSite(fileSite, sites); err != nil {
			v.problems.Errorf(test.Span, "%v", err).Hint = siteHint
		}
	}
	return &test
}

var (
	neededInRequest = []string{"subject", "resource", "operation"}
	neededInExpect  = []string{"allowed"}
)

// requireBlock is for a test that has no cases. Its block may be nil.
func (v *evaluator) requireBlock(test, block *syntax.Block, blockType string, names []string) {
	if block == nil {
		v.problems.Errorf(test.Span, "this test has no %s block", blockType)
		return
	}
	for _, name := range names {
		if block.Attribute(name) == nil {
			v.problems.Errorf(block.Span, "this %s block needs the attribute %q", blockType, name)
		}
	}
}

// requireInCase wants each name in a case, or else in its test's block, which may be nil.
func (v *evaluator) requireInCase(row, shared *syntax.Block, blockType string, names []string) {
	for _, name := range names {
		if row.Attribute(name) == nil && (shared == nil || shared.Attribute(name) == nil) {
			v.problems.Errorf(row.Span, "this case needs the attribute %q", name).Hint = "set it here, or for all cases in the test's " + blockType + " block"
		}
	}
}
