package dsl

import (
	"github.com/wardpolicy/ward/internal/diag"
	"github.com/wardpolicy/ward/internal/hclfile"
	"github.com/wardpolicy/ward/internal/syntax"
)

// parseFile fills in the file's text and blocks.
func parseFile(file *syntax.File, data []byte) diag.List {
	body, _, problems := hclfile.Parse(file.Source, data)
	if file.Broken = len(problems) > 0; file.Broken {
		file.Unread = []diag.Span{file.Source.Span(0, len(file.Source.Text))}
		return problems
	}
	c := converter{file: file.Source}
	root := policyFile
	if isTest(file.Path) {
		root = testFile
	}
	top := syntax.Block{Span: file.Source.Span(0, 0)}
	c.body(&top, body, root)
	file.Blocks, file.Unread = top.Blocks, c.unread
	return c.problems
}
