package lsp

import (
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
)

// typing is a chunk's source with the cursor in it.
type typing struct {
	// before and after are the source around the word or the string that is being typed.
	before, after string
	// closers end what is open at the cursor, the innermost first.
	closers  []string
	inString bool
}

var closerOf = map[hclsyntax.TokenType]string{
	hclsyntax.TokenOBrace: "\n}", hclsyntax.TokenOBrack: "]", hclsyntax.TokenOParen: ")", hclsyntax.TokenOQuote: `"`, hclsyntax.TokenTemplateInterp: "}",
}

// typingAt returns nil inside a comment or a heredoc.
func typingAt(source string, cursor int) *typing {
	// The marker makes the lexer show what a letter at the cursor would be a part of.
	tokens, _ := hclsyntax.LexConfig([]byte(source[:cursor]+names.Cursor+"\n"), "", hcl.InitialPos)
	t := &typing{}
	for _, token := range tokens {
		if token.Range.End.Byte <= cursor {
			t.follow(token.Type)
			continue
		}
		t.before, t.inString = source[:min(token.Range.Start.Byte, cursor)], token.Type == hclsyntax.TokenQuotedLit
		if token.Type != hclsyntax.TokenIdent && !t.inString {
			return nil
		}
		break
	}
	slices.Reverse(t.closers)
	t.after = strings.TrimLeftFunc(source[cursor:], isWordCharacter)
	if line, _, _ := strings.Cut(t.after, "\n"); t.inString && strings.Count(line, `"`)%2 == 1 {
		t.after = t.after[strings.IndexByte(line, '"'):]
	}
	return t
}

func (t *typing) follow(token hclsyntax.TokenType) {
	switch token {
	case hclsyntax.TokenCBrace, hclsyntax.TokenCBrack, hclsyntax.TokenCParen, hclsyntax.TokenCQuote, hclsyntax.TokenTemplateSeqEnd:
		t.closers = t.closers[:max(len(t.closers)-1, 0)]
	default:
		if closer := closerOf[token]; closer != "" {
			t.closers = append(t.closers, closer)
		}
	}
}

// mend returns a chunk that has [names.Cursor] at the cursor, and parses if that can be brought
// about. It gives up as little of the text after the cursor as it must: the attribute that names a
// rule's resource may well stand there.
func (t *typing) mend(chunk *draft.Chunk) *draft.Chunk {
	const mostClosers = 12
	_, laterLines, _ := strings.Cut(t.after, "\n")
	all := len(t.closers)
	type attempt struct {
		closed int
		rest   string
	}
	var attempts []attempt
	for _, rest := range []string{t.after, "\n" + laterLines} {
		for closed := range min(all, mostClosers) + 1 {
			attempts = append(attempts, attempt{closed, rest})
		}
	}
	var best *draft.Chunk
	for _, a := range append(attempts, attempt{all, "\n"}) {
		for _, ending := range t.endings(a.closed) {
			mended := chunk.Rewritten(t.before + names.Cursor + ending + a.rest)
			if !mended.Broken {
				return mended
			}
			// With a further mistake above the cursor, the best is what HCL can make most of.
			if best == nil || len(mended.Diagnostics) < len(best.Diagnostics) {
				best = mended
			}
		}
	}
	return best
}

// endings returns the ways to close so many brackets. A key may lack its value, and a loop or a ?:
// its last part, either inside those brackets or after them.
func (t *typing) endings(count int) []string {
	quote, brackets := "", strings.Join(t.closers[:count], "")
	if t.inString && count > 0 {
		quote, brackets = brackets[:1], brackets[1:]
	}
	return slices.Compact([]string{
		quote + brackets, quote + " = 0" + brackets, quote + " : 0" + brackets, quote + brackets + " : 0",
	})
}
