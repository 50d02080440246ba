package lcc

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const anonymous = "_"

type tokenKind int

const (
	endToken  tokenKind = iota
	markToken           // Punctuation or a keyword.
	nameToken
	variableToken
	badToken // Its text says what is wrong.
)

type token struct {
	kind tokenKind
	text string
	line int
}

func (t token) is(mark string) bool { return t.kind == markToken && t.text == mark }

// marks maps each spelling to the one that the parser knows.
var marks = map[string]string{
	"(": "(", ")": ")", ",": ",", ".": ".", "::": "::",
	"=>": "=>", "⇒": "=>", "<=": "<=", "⇐": "<=", "<-": "<-", "←": "<-",
	"then": "then", "or": "or", "par": "par", "and": "and", "null": "null",
}

func inName(r rune) bool {
	return r == '_' || unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
}

func isVariable(name string) bool {
	first, _ := utf8.DecodeRuneInString(name)
	return first == '_' || unicode.IsUpper(first)
}

// scan returns the tokens of a file. The last is an endToken.
func scan(lines []string) (tokens []token) {
	commentFrom := 0 // The line of a /* that is still open.
	for i, rest := range lines {
		for {
			if commentFrom > 0 {
				var closed bool
				_, rest, closed = strings.Cut(rest, "*/")
				if closed {
					commentFrom = 0
				}
			}
			rest = strings.TrimSpace(rest)
			if rest == "" || rest[0] == '%' || strings.HasPrefix(rest, "//") {
				break
			}
			if strings.HasPrefix(rest, "/*") {
				commentFrom, rest = i+1, rest[2:]
				continue
			}
			kind, text, size := scanToken(rest)
			tokens, rest = append(tokens, token{kind, text, i + 1}), rest[size:]
		}
	}
	if commentFrom > 0 {
		tokens = append(tokens, token{badToken, "this comment has no */", commentFrom})
	}
	end := token{line: 1}
	if len(tokens) > 0 {
		end.line = tokens[len(tokens)-1].line
	}
	return append(tokens, end)
}

func scanToken(s string) (kind tokenKind, text string, size int) {
	first, size := utf8.DecodeRuneInString(s)
	switch word := s[:len(s)-len(strings.TrimLeftFunc(s, inName))]; {
	case marks[word] != "":
		return markToken, word, len(word)
	case isVariable(word):
		return variableToken, word, len(word)
	case word != "":
		return nameToken, word, len(word)
	case first == '\'' || first == '"':
		if text, _, closed := strings.Cut(s[1:], s[:1]); closed {
			return nameToken, text, len(text) + 2
		}
		return badToken, "this quotation does not end on its line", len(s)
	}
	for _, mark := range []string{s[:size], s[:min(2, len(s))]} {
		if marks[mark] != "" {
			return markToken, marks[mark], len(mark)
		}
	}
	return badToken, fmt.Sprintf("the character %q has no meaning here", first), size
}
