package lsp

import (
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// encoding is what a position's character counts.
type encoding string

const (
	utf8Bytes  encoding = "utf-8"
	utf16Units encoding = "utf-16"
	codePoints encoding = "utf-32"
)

func (e encoding) isKnown() bool { return e == utf8Bytes || e == utf16Units || e == codePoints }

// width is that of a character which takes so many bytes.
func (e encoding) width(r rune, size int) uint32 {
	switch e {
	case utf8Bytes:
		return uint32(size)
	case utf16Units:
		return uint32(utf16.RuneLen(r))
	}
	return 1
}

// ruler converts between offsets in a text and positions. LF, CRLF and CR each end a line.
type ruler struct {
	text     string
	encoding encoding
	// mark is the width of a byte-order mark that the editor counts, but the text lacks.
	mark   uint32
	starts []int
	// last is the last offset that was converted, so that many on one long line take one pass.
	last   int
	lastAt position
}

func newRuler(text string, e encoding) *ruler {
	r := &ruler{text: text, encoding: e, starts: make([]int, 1, strings.Count(text, "\n")+1), last: -1}
	hasCR := strings.Contains(text, "\r")
	end := 0
	for line := range strings.Lines(text) {
		for i := 0; hasCR && i < len(line); i++ {
			if line[i] == '\r' && line[i:] != "\r\n" {
				r.starts = append(r.starts, end+i+1)
			}
		}
		end += len(line)
		if line[len(line)-1] == '\n' {
			r.starts = append(r.starts, end)
		}
	}
	return r
}

// line returns the start and the end of a line, without its line end. One past the last is empty.
func (r *ruler) line(number int) (start, end int) {
	if number >= len(r.starts) {
		return len(r.text), len(r.text)
	}
	start, end = r.starts[number], len(r.text)
	if number+1 < len(r.starts) {
		end = r.starts[number+1]
	}
	return start, start + len(strings.TrimRight(r.text[start:end], "\r\n"))
}

// offset takes a position past the end of its line for that end, as the protocol says.
func (r *ruler) offset(at position) int {
	offset, end := r.line(int(at.Line))
	passed := uint32(0)
	if at.Line == 0 {
		passed = r.mark
	}
	for offset < end && passed < at.Character {
		c, size := utf8.DecodeRuneInString(r.text[offset:end])
		offset, passed = offset+size, passed+r.encoding.width(c, size)
	}
	return offset
}

func (r *ruler) position(offset int) position {
	offset = min(offset, len(r.text))
	after, _ := slices.BinarySearch(r.starts, offset+1)
	from, at := r.starts[after-1], position{Line: uint32(after - 1)}
	if at.Line == 0 {
		at.Character = r.mark
	}
	if from <= r.last && r.last <= offset {
		from, at = r.last, r.lastAt
	}
	for from < offset {
		c, size := utf8.DecodeRuneInString(r.text[from:])
		from, at.Character = from+size, at.Character+r.encoding.width(c, size)
	}
	r.last, r.lastAt = from, at
	return at
}

func (r *ruler) between(start, end int) textRange {
	return textRange{r.position(start), r.position(end)}
}
