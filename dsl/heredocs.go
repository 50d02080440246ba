package dsl

import (
	"bytes"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"
)

// layOut is hclwrite.Format, which loses count of the brackets in a heredoc whose interpolation
// runs over several lines. The body of such a heredoc is set aside, and put back as it was written.
func layOut(source []byte) []byte {
	written := heredocBodies(source)
	hollow := replaceBodies(source, written, func(i int) []byte {
		if written[i].breaksLine {
			return nil
		}
		return written[i].in(source)
	})
	formatted := hclwrite.Format(hollow)
	if len(written) == 0 {
		return formatted
	}
	moved := heredocBodies(formatted)
	return replaceBodies(formatted, moved, func(i int) []byte {
		if written[i].breaksLine {
			return written[i].in(source)
		}
		return moved[i].in(formatted)
	})
}

// heredocBody is the bytes between a heredoc's markers.
type heredocBody struct {
	start, end int
	// breaksLine is set if a line ends inside one of its interpolations.
	breaksLine bool
}

func (b heredocBody) in(source []byte) []byte { return source[b.start:b.end] }

// heredocBodies takes source that parses, and returns the heredocs that lie in no other.
func heredocBodies(source []byte) (bodies []heredocBody) {
	if !bytes.Contains(source, []byte("<<")) {
		return nil
	}
	tokens, _ := hclsyntax.LexConfig(source, "", hcl.InitialPos)
	depth := 0
	for _, token := range tokens {
		switch token.Type {
		case hclsyntax.TokenOHeredoc:
			if depth == 0 {
				bodies = append(bodies, heredocBody{start: token.Range.End.Byte})
			}
			depth++
		case hclsyntax.TokenCHeredoc:
			depth--
			bodies[len(bodies)-1].end = token.Range.Start.Byte
		case hclsyntax.TokenNewline, hclsyntax.TokenComment:
			if depth > 0 && bytes.HasSuffix(token.Bytes, []byte("\n")) {
				bodies[len(bodies)-1].breaksLine = true
			}
		}
	}
	return bodies
}

func replaceBodies(source []byte, bodies []heredocBody, replacement func(i int) []byte) (out []byte) {
	from := 0
	for i, body := range bodies {
		out = append(append(out, source[from:body.start]...), replacement(i)...)
		from = body.end
	}
	return append(out, source[from:]...)
}
