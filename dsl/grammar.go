package dsl

import "slices"

// shape says what a block may hold.
type shape struct {
	labelled   bool
	attributes []string
	required   []string
	// open is set if the attributes have names of the author's choosing.
	open   bool
	blocks map[string]*shape
}

var ruleAttributes = []string{
	"description", "subjects", "roles", "organisations", "resource", "resource_ids", "operations",
	"when", "unless", "valid_from", "valid_until",
}

func rule(required []string, extra ...string) *shape {
	return &shape{labelled: true, attributes: slices.Concat(ruleAttributes, extra), required: required}
}

var policyFile = &shape{blocks: map[string]*shape{
	"role":    {labelled: true, attributes: []string{"description", "inherits"}},
	"subject": {attributes: []string{"description", "attributes"}},
	"context": {attributes: []string{"description", "attributes"}},
	"resource": {labelled: true, attributes: []string{"description", "attributes", "inherits", "about"}, blocks: map[string]*shape{
		"operation": {labelled: true, attributes: []string{"description", "level"}},
	}},
	"user": {labelled: true, attributes: []string{"description", "roles", "attributes"}},
	"directory": {labelled: true, required: []string{"file"}, attributes: []string{
		"description", "file", "columns", "encoding", "date_order", "decimal_mark",
	}},
	"locals":        {open: true},
	"types":         {open: true},
	"hierarchy":     {labelled: true, attributes: []string{"description", "parents", "file", "encoding", "open"}},
	"settings":      {attributes: []string{"description", "undeclared_attributes", "unlisted_people", "unlogged"}},
	"function_role": {labelled: true, attributes: []string{"description", "needs"}, required: []string{"needs"}},
	"policy_set": {labelled: true, attributes: []string{"description"}, blocks: map[string]*shape{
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

// testFile requires nothing, since a test's cases may give what the test leaves out.
var testFile = &shape{blocks: map[string]*shape{
	"fixtures": {open: true},
	"test": {labelled: true, attributes: testAttributes, blocks: map[string]*shape{
		"request": {attributes: requestAttributes},
		"expect":  {attributes: expectAttributes},
		"case":    {labelled: true, attributes: slices.Concat(testAttributes, requestAttributes, expectAttributes)},
	}},
	"invariant": {labelled: true, attributes: slices.Concat(ruleAttributes, []string{"sites", "grants", "policy_sets"}), blocks: map[string]*shape{
		"expect": {attributes: []string{"allowed", "obligations"}},
	}},
}}

// homes says where a name that is out of place belongs.
var homes = map[string]string{
	"mandatory":  "only a global deny can be mandatory",
	"message":    "only a deny has a message",
	"delegable":  "only a permit can be delegable",
	"action":     "only an obligation has an action",
	"parameters": "only an obligation has parameters",
	"condition":  `a rule's condition is written with "when" or "unless"`,
	"permit":     "rules go inside a policy_set block, in a policy file",
	"deny":       "rules go inside a policy_set block, in a policy file",
	"obligation": "rules go inside a policy_set block, in a policy file",
	"allow":      `a rule that allows is a "permit" block, inside a policy_set block`,
	"forbid":     `a rule that forbids is a "deny" block, inside a policy_set block`,
	"policy_set": "policy_set blocks go at the top of a file that is not named *.test.hcl",
	"test":       "tests go at the top of a file named *.test.hcl",
	"case":       "a case goes directly inside a test block",
	"request":    "a request block goes directly inside a test block; a case sets its attributes itself, as in operation = …",
	"expect":     "an expect block goes directly inside a test or an invariant; a case sets its attributes itself, as in allowed = …",
	"invariant":  "invariants go at the top of a file named *.test.hcl",
	"fixtures":   "fixtures go at the top of a file named *.test.hcl",
}
