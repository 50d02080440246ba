// Package parse turns one HCL file into Ward's tree, and checks it against the grammar.
package parse

import (
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// File decodes data into file.Source, and fills in what the text holds.
func File(file *syntax.File, data []byte) {
	file.Content = decodeAndParse(file, data)
	findTables(file)
}

func decodeAndParse(file *syntax.File, data []byte) syntax.Content {
	if _, problems := hclfile.Decode(file.Source, data); len(problems) > 0 {
		return broken(file.Source, problems)
	}
	if grammar.IsTest(file.Path) {
		return parseWhole(file.Source, grammar.TestFile)
	}
	if content, ok := parsePieces(file.Source, pieceSize); ok {
		return content
	}
	return parseWhole(file.Source, grammar.PolicyFile)
}

// Text is [File] for a file whose Source has its text already. It uses one goroutine.
func Text(file *syntax.File) {
	if problems := hclfile.CheckCharacters(file.Source); len(problems) > 0 {
		file.Content = broken(file.Source, problems)
		return
	}
	file.Content = parseWhole(file.Source, grammar.OfFile(file.Path))
	findTables(file)
}

// Salvage converts a body that may have syntax errors, and drops all diagnostics. The result tells
// an editor what the text names. It must never be compiled, since a condition may be cut short.
func Salvage(file *diag.File, body *hclsyntax.Body, root *grammar.Shape) syntax.Content {
	content := convert(file, body, root)
	content.Diagnostics = nil
	return content
}

func broken(file *diag.File, problems diag.List) syntax.Content {
	return syntax.Content{Broken: true, Diagnostics: problems, Unread: []diag.Span{file.Span(0, len(file.Text))}}
}

func parseWhole(file *diag.File, root *grammar.Shape) syntax.Content {
	body, problems := hclfile.ParseText(file)
	if len(problems) > 0 {
		return broken(file, problems)
	}
	return convert(file, body, root)
}

func convert(file *diag.File, body *hclsyntax.Body, root *grammar.Shape) syntax.Content {
	c := converter{file: file}
	top := syntax.Block{Span: file.Span(0, 0)}
	c.body(&top, body, root)
	content := syntax.Content{Diagnostics: c.problems, Unread: c.unread}
	for _, block := range top.Blocks {
		switch block.Type {
		case grammar.SetType:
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
