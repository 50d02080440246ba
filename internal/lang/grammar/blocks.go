// Package grammar holds the language's tables: its blocks, built-in names, types and functions.
// The parser and the compiler check against them, and an editor completes from them.
package grammar

import (
	"slices"
	"strings"
)

// Shape says what a block may hold.
type Shape struct {
	Labelled   bool
	Attributes []string
	Required   []string
	// Open is set if the attributes have names of the author's choosing.
	Open   bool
	Blocks map[string]*Shape
}

var ruleAttributes = []string{
	"description", "subjects", "roles", "organisations", "resource", "resource_ids", "operations",
	"when", "unless", "valid_from", "valid_until",
}

func rule(required []string, extra ...string) *Shape {
	return &Shape{Labelled: true, Attributes: slices.Concat(ruleAttributes, extra), Required: required}
}

// PolicyFile is the top of any file but a test file.
var PolicyFile = &Shape{Blocks: map[string]*Shape{
	"role":    {Labelled: true, Attributes: []string{"description", "inherits"}},
	"subject": {Attributes: []string{"description", "attributes"}},
	"context": {Attributes: []string{"description", "attributes"}},
	"resource": {Labelled: true, Attributes: []string{"description", "attributes", "inherits", "about"}, Blocks: map[string]*Shape{
		"operation": {Labelled: true, Attributes: []string{"description", "level"}},
	}},
	"user": {Labelled: true, Attributes: []string{"description", "roles", "attributes"}},
	"directory": {Labelled: true, Required: []string{"file"}, Attributes: []string{
		"description", "file", "columns", "encoding", "date_order", "decimal_mark",
	}},
	"locals":        {Open: true},
	"types":         {Open: true},
	"hierarchy":     {Labelled: true, Attributes: []string{"description", "parents", "file", "encoding", "open"}},
	"settings":      {Attributes: []string{"description", "undeclared_attributes", "unlisted_people", "unlogged"}},
	"function_role": {Labelled: true, Attributes: []string{"description", "needs"}, Required: []string{"needs"}},
	"policy_set": {Labelled: true, Attributes: []string{"description"}, Blocks: map[string]*Shape{
		"permit":     rule(nil, "delegable"),
		"deny":       rule(nil, "mandatory", "message"),
		"obligation": rule([]string{"action"}, "action", "parameters"),
	}},
}}

var (
	testAttributes    = []string{"description", "site", "time", "grants"}
	requestAttributes = []string{"subject", "resource", "operation", "context", "policy_set"}
	expectAttributes  = []string{"allowed", "reason", "rule", "grant", "level", "obligations", "message", "about"}
)

// TestFile is the top of a *.test.hcl file. It requires nothing, since a test's cases may give what the test leaves out.
var TestFile = &Shape{Blocks: map[string]*Shape{
	"fixtures": {Open: true},
	"test": {Labelled: true, Attributes: testAttributes, Blocks: map[string]*Shape{
		"request": {Attributes: requestAttributes},
		"expect":  {Attributes: expectAttributes},
		"case":    {Labelled: true, Attributes: slices.Concat(testAttributes, requestAttributes, expectAttributes)},
	}},
	"invariant": {Labelled: true, Attributes: slices.Concat(ruleAttributes, []string{"sites", "grants", "policy_sets"}), Blocks: map[string]*Shape{
		"expect": {Attributes: []string{"allowed", "obligations"}},
	}},
}}

// SetType is the type of the block that holds rules.
const SetType = "policy_set"

// IsTest reports whether a file of this name holds tests.
func IsTest(name string) bool { return strings.HasSuffix(strings.ToLower(name), ".test.hcl") }

// OfFile returns what the top of a file of this name may hold.
func OfFile(name string) *Shape {
	if IsTest(name) {
		return TestFile
	}
	return PolicyFile
}

// SettingChoices are the values of undeclared_attributes and unlisted_people.
var SettingChoices = []string{"refuse", "allow", "ignore"}
