package console

import (
	"path/filepath"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// sourceShown bounds a rule's text and its CEL.
const sourceShown = 64 << 10

// ruleSource is a rule as it was written, and as it runs.
type ruleSource struct {
	ID          string `json:"id"`
	Description string `json:"description,omitempty"`
	File        string `json:"file"`
	Line        int    `json:"line"`
	Source      string `json:"source"`
	CEL         string `json:"cel"`
}

// sourceOf returns nil if no rule has the id.
func sourceOf(policy *model.Policy, id string) *ruleSource {
	rule := model.FindRule(policy, id)
	if rule == nil {
		return nil
	}
	source := block(rule.Span.File.Text[rule.Span.Start:])
	if indent, _ := rule.Span.SplitLine(); strings.TrimSpace(indent) == "" {
		source = strings.ReplaceAll(source, "\n"+indent, "\n")
	}
	return &ruleSource{id, rule.Description, filepath.ToSlash(rule.Span.File.Name), rule.Span.Line(), source, text.Shorten(rule.CEL(), sourceShown)}
}

// block cuts text after its first block. A compiled rule knows only where it starts.
func block(rest string) string {
	head := rest[:min(len(rest), sourceShown)]
	// The cut may break the last token, but none before it.
	tokens, _ := hclsyntax.LexConfig([]byte(head), "", hcl.InitialPos)
	depth := 0
	for _, token := range tokens {
		switch token.Type {
		case hclsyntax.TokenOBrace:
			depth++
		case hclsyntax.TokenCBrace:
			depth--
			if depth == 0 {
				return head[:token.Range.End.Byte]
			}
		}
	}
	return strings.ToValidUTF8(head, "") + "…"
}
