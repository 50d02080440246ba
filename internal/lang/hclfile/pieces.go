package hclfile

import (
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Piece is a run of whole lines that can be parsed alone. HCL's tokens and tree take
// a hundred times the room of their text, so a file is best parsed a piece at a time.
type Piece struct {
	start, end int
	// Continues is set if the piece starts inside a top-level block, whose remaining
	// content is then its first block. Open is set if it ends inside its last block.
	Continues, Open bool
}

// Cut divides text into pieces of at least size bytes: between top-level blocks, and
// between the blocks inside those of one type. It only guesses where blocks end. But if
// every piece parses, then so would the whole, and to the same blocks.
func Cut(text string, size int, divisible string) []Piece {
	var (
		pieces           []Piece
		next             Piece
		depth, lineStart int
		previous         byte
		inDivisible      bool
	)
	for i, c := range skim(text) {
		switch c {
		case '{', '[', '(':
			depth++
			if depth == 1 {
				inDivisible = strings.HasPrefix(strings.TrimLeft(text[lineStart:i], " \t"), divisible)
				lineStart = i
			}
		case '}', ']', ')':
			depth--
		case '\n':
			lineStart = i + 1
			between := previous == '}' && (depth == 0 || depth == 1 && inDivisible)
			// The lexer would pass over a byte-order mark at the start of a piece.
			if between && lineStart-next.start >= size && lineStart < len(text) && !strings.HasPrefix(text[lineStart:], "\uFEFF") {
				next.end, next.Open = lineStart, depth == 1
				pieces, next = append(pieces, next), Piece{start: lineStart, Continues: next.Open}
			}
		}
		previous = c
	}
	next.end = len(text)
	return append(pieces, next)
}

// Parse returns the piece's blocks, with their places in the whole file. It fails on
// anything else, and leaves it to ParseText to say whether that is a mistake.
func (p Piece) Parse(file *diag.File) (blocks hclsyntax.Blocks, ok bool) {
	opening, closing := "", "\n"
	if p.Continues {
		opening = "_{\n"
	}
	if p.Open {
		closing = "}\n"
	}
	alone := &diag.File{Text: opening + file.Text[p.start:p.end] + closing}
	source := []byte(alone.Text)
	if len(guardTokens(alone, source)) > 0 {
		return nil, false
	}
	parsed, complaints := hclsyntax.ParseConfig(source, file.Name, hcl.Pos{Line: 1, Column: 1, Byte: p.start - len(opening)})
	body := parsed.Body.(*hclsyntax.Body)
	if len(complaints) > 0 || len(body.Attributes) > 0 {
		return nil, false
	}
	blocks = body.Blocks
	return blocks, !p.Open || len(blocks) > 0 && blocks[len(blocks)-1].CloseBraceRange.Start.Byte == p.end
}
