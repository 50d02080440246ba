package hclfile

import (
	"bytes"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	// tokenNesting leaves room for the blocks around an expression. The exact
	// limit is applied to the syntax tree.
	tokenNesting    = access.MaxNesting + 10
	maxNumberLength = 1000
	// The parser copies a string once for each of its lines, "$" and "%".
	maxStringPieces  = 20_000
	maxStringCopying = 1 << 32
)

// guardTokens refuses input on which HCL's parser would overflow the stack,
// which cannot be recovered from, or take quadratic time.
func guardTokens(file *diag.File, source []byte) diag.List {
	if isPlain(file.Text) {
		return nil
	}
	return lexAndGuard(file, source)
}

// lexAndGuard reads ever longer prefixes, so that a refusal does not wait for the whole
// of a large file.
func lexAndGuard(file *diag.File, source []byte) diag.List {
	for length := 16 << 10; ; length *= 8 {
		if 4*length >= len(source) {
			length = len(source)
		}
		tokens, _ := hclsyntax.LexConfig(source[:length], file.Name, hcl.InitialPos)
		guard := tokenGuard{file: file, source: source, open: []bracket{{closer: hclsyntax.TokenCBrace}}}
		guard.read(tokens)
		if len(guard.problems) > 0 || length == len(source) {
			return guard.problems
		}
	}
}

// isPlain spares most text the guard's lexing, which would double the cost of parsing.
// It counts all that the guard counts, and more, against lower limits.
func isPlain(text string) bool {
	open := []plainBracket{{}}
	word := 0
	for i, c := range skim(text) {
		top := &open[len(open)-1]
		word++
		switch c {
		case opaque, '~':
			return false
		case '\n':
			word = 0
		case ',':
			top.operators, word = 0, 0
		case '=':
			top.operators++
			if isAssignment(text, i) {
				top.operators = 0
			}
		case '!', '-', '?', '&', '|', '<', '>', '+', '*', '/', '%':
			top.operators++
		case '[':
			top.operators++
			open = append(open, plainBracket{closer: ']'})
		case '{':
			open = append(open, plainBracket{closer: '}'})
		case '(':
			open = append(open, plainBracket{closer: ')'})
		case ']', '}', ')':
			if c != top.closer {
				return false
			}
			open = open[:len(open)-1]
		}
		if top.operators > access.MaxNesting || len(open) > access.MaxNesting || word > maxNumberLength {
			return false
		}
	}
	return true
}

type plainBracket struct {
	closer    byte
	operators int
}

// isAssignment holds if the "=" at i is no part of a longer operator.
func isAssignment(text string, i int) bool {
	return i > 0 && i+1 < len(text) && strings.IndexByte("=!<>", text[i-1]) < 0 && text[i+1] != '=' && text[i+1] != '>'
}

type tokenGuard struct {
	file     *diag.File
	source   []byte
	open     []bracket
	unary    int // the length of the current run of "!" and "-"
	pieces   int // the number of pieces in the current string literal
	bytes    int // and their length
	problems diag.List
}

// bracket counts the operators of the item being read inside it.
type bracket struct {
	closer               hclsyntax.TokenType
	operators, questions int
}

var closers = map[hclsyntax.TokenType]hclsyntax.TokenType{
	hclsyntax.TokenOBrace:         hclsyntax.TokenCBrace,
	hclsyntax.TokenOBrack:         hclsyntax.TokenCBrack,
	hclsyntax.TokenOParen:         hclsyntax.TokenCParen,
	hclsyntax.TokenTemplateInterp: hclsyntax.TokenTemplateSeqEnd,
}

