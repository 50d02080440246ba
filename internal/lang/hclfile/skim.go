package hclfile

import (
	"iter"
	"regexp"
	"strings"
)

// opaque stands for text whose end skim can only guess: a template, a heredoc, or a
// string or comment that is not closed.
const opaque = 0

var heredocStart = regexp.MustCompile(`^<<-?([\pL_][\pL\pN_-]*)\n`)

// skim yields the bytes outside strings and comments, with their offsets, far faster
// than HCL's lexer. It agrees with the lexer until it first yields opaque.
func skim(text string) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		for i := 0; i < len(text); {
			c, length := text[i], 1
			switch rest := text[i:]; {
			case c == ' ' || c == '\t':
				i++
				continue
			case c == '"':
				c, length = skimString(rest)
			case c == '#' || strings.HasPrefix(rest, "//"):
				line, _, _ := strings.Cut(rest, "\n")
				i += len(line)
				continue
			case strings.HasPrefix(rest, "/*"):
				inside, _, closed := strings.Cut(rest[2:], "*/")
				length = len(inside) + 4
				if closed {
					i += length
					continue
				}
				c = opaque
			case strings.HasPrefix(rest, "<<"):
				c, length = opaque, skimHeredoc(rest)
			}
			if !yield(i, c) {
				return
			}
			i += length
		}
	}
}

// skimString returns '"' or opaque for the string that starts text, and its length.
func skimString(text string) (kind byte, length int) {
	kind = '"'
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '"':
			return kind, i + 1
		case '\n':
			return opaque, i
		case '$', '%':
			kind = opaque
		case '\\':
			if !strings.HasPrefix(text[i:], "\\\n") {
				i++
			}
		}
	}
	return opaque, len(text)
}

// skimHeredoc returns the length of the heredoc that starts text.
func skimHeredoc(text string) int {
	start := heredocStart.FindStringSubmatch(text[:min(len(text), 200)])
	if start == nil {
		return len("<<")
	}
	length := len(start[0])
	for line := range strings.Lines(text[length:]) {
		length += len(line)
		if strings.TrimSpace(line) == start[1] {
			break
		}
	}
	return length
}
