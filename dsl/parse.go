package dsl

import (
	"context"
	"errors"
	"runtime"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/internal/diag"
	"github.com/wardpolicy/ward/internal/hclfile"
	"github.com/wardpolicy/ward/internal/syntax"
)

// pieceSize is small, because HCL's lexer copies its tokens each time that they outgrow a slice.
const pieceSize = 512

const setType = "policy_set"

// tree is what some text holds.
type tree struct {
	blocks   []*syntax.Block
	problems diag.List
	unread   []diag.Span
	broken   bool
}

// parseFile fills in the file's text, blocks and diagnostics.
func parseFile(file *syntax.File, data []byte) {
	source := file.Source
	var parsed tree
	if _, problems := hclfile.Decode(source, data); len(problems) > 0 {
		parsed = brokenTree(source, problems)
	} else if isTest(file.Path) {
		parsed = parseWhole(source, testFile)
	} else {
		parsed = parsePolicy(source)
	}
	file.Diagnostics, file.Unread, file.Broken = parsed.problems, parsed.unread, parsed.broken
	declarations, bulk := parsed.divide()
	if file.Blocks = declarations; len(declarations) < len(parsed.blocks) {
		file.SetBulk(bulk, func() *syntax.Bulk {
			_, bulk := parsePolicy(source).divide()
			return bulk
		})
	}
}

func (t tree) divide() (declarations []*syntax.Block, bulk *syntax.Bulk) {
	bulk = &syntax.Bulk{}
	for _, block := range t.blocks {
		switch block.Type {
		case setType:
			bulk.Sets = append(bulk.Sets, block)
		case "user":
			bulk.Users = append(bulk.Users, block)
		default:
			declarations = append(declarations, block)
		}
	}
	return declarations, bulk
}

func brokenTree(file *diag.File, problems diag.List) tree {
	return tree{broken: true, problems: problems, unread: []diag.Span{file.Span(0, len(file.Text))}}
}

func parsePolicy(file *diag.File) tree {
	if pieces := hclfile.Cut(file.Text, pieceSize, setType); len(pieces) > 1 {
		if parsed, ok := parsePieces(file, pieces); ok {
			return parsed
		}
	}
	return parseWhole(file, policyFile)
}

func parseWhole(file *diag.File, root *shape) tree {
	body, problems := hclfile.ParseText(file)
	if len(problems) > 0 {
		return brokenTree(file, problems)
	}
	c := converter{file: file}
	top := syntax.Block{Span: file.Span(0, 0)}
	c.body(&top, body, root)
	return tree{blocks: top.Blocks, problems: c.problems, unread: c.unread}
}

var errNeedsWhole = errors.New("the piece cannot be read alone")

// parsePieces gives what parseWhole would, or fails.
func parsePieces(file *diag.File, pieces []hclfile.Piece) (whole tree, ok bool) {
	const batch = 64 // A new goroutine has to grow its stack.
	parts := make([]tree, len(pieces))
	group, failed := errgroup.WithContext(context.Background())
	group.SetLimit(runtime.GOMAXPROCS(0))
	for first := 0; first < len(pieces) && failed.Err() == nil; first += batch {
		group.Go(func() (err error) {
			for i := first; i < min(first+batch, len(pieces)) && err == nil; i++ {
				parts[i], err = parsePiece(file, pieces[i])
			}
			return err
		})
	}
	if group.Wait() != nil {
		return tree{}, false
	}
	for i, part := range parts {
		if pieces[i].Continues {
			set, more := whole.blocks[len(whole.blocks)-1], part.blocks[0]
			if set.Attributes = append(set.Attributes, more.Attributes...); len(set.Attributes) > 1 {
				return tree{}, false // The description is repeated.
			}
			set.Blocks, part.blocks = append(set.Blocks, more.Blocks...), part.blocks[1:]
		}
		whole.blocks = append(whole.blocks, part.blocks...)
		whole.problems, whole.unread = append(whole.problems, part.problems...), append(whole.unread, part.unread...)
	}
	return whole, true
}

func parsePiece(file *diag.File, piece hclfile.Piece) (tree, error) {
	blocks, ok := piece.Parse(file)
	if !ok {
		return tree{}, errNeedsWhole
	}
	for i, block := range blocks {
		continued, open := piece.Continues && i == 0, piece.Open && i == len(blocks)-1
		if continued {
			block.Type, block.Labels, block.LabelRanges = setType, []string{"continued"}, []hcl.Range{block.TypeRange}
		}
		if (continued || open) && !isPlainSet(block) {
			return tree{}, errNeedsWhole
		}
	}
	c := converter{file: file}
	var top syntax.Block
	c.body(&top, &hclsyntax.Body{Blocks: blocks}, policyFile)
	return tree{blocks: top.Blocks, problems: c.problems, unread: c.unread}, nil
}

// isPlainSet holds if no diagnostic can be about the set's content as a whole, or name it.
func isPlainSet(block *hclsyntax.Block) bool {
	allowed := policyFile.blocks[setType]
	for name := range block.Body.Attributes {
		if !slices.Contains(allowed.attributes, name) {
			return false
		}
	}
	isUnknown := func(inner *hclsyntax.Block) bool { return allowed.blocks[inner.Type] == nil }
	return block.Type == setType && len(block.Labels) == 1 && !slices.ContainsFunc(block.Body.Blocks, isUnknown)
}