func (g *tokenGuard) read(tokens hclsyntax.Tokens) {
	for i, token := range tokens {
		at := g.file.Span(token.Range.Start.Byte, token.Range.End.Byte)
		if token.Type == hclsyntax.TokenSlash && bytes.HasPrefix(g.source[at.Start:], []byte("/*")) {
			// The comment may end beyond this prefix, and what follows is then no code.
			if !bytes.Contains(g.source[at.Start+2:], []byte("*/")) {
				g.problems.Errorf(at, "this comment is never closed").Hint = "end it with */"
			}
			return
		}
		g.count(token, tokens[min(i+1, len(tokens)-1)].Type)
		g.refuse(token, at)
		if len(g.problems) > 0 {
			return
		}
	}
}

func (g *tokenGuard) count(token hclsyntax.Token, next hclsyntax.TokenType) {
	if token.Type == hclsyntax.TokenStringLit || token.Type == hclsyntax.TokenQuotedLit {
		g.pieces, g.bytes = g.pieces+1, g.bytes+len(token.Bytes)
	} else {
		g.pieces, g.bytes = 0, 0
	}
	top := &g.open[len(g.open)-1]
	switch token.Type {
	case hclsyntax.TokenNewline, hclsyntax.TokenComment:
		if top.closer == hclsyntax.TokenCBrace && bytes.HasSuffix(token.Bytes, []byte("\n")) {
			top.operators = 0
		}
		// Inside {for ...} a line's end does not end an expression, so a chain of
		// "?" or "!" is ended only by the next "=".
		return
	case hclsyntax.TokenBang, hclsyntax.TokenMinus:
		g.unary++
		if next != hclsyntax.TokenNumberLit {
			top.operators++
		}
		return
	case hclsyntax.TokenComma, hclsyntax.TokenEqual:
		top.operators, top.questions = 0, 0
	case hclsyntax.TokenQuestion:
		top.questions++
	case hclsyntax.TokenAnd, hclsyntax.TokenOr, hclsyntax.TokenEqualOp, hclsyntax.TokenNotEqual,
		hclsyntax.TokenLessThan, hclsyntax.TokenLessThanEq, hclsyntax.TokenGreaterThan, hclsyntax.TokenGreaterThanEq,
		hclsyntax.TokenPlus, hclsyntax.TokenStar, hclsyntax.TokenSlash, hclsyntax.TokenPercent:
		top.operators++
	case hclsyntax.TokenOBrace, hclsyntax.TokenOBrack, hclsyntax.TokenOParen, hclsyntax.TokenTemplateInterp:
		if token.Type == hclsyntax.TokenOBrack && next == hclsyntax.TokenStar {
			top.questions++ // the parser recurses on each splat, as on each "?"
		}
		g.open = append(g.open, bracket{closer: closers[token.Type]})
	case top.closer:
		g.open = g.open[:max(len(g.open)-1, 1)]
	}
	g.unary = 0
}

func (g *tokenGuard) refuse(token hclsyntax.Token, at diag.Span) {
	top := g.open[len(g.open)-1]
	switch {
	case len(g.open) > tokenNesting || g.unary > tokenNesting || top.questions > tokenNesting:
		ReportNesting(&g.problems, at)
	case top.operators > syntax.MaxOperators:
		syntax.ReportOperators(&g.problems, at)
	case g.pieces > maxStringPieces || int64(g.pieces)*int64(g.bytes) > maxStringCopying:
		g.problems.Errorf(at, "this string is past the limit on lines and escapes in one string").Hint = "split it; or is a heredoc's end marker missing?"
	case token.Type == hclsyntax.TokenTemplateControl:
		g.problems.Errorf(at, "template directives are not supported").Hint = `use ?: inside "${…}"; for the text itself, write %%{`
	case token.Type == hclsyntax.TokenNumberLit && len(token.Bytes) > maxNumberLength:
		g.problems.Errorf(at, "this number is longer than the limit of %d characters", maxNumberLength)
	}
}

// ReportNesting reports an expression that is nested past the limit.
func ReportNesting(problems *diag.List, at diag.Span) {
	problems.Errorf(at, "nesting is deeper than the limit of %d", access.MaxNesting).Hint = "name the inner parts in a locals block"
}
