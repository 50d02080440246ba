package text

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agext/levenshtein"
)

// Closest returns the candidate that name is most likely a slip for.
func Closest(name string, candidates []string) (string, bool) {
	name = strings.ToLower(name)
	length := utf8.RuneCountInString(name)
	if length > 200 {
		return "", false
	}
	allowed := min(max(length/3, 1), 3)
	best, bestDistance := "", allowed+1
	for _, candidate := range candidates {
		if gap := utf8.RuneCountInString(candidate) - length; gap > allowed || -gap > allowed {
			continue
		}
		if d := distance(name, strings.ToLower(candidate)); d < bestDistance || d == bestDistance && candidate < best {
			best, bestDistance = candidate, d
		}
	}
	return best, bestDistance <= allowed
}

// distance counts two swapped letters as one slip.
func distance(a, b string) int {
	d := levenshtein.Distance(a, b, nil)
	if d == 2 && slices.Equal(slices.Sorted(slices.Values([]rune(a))), slices.Sorted(slices.Values([]rune(b)))) {
		return 1
	}
	return d
}

// Suggest words a hint for an unknown name: the closest candidate, or else the
// choices. It is empty if there are none.
func Suggest(name string, candidates []string) string {
	if best, ok := Closest(name, candidates); ok {
		return fmt.Sprintf("did you mean %s?", Quote(best))
	}
	if len(candidates) == 0 {
		return ""
	}
	return "the choices are " + List(slices.Sorted(slices.Values(candidates)))
}

// IsSuggestion reports whether a hint from Suggest names a closest candidate.
func IsSuggestion(hint string) bool { return strings.HasPrefix(hint, "did you mean") }

var suggestion = regexp.MustCompile(`did you mean ("(?:[^"\\]|\\.)*"|\S+)\?$`)

// Suggested returns the name that a hint, or a message that ends in one, offers in place of a slip.
func Suggested(hint string) (name string, ok bool) {
	found := suggestion.FindStringSubmatch(hint)
	if found == nil || strings.HasSuffix(found[1], `…"`) {
		return "", false
	}
	if unquoted, err := strconv.Unquote(found[1]); err == nil {
		return unquoted, true
	}
	return found[1], true
}

// List quotes the first names of a list.
func List(names []string) string {
	const most = 16
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

// WithHint joins a message and its hint, if it has one.
func WithHint(message, hint string) string {
	if hint == "" {
		return message
	}
	return message + "; " + hint
}
