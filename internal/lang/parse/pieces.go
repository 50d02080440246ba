package parse

import (
	"context"
	"errors"
	"runtime"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// pieceSize is small, because HCL's lexer copies its tokens each time that they outgrow a slice.
const pieceSize = 512

var errNeedsWhole = errors.New("the piece cannot be read alone")

// parsePieces parses a policy file in pieces, on every core. If ok, the result is the same as parseWhole's.
func parsePieces(file *diag.File, size int) (whole syntax.Content, ok bool) {
	const batch = 64 // A new goroutine has to grow its stack.
	pieces := hclfile.Cut(file.Text, size, grammar.SetType)
	if len(pieces) == 1 {
		return whole, false
	}
	parts := make([]syntax.Content, len(pieces))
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
		return whole, false
	}
	for i, part := range parts {
		if pieces[i].Continues {
			set, more := &whole.Sets[len(whole.Sets)-1], part.Sets[0]
			set.Attributes = append(set.Attributes, more.Attributes...)
			if len(set.Attributes) > 1 {
				return whole, false // The description is repeated.
			}
			set.Rules, part.Sets = append(set.Rules, more.Rules...), part.Sets[1:]
		}
		whole.Blocks, whole.Sets = append(whole.Blocks, part.Blocks...), append(whole.Sets, part.Sets...)
		whole.Users, whole.Rules = append(whole.Users, part.Users...), whole.Rules+part.Rules
		whole.Diagnostics, whole.Unread = append(whole.Diagnostics, part.Diagnostics...), append(whole.Unread, part.Unread...)
	}
	// These slices are kept for long, so they are copied to drop their spare capacity.
	whole.Users = slices.Clone(whole.Users)
	for i, set := range whole.Sets {
		whole.Sets[i].Rules = slices.Clone(set.Rules)
	}
	return whole, true
}

func parsePiece(file *diag.File, piece hclfile.Piece) (syntax.Content, error) {
	blocks, ok := piece.Parse(file)
	if !ok {
		return syntax.Content{}, errNeedsWhole
	}
	for i, block := range blocks {
		continued, open := piece.Continues && i == 0, piece.Open && i == len(blocks)-1
		if continued {
			block.Type, block.Labels, block.LabelRanges = grammar.SetType, []string{"continued"}, []hcl.Range{block.TypeRange}
		}
		if (continued || open) && !isPlainSet(block) {
			return syntax.Content{}, errNeedsWhole
		}
	}
	return convert(file, &hclsyntax.Body{Blocks: blocks}, grammar.PolicyFile), nil
}

// isPlainSet reports whether a block is a well-formed policy_set, which can be split without changing a diagnostic.
func isPlainSet(block *hclsyntax.Block) bool {
	allowed := grammar.PolicyFile.Blocks[grammar.SetType]
	for name := range block.Body.Attributes {
		if !slices.Contains(allowed.Attributes, name) {
			return false
		}
	}
	isUnknown := func(inner *hclsyntax.Block) bool { return allowed.Blocks[inner.Type] == nil }
	return block.Type == grammar.SetType && len(block.Labels) == 1 && !slices.ContainsFunc(block.Body.Blocks, isUnknown)
}
