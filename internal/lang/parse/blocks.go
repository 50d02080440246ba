package parse

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// converter turns HCL's syntax tree into Ward's, checking it against the grammar.
type converter struct {
	file     *diag.File
	problems diag.List
	unread   []diag.Span

	// For the expression being converted:
	operators int
	refused   bool
}

func (c *converter) span(r hcl.Range) diag.Span { return c.file.Span(r.Start.Byte, r.End.Byte) }

func (c *converter) body(into *syntax.Block, body *hclsyntax.Body, allowed *grammar.Shape) {
	attributes := slices.SortedFunc(maps.Values(body.Attributes), func(a, b *hclsyntax.Attribute) int {
		return cmp.Compare(a.SrcRange.Start.Byte, b.SrcRange.Start.Byte)
	})
	into.Attributes = make([]syntax.Attribute, 0, len(attributes))
	for _, attribute := range attributes {
		c.attribute(into, attribute, body, allowed)
	}
	for _, name := range allowed.Required {
		if into.Attribute(name) == nil {
			c.problems.Errorf(into.Span, "%s needs the attribute %q", describe(into), name)
		}
	}
	for _, block := range body.Blocks {
		if converted := c.block(into, block, allowed); converted != nil {
			into.Blocks = append(into.Blocks, converted)
		} else if into.Type != grammar.SetType {
			c.unread = append(c.unread, c.span(block.Range()))
		}
	}
}

func (c *converter) attribute(into *syntax.Block, attribute *hclsyntax.Attribute, body *hclsyntax.Body, allowed *grammar.Shape) {
	name, at := text.NFC(attribute.Name), c.span(attribute.NameRange)
	if !allowed.Open {
		if name == "organizations" {
			name = "organisations"
		}
		if !slices.Contains(allowed.Attributes, name) {
			hint := cmp.Or(homes[name], text.Suggest(name, allowed.Attributes))
			if into.Type == "invariant" && name == "policy_set" {
				hint = "to leave out the requests that name a set, write policy_sets = false"
			}
			if into.Type == "invariant" && slices.Contains(allowed.Blocks["expect"].Attributes, name) {
				hint = "it goes inside the invariant's expect block"
			}
			if allowed.Blocks[name] != nil {
				hint = fmt.Sprintf(`%s is a block: leave out the "="`, name)
			}
			c.problems.Errorf(at, "%s has no attribute %s", describe(into), text.Quote(name)).Hint = hint
			// The attribute that was meant is added with an invalid value, so that it is not also reported as missing.
			meant, _ := text.Closest(name, allowed.Attributes)
			if hint != homes[name] && text.IsSuggestion(hint) && body.Attributes[meant] == nil && meant != "organisations" {
				into.Attributes = append(into.Attributes, syntax.Attribute{Name: meant, Span: at, Value: &syntax.Expr{Span: at}})
			}
			if !slices.Contains(allowed.Attributes, "when") {
				c.unread = append(c.unread, c.span(attribute.SrcRange))
			}
			return
		}
		if into.Attribute(name) != nil {
			c.problems.Errorf(at, "%q is already set, in its other spelling", name)
			return
		}
	}
	c.operators, c.refused = 0, false
	value := c.expr(attribute.Expr, 0)
	if c.refused {
		value = &syntax.Expr{Kind: syntax.Invalid, Span: value.Span}
	}
	into.Attributes = append(into.Attributes, syntax.Attribute{Name: name, Span: at, Value: value})
}

func (c *converter) block(parent *syntax.Block, block *hclsyntax.Block, allowed *grammar.Shape) *syntax.Block {
	out := &syntax.Block{Type: block.Type, Span: c.span(block.DefRange())}
	inner := allowed.Blocks[block.Type]
	switch {
	case inner == nil:
		hint := cmp.Or(homes[block.Type], text.Suggest(block.Type, slices.Collect(maps.Keys(allowed.Blocks))))
		if slices.Contains(allowed.Attributes, block.Type) {
			hint = fmt.Sprintf("%s is an attribute: write %[1]s = …", block.Type)
		}
		c.problems.Errorf(c.span(block.TypeRange), "%s cannot hold a block %s", describe(parent), text.Quote(block.Type)).Hint = hint
		return nil
	case inner.Labelled && len(block.Labels) != 1:
		c.problems.Errorf(out.Span, "a %s block takes one name", block.Type).Hint = fmt.Sprintf(`write %s "NAME" { … }`, block.Type)
		return nil
	case inner.Labelled:
		out.Label = text.NFC(block.Labels[0])
		c.checkLabel(out, parent)
	case len(block.Labels) > 0:
		c.problems.Errorf(out.Span, "a %s block takes no name", block.Type)
	}
	c.body(out, block.Body, inner)
	return out
}

func (c *converter) checkLabel(block, parent *syntax.Block) {
	partOfRuleID := block.Type == grammar.SetType || parent.Type == grammar.SetType
	switch name := block.Label; {
	case name == "":
		c.problems.Errorf(block.Span, "a name cannot be empty")
	case name == "*":
		c.problems.Errorf(block.Span, `"*" is not a wildcard, and cannot be a name`)
	case strings.ContainsFunc(name, func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }):
		c.problems.Errorf(block.Span, "a name cannot hold control characters")
	case name != strings.TrimSpace(name):
		c.problems.Errorf(block.Span, "a name cannot start or end with a space")
	case partOfRuleID && strings.Contains(name, "/"):
		c.problems.Errorf(block.Span, `this name cannot hold "/", which separates the parts of a rule's id`)
	}
}

func describe(block *syntax.Block) string {
	switch {
	case block.Type == "":
		return "the top of this file"
	case block.Type == "expect":
		return "an expect block"
	case block.Label == "":
		return "a " + block.Type + " block"
	}
	return block.Type + " " + text.Quote(block.Label)
}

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
