package notice

import (
	"regexp"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

var (
	// anchored is what the compiler makes of a pattern, so that it matches the whole string.
	anchored = regexp.MustCompile(`(?s)^(?:\(\?s\))?\^\(\?s?:(.*)\)\$$`)
	// inert is what no "*" of a glob lies in or follows: an escape, a class, or ".".
	inert = regexp.MustCompile(`\\Q.*?(?:\\E|$)|\\.|\[(?:\\.|[^\]])*\]|\.`)
	// Nobody means to repeat a separator. A letter or digit may be repeated on purpose, in a pattern that has other syntax.
	starredSeparator = regexp.MustCompile(`[/:@]\*`)
	starredText      = regexp.MustCompile(`[^ 0]\*|[\pL_-]0\*`)
)

func (r reader) pattern(argument *expr.Node, at diag.Span) {
	pattern, _ := argument.Text()
	if whole := anchored.FindStringSubmatch(pattern); whole != nil {
		pattern = whole[1]
	}
	if isGlob(pattern) {
		r.found.Noticef(at, `%s looks like a glob, but matches takes a regular expression, in which "*" repeats the character before it`, text.Quote(pattern)).Hint =
			`write ".*" for any text, or use startswith()`
	}
}

func isGlob(pattern string) bool {
	isPlain := !strings.ContainsAny(pattern, `\[](){}+^$`) && !strings.Contains(pattern, ".*")
	return isPlain && starredText.MatchString(pattern) || starredSeparator.MatchString(inert.ReplaceAllString(pattern, " "))
}
