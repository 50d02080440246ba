package dsl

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

func (c *converter) body(into *syntax.Block, body *hclsyntax.Body, allowed *shape) {
	attributes := slices.SortedFunc(maps.Values(body.Attributes), func(a, b *hclsyntax.Attribute) int {
		return cmp.Compare(a.SrcRange.Start.Byte, b.SrcRange.Start.Byte)
	})
	into.Attributes = make([]syntax.Attribute, 0, len(attributes))
	for _, attribute := range attributes {
		c.attribute(into, attribute, body, allowed)
	}
	for _, name := range allowed.required {
		if into.Attribute(name) == nil {
			c.problems.Errorf(into.Span, "%s needs the attribute %q", describe(into), name)
		}
	}
	for _, block := range body.Blocks {
		if converted := c.block(into, block, allowed); converted != nil {
			into.Blocks = append(into.Blocks, converted)
		} else if into.Type != setType {
			c.unread = append(c.unread, c.span(block.Range()))
		}
	}
}

func (c *converter) attribute(into *syntax.Block, attribute *hclsyntax.Attribute, body *hclsyntax.Body, allowed *shape) {
	name, at := text.NFC(attribute.Name), c.span(attribute.NameRange)
	if !allowed.open {
		if name == "organizations" {
			name = "organisations"
		}
		if !slices.Contains(allowed.attributes, name) {
			hint := cmp.Or(homes[name], text.Suggest(name, allowed.attributes))
			if into.Type == "invariant" && name == "policy_set" {
				hint = "to leave out the requests that name a set, write policy_sets = false"
			}
			if into.Type == "invariant" && slices.Contains(allowed.blocks["expect"].attributes, name) {
				hint = "it goes inside the invariant's expect block"
			}
			if allowed.blocks[name] != nil {
				hint = fmt.Sprintf(`%s is a block: leave out the "="`, name)
			}
			c.problems.Errorf(at, "%s has no attribute %s", describe(into), text.Quote(name)).Hint = hint
			// The attribute that was meant is added with an invalid value, so that it is not also reported as missing.
			meant, _ := text.Closest(name, allowed.attributes)
			if hint != homes[name] && text.IsSuggestion(hint) && body.Attributes[meant] == nil && meant != "organisations" {
				into.Attributes = append(into.Attributes, syntax.Attribute{Name: meant, Span: at, Value: &syntax.Expr{Span: at}})
			}
			if !slices.Contains(allowed.attributes, "when") {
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

func (c *converter) block(parent *syntax.Block, block *hclsyntax.Block, allowed *shape) *syntax.Block {
	out := &syntax.Block{Type: block.Type, Span: c.span(block.DefRange())}
	inner := allowed.blocks[block.Type]
	switch {
	case inner == nil:
		hint := cmp.Or(homes[block.Type], text.Suggest(block.Type, slices.Collect(maps.Keys(allowed.blocks))))
		if slices.Contains(allowed.attributes, block.Type) {
			hint = fmt.Sprintf("%s is an attribute: write %[1]s = …", block.Type)
		}
		c.problems.Errorf(c.span(block.TypeRange), "%s cannot hold a block %s", describe(parent), text.Quote(block.Type)).Hint = hint
		return nil
	case inner.labelled && len(block.Labels) != 1:
		c.problems.Errorf(out.Span, "a %s block takes one name", block.Type).Hint = fmt.Sprintf(`write %s "NAME" { … }`, block.Type)
		return nil
	case inner.labelled:
		out.Label = text.NFC(block.Labels[0])
		c.checkLabel(out, parent)
	case len(block.Labels) > 0:
		c.problems.Errorf(out.Span, "a %s block takes no name", block.Type)
	}
	c.body(out, block.Body, inner)
	return out
}

func (c *converter) checkLabel(block, parent *syntax.Block) {
	partOfRuleID := block.Type == setType || parent.Type == setType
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
	case block.Label == "":
		return "a " + block.Type + " block"
	}
	return block.Type + " " + text.Quote(block.Label)
}
