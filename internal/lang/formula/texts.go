package formula

import (
	"cmp"
	"regexp"
	resyntax "regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

var textTests = map[string]struct {
	name  string
	holds func(s, part string) bool
}{
	"startsWith": {StartsWith, strings.HasPrefix}, "endsWith": {EndsWith, strings.HasSuffix}, "contains": {Contains, strings.Contains},
}

// textRelation is [Builder.relation] for the functions of two strings.
func (b *Builder) textRelation(name string, x, y *Term, wanted bool) *Formula {
	if x.Kind() != expr.KindString || y.Kind() != expr.KindString {
		return nil
	}
	first, firstIsKnown := x.Text()
	second, secondIsKnown := y.Text()
	switch test, isTextTest := textTests[name]; {
	case isTextTest && firstIsKnown && secondIsKnown:
		return truth(test.holds(first, second) == wanted)
	case isTextTest && (x == y || secondIsKnown && second == ""):
		return truth(wanted)
	case isTextTest:
		return b.test(test.name, x, y).Is(wanted)
	case name == "matches" && !firstIsKnown && secondIsKnown:
		if tree, err := resyntax.Parse(second, resyntax.Perl); err == nil {
			return cmp.Or(b.plainPattern(x, tree.Simplify()), b.test(Matches, x, y)).Is(wanted)
		}
	case name == "cidrcontains" && firstIsKnown && !secondIsKnown:
		if _, err := eval.ParseCIDR(first); err != nil {
			return False
		}
		return b.And(b.test(IsAddress, y), b.test(InNetwork, x, y).Is(wanted))
	}
	return nil
}

// mostSpellings bounds the strings that stand in for a pattern.
const mostSpellings = 64

// plainPattern says a pattern without one, if it only lists some strings, with or without ".*" at
// either end. Otherwise it returns nil.
func (b *Builder) plainPattern(x *Term, tree *resyntax.Regexp) *Formula {
	parts := []*resyntax.Regexp{tree}
	if tree.Op == resyntax.OpConcat {
		parts = tree.Sub
	}
	parts, anchoredStart := cutAnchor(parts, resyntax.OpBeginText)
	parts, anchoredEnd := cutAnchor(reversed(parts), resyntax.OpEndText)
	words := spellings(&resyntax.Regexp{Op: resyntax.OpConcat, Sub: reversed(parts)})
	name := "contains"
	switch {
	case words == nil:
		return nil
	case anchoredStart && anchoredEnd:
		return b.among(x, b.texts(words))
	case anchoredStart:
		name = "startsWith"
	case anchoredEnd:
		name = "endsWith"
	}
	alternatives := make([]*Formula, len(words))
	for i, word := range words {
		alternatives[i] = b.textRelation(name, x, textTerm(word), true)
	}
	return b.Or(alternatives...)
}

func reversed(parts []*resyntax.Regexp) []*resyntax.Regexp {
	parts = slices.Clone(parts)
	slices.Reverse(parts)
	return parts
}

// cutAnchor takes a leading anchor and a ".*" after it away, and reports whether the rest is anchored.
func cutAnchor(parts []*resyntax.Regexp, anchor resyntax.Op) (_ []*resyntax.Regexp, anchored bool) {
	if len(parts) > 0 && parts[0].Op == anchor {
		parts, anchored = parts[1:], true
	}
	if len(parts) > 0 && parts[0].Op == resyntax.OpStar && parts[0].Sub[0].Op == resyntax.OpAnyChar {
		parts, anchored = parts[1:], false
	}
	return parts, anchored
}

// spellings returns all that a pattern matches, or nil if that is not a few strings.
func spellings(tree *resyntax.Regexp) (words []string) {
	switch tree.Op {
	case resyntax.OpEmptyMatch:
		words = []string{""}
	case resyntax.OpLiteral:
		words = []string{""}
		for _, r := range tree.Rune {
			forms := []string{string(r)}
			for other := unicode.SimpleFold(r); other != r && tree.Flags&resyntax.FoldCase != 0; other = unicode.SimpleFold(other) {
				forms = append(forms, string(other))
			}
			words = eachJoined(words, forms)
		}
	case resyntax.OpCharClass:
		for span := range slices.Chunk(tree.Rune, 2) {
			for r := span[0]; r <= span[1] && len(words) <= mostSpellings; r++ {
				words = append(words, string(r))
			}
		}
	case resyntax.OpCapture, resyntax.OpAlternate, resyntax.OpQuest:
		for _, part := range tree.Sub {
			more := spellings(part)
			if more == nil || len(words) > mostSpellings {
				return nil
			}
			words = append(words, more...)
		}
		if tree.Op == resyntax.OpQuest {
			words = append(words, "")
		}
	case resyntax.OpConcat:
		words = []string{""}
		for _, part := range tree.Sub {
			words = eachJoined(words, spellings(part))
		}
	}
	// A surrogate, which no text holds, would come out as U+FFFD.
	if len(words) > mostSpellings || slices.ContainsFunc(words, func(s string) bool { return strings.ContainsRune(s, utf8.RuneError) }) {
		return nil
	}
	return words
}

// eachJoined returns nil if there would be too many.
func eachJoined(starts, ends []string) (words []string) {
	if len(starts)*len(ends) > mostSpellings {
		return nil
	}
	for _, start := range starts {
		for _, end := range ends {
			words = append(words, start+end)
		}
	}
	return words
}

// solveText says that a computed string equals a constant by a test of what it is computed from, or returns nil.
//
// Normalising changes no ASCII text. Nor does it make any out of pieces that are in NFC, since
// the few characters that it would turn into ASCII are not in NFC themselves.
func (b *Builder) solveText(x *Term, s string) *Formula {
	switch {
	case x.IsCall(Joined):
		if end, isKnown := x.Args[1].Text(); isKnown {
			start, found := strings.CutSuffix(s, end)
			return b.And(truth(found), b.equal(x.Args[0], textTerm(start)))
		}
		if start, isKnown := x.Args[0].Text(); isKnown {
			end, found := strings.CutPrefix(s, start)
			return b.And(truth(found), b.equal(x.Args[1], textTerm(end)))
		}
	case !text.IsASCII(s):
	case x.IsCall(Normalised) && isJoinedFromNFC(x.Args[0]):
		return b.equal(x.Args[0], textTerm(s))
	case x.IsCall(Lower) && isJoinedFromNFC(x.Args[0]):
		return b.inSomeCase(x.Args[0], s, unicode.ToLower)
	case x.IsCall(Upper) && isJoinedFromNFC(x.Args[0]):
		return b.inSomeCase(x.Args[0], s, unicode.ToUpper)
	}
	return nil
}

// isJoinedFromNFC is false if raw CEL may have made a piece, from bytes for instance.
func isJoinedFromNFC(x *Term) bool {
	if x.IsCall(Joined) {
		return isJoinedFromNFC(x.Args[0]) && isJoinedFromNFC(x.Args[1])
	}
	if s, isKnown := x.Text(); isKnown {
		return text.NFC(s) == s
	}
	return x.IsGiven() || x.IsCall(Lower) || x.IsCall(Upper) || x.IsCall(Normalised)
}

// inSomeCase is true if changing the case of x gives an ASCII string.
func (b *Builder) inSomeCase(x *Term, s string, change func(rune) rune) *Formula {
	// These are the only other characters in NFC whose case maps into ASCII: İ, ı and ſ.
	const beyondASCII = "\u0130\u0131\u017f"
	pattern := "^(?s:"
	for _, want := range s {
		var class string
		for _, r := range string(unicode.ToLower(want)) + string(unicode.ToUpper(want)) + beyondASCII {
			if change(r) == want && !strings.ContainsRune(class, r) {
				class += string(r)
			}
		}
		if class == "" {
			return False
		}
		if len(class) == 1 {
			pattern += regexp.QuoteMeta(class)
		} else {
			pattern += "[" + class + "]"
		}
	}
	return b.textRelation("matches", x, textTerm(pattern+")$"), true)
}
