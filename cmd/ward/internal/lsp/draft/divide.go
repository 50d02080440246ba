package draft

import (
	"regexp"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/grammar"
)

// section is a run of whole lines that holds one item of a file, or of a policy set: usually a block.
type section struct {
	start, end int
	// word is the first word of the item at the top of the file that the section is, or lies in.
	word string
	// header is the text that opens its policy set, up to the brace, if the section lies inside one.
	// headerAt is where that text stands.
	header   string
	headerAt int
}

var setHeader = regexp.MustCompile(`^[ \t]*` + grammar.SetType + `[ \t]*("(?:[^"\\\n]|\\.)*"|[ \t][\w-]+)[ \t]*\{`)

// divide cuts a text into sections. If the text is valid HCL, then so is each section, once it has
// been given its set's braces. If the brackets do not pair off, the cuts are at the lines that look
// like the start of a block, which confines the fault to its own.
func divide(text string, top *grammar.Shape) []section {
	lines, balanced := scanLines(text, top)
	sections := make([]section, 1, len(lines)+1)
	var outer section
	for _, line := range lines {
		isTop, isInner := line.depth == 0, line.depth == 1
		if !balanced {
			isTop, isInner = line.opens == topBlock, line.opens == ruleBlock
		}
		if balanced && line.followsClose {
			outer.header = ""
		}
		next := outer
		switch {
		case isTop:
			next = section{word: line.word}
			outer = section{word: line.word, headerAt: line.start}
			if line.word == grammar.SetType && top == grammar.PolicyFile {
				outer.header = setHeader.FindString(text[line.start:])
			}
		case !isInner || outer.header == "":
			continue
		}
		next.start = line.start
		if line.start == 0 {
			sections = sections[:0]
		} else {
			sections[len(sections)-1].end = line.start
		}
		sections = append(sections, next)
	}
	sections[len(sections)-1].end = len(text)
	return sections
}

// line is one that starts with a word, outside strings and comments.
type line struct {
	start int
	word  string
	// depth counts the brackets that are open before it.
	depth int
	opens blockKind
	// followsClose is set if a top-level block has ended since the last such line.
	followsClose bool
}

type blockKind uint8

const (
	noBlock blockKind = iota
	topBlock
	ruleBlock
)

// lineScanner follows HCL's brackets, strings and comments. HCL's own lexer takes fifty times as long.
type lineScanner struct {
	text string
	top  *grammar.Shape
	// open holds the closer of each open bracket, string and "${".
	open         []byte
	unbalanced   bool
	followsClose bool
	// unclosed counts the comments and heredocs without an end. Each costs a search of the rest of the text.
	unclosed int
	lines    []line
}

// scanLines returns the lines at which a section may start, and whether all that is opened is closed.
func scanLines(text string, top *grammar.Shape) (_ []line, balanced bool) {
	s := lineScanner{text: text, top: top}
	for i := s.startLine(0); i < len(text); {
		c := text[i]
		i++
		switch c {
		case '\n':
			i = s.startLine(i)
		case '"':
			i = s.skipString(i)
		case '{':
			s.open = append(s.open, '}')
		case '[':
			s.open = append(s.open, ']')
		case '(':
			s.open = append(s.open, ')')
		case '}', ']', ')':
			i = s.closeBracket(c, i)
		case '#', '/', '<':
			i = s.skipCommentOrHeredoc(i - 1)
		}
	}
	return s.lines, !s.unbalanced && len(s.open) == 0
}

// startLine notes the line at an offset, and returns the end of its first word.
func (s *lineScanner) startLine(start int) int {
	first := skipBlanks(s.text, start)
	end := first
	for end < len(s.text) && ('a' <= s.text[end] && s.text[end] <= 'z' || s.text[end] == '_') {
		end++
	}
	if end == first {
		return end
	}
	found := line{start: start, word: s.text[first:end], depth: len(s.open), followsClose: s.followsClose}
	// No expression has such a word before a quote or a brace.
	if next := skipBlanks(s.text, end); next < len(s.text) && (s.text[next] == '"' || s.text[next] == '{') {
		if set := s.top.Blocks[grammar.SetType]; set != nil && set.Blocks[found.word] != nil {
			found.opens = ruleBlock
		} else if s.top.Blocks[found.word] != nil {
			found.opens = topBlock
		}
	}
	if found.depth <= 1 || found.opens != noBlock {
		s.lines, s.followsClose = append(s.lines, found), false
	}
	return end
}

func skipBlanks(text string, i int) int {
	for i < len(text) && (text[i] == ' ' || text[i] == '\t') {
		i++
	}
	return i
}

// skipString starts inside a quoted string, and returns where code goes on.
func (s *lineScanner) skipString(i int) int {
	for ; i < len(s.text) && s.text[i] != '\n'; i++ {
		switch c, rest := s.text[i], s.text[i+1:]; {
		case c == '"':
			return i + 1
		case c == '\\' && !strings.HasPrefix(rest, "\n"):
			i++
		case c != '$' && c != '%':
		case len(rest) > 1 && rest[0] == c && rest[1] == '{':
			i += 2
		case strings.HasPrefix(rest, "{"):
			s.open = append(s.open, '"', '}')
			return i + 2
		}
	}
	s.unbalanced = true
	return i
}

// closeBracket returns where code goes on, which after a "${…}" is past the rest of its string.
func (s *lineScanner) closeBracket(closer byte, next int) int {
	last := len(s.open) - 1
	if last < 0 || s.open[last] != closer {
		s.unbalanced = true
		return next
	}
	s.open, s.followsClose = s.open[:last], s.followsClose || last == 0
	if last > 0 && s.open[last-1] == '"' {
		s.open = s.open[:last-1]
		return s.skipString(next)
	}
	return next
}

var heredocStart = regexp.MustCompile(`^<<-?([\pL_][\pL\pN\pM_-]*)\n`)

// skipCommentOrHeredoc returns the end of the one that starts at i, or else i+1.
func (s *lineScanner) skipCommentOrHeredoc(i int) int {
	const mostUnclosed = 16
	switch rest := s.text[i:]; {
	case rest[0] == '#' || strings.HasPrefix(rest, "//"):
		comment, _, _ := strings.Cut(rest, "\n")
		return i + len(comment)
	case s.unclosed > mostUnclosed:
		return i + 1
	case strings.HasPrefix(rest, "/*"):
		if length := strings.Index(rest[2:], "*/"); length >= 0 {
			return i + length + len("/**/")
		}
	case strings.HasPrefix(rest, "<<"):
		start := heredocStart.FindStringSubmatch(rest)
		if start == nil {
			return i + 1
		}
		end := i + len(start[0])
		for line := range strings.Lines(s.text[end:]) {
			if strings.TrimSpace(line) == start[1] {
				return end + len(strings.TrimSuffix(line, "\n"))
			}
			end += len(line)
		}
	default:
		return i + 1
	}
	s.unbalanced = true
	s.unclosed++
	return i + 1
}
