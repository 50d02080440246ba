package sieve

import (
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// An outline is a pattern reduced to its literal text, with these marks, which UTF-8 never holds.
// Whatever matches a pattern fits one of its outlines.
const (
	textStart = "\xfd"
	textEnd   = "\xfe"
	// gap stands for any text.
	gap = "\xff"
)

const (
	mostOutlines = 64
	// widestClass is the most characters for which a class is written out.
	widestClass = 10
	// shortPart is a length below which a literal is likely to be in many values.
	shortPart = 3
)

// ofPattern finds the literal parts that a pattern requires.
func (f *Finder) ofPattern(value *expr.Node, pattern string, in scope) []*Sieve {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil
	}
	as := plainForm
	if foldsCase(tree) {
		as.spelling = caseless
	}
	source := f.source(value, in, as)
	var alternatives [][]*Sieve
	for _, outline := range outlines(tree) {
		var parts []*Sieve
		for part := range strings.SplitSeq(outline, gap) {
			if s := partSieve(source, part); s != nil {
				parts = append(parts, s)
			}
		}
		alternatives = append(alternatives, best(parts))
	}
	found := f.either(alternatives)
	if len(found) == 0 {
		return nil
	}
	return append(f.withKey(found[0], value, in), found[1:]...)
}

// partSieve returns nil for a part of an outline that tells nothing.
func partSieve(source *Source, part string) *Sieve {
	part, atStart := strings.CutPrefix(part, textStart)
	part, atEnd := strings.CutSuffix(part, textEnd)
	// A pattern may have anchors of its own, inside those that make it match the whole string.
	part = strings.ReplaceAll(strings.ReplaceAll(part, textStart, ""), textEnd, "")
	if source.spelling == caseless {
		part = fold(part)
	}
	kind := Part
	switch {
	case atStart && atEnd:
		kind = Equal
	case part == "":
		return nil
	case atStart:
		kind = Prefix
	case atEnd:
		kind = Suffix
	}
	s := partOfText(source.lookup(kind), part)
	if len(part) < shortPart {
		s.promise = broad
	}
	return s
}

func foldsCase(re *syntax.Regexp) bool {
	return re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase != 0 || slices.ContainsFunc(re.Sub, foldsCase)
}

func outlines(re *syntax.Regexp) []string {
	switch re.Op {
	case syntax.OpLiteral:
		return []string{string(re.Rune)}
	case syntax.OpBeginText:
		return []string{textStart}
	case syntax.OpEndText:
		return []string{textEnd}
	case syntax.OpEmptyMatch, syntax.OpBeginLine, syntax.OpEndLine, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return []string{""}
	case syntax.OpCharClass:
		return classOutlines(re.Rune)
	case syntax.OpCapture:
		return outlines(re.Sub[0])
	case syntax.OpQuest:
		return alternateOutlines([]string{""}, re.Sub)
	case syntax.OpAlternate:
		return alternateOutlines(nil, re.Sub)
	case syntax.OpConcat:
		return concatOutlines(re.Sub)
	case syntax.OpPlus, syntax.OpRepeat:
		// What is repeated both starts and ends with itself.
		if inner := outlines(re.Sub[0]); len(inner) == 1 && (re.Op == syntax.OpPlus || re.Min > 0) && len(inner[0]) < mostTests {
			return []string{inner[0] + gap + inner[0]}
		}
	}
	return []string{gap}
}

// classOutlines takes pairs of a first and a last character.
func classOutlines(ranges []rune) (found []string) {
	for pair := range slices.Chunk(ranges, 2) {
		if len(found)+int(pair[1]-pair[0]) >= widestClass {
			return []string{gap}
		}
		for r := pair[0]; r <= pair[1]; r++ {
			found = append(found, string(r))
		}
	}
	if len(found) == 0 {
		return []string{gap}
	}
	return found
}

func alternateOutlines(found []string, alternatives []*syntax.Regexp) []string {
	for _, alternative := range alternatives {
		found = append(found, outlines(alternative)...)
		if len(found) > mostOutlines {
			return []string{gap}
		}
	}
	return found
}

func concatOutlines(parts []*syntax.Regexp) []string {
	heads := [][]byte{nil}
	for _, part := range parts {
		tails := outlines(part)
		if len(heads)*len(tails) > mostOutlines {
			tails = []string{gap}
		}
		for i := range len(heads) {
			for _, tail := range tails[1:] {
				heads = append(heads, slices.Concat(heads[i], []byte(tail)))
			}
			heads[i] = append(heads[i], tails[0]...)
		}
	}
	found := make([]string, len(heads))
	for i, head := range heads {
		found[i] = string(head)
	}
	return found
}
