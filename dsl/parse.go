package dsl

import (
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

const setType = "policy_set"

// parseFile decodes data into file.Source, and returns what the text holds.
func parseFile(file *syntax.File, data []byte) syntax.Content {
	if _, problems := hclfile.Decode(file.Source, data); len(problems) > 0 {
		return broken(file.Source, problems)
	}
	if isTest(file.Path) {
		return parseWhole(file.Source, testFile)
	}
	if content, ok := parsePieces(file.Source, pieceSize); ok {
		return content
	}
	return parseWhole(file.Source, policyFile)
}

func broken(file *diag.File, problems diag.List) syntax.Content {
	return syntax.Content{Broken: true, Diagnostics: problems, Unread: []diag.Span{file.Span(0, len(file.Text))}}
}

func parseWhole(file *diag.File, root *shape) syntax.Content {
	body, problems := hclfile.ParseText(file)
	if len(problems) > 0 {
		return broken(file, problems)
	}
	return convert(file, body, root)
}

func convert(file *diag.File, body *hclsyntax.Body, root *shape) syntax.Content {
	c := converter{file: file}
	top := syntax.Block{Span: file.Span(0, 0)}
	c.body(&top, body, root)
	content := syntax.Content{Diagnostics: c.problems, Unread: c.unread}
	for _, block := range top.Blocks {
		switch block.Type {
		case setType:
			content.Sets = append(content.Sets, syntax.Set{Block: block, Rules: syntax.Packed{}.Append(block.Blocks...)})
			content.Rules, block.Blocks = content.Rules+len(block.Blocks), nil
		case "user":
			content.Users = content.Users.Append(block)
		default:
			content.Blocks = append(content.Blocks, block)
		}
	}
	return content
}
