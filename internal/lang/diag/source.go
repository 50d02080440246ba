// Package diag locates errors and warnings in source files and prints them.
package diag

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
)

// File is a source file's name and its text, as UTF-8 with LF line ends.
type File struct {
	Name string
	Text string

	// offset and linesBefore place a part of a file in the whole. See [Place].
	offset, linesBefore int

	indexOnce  sync.Once
	lineStarts []int
}

// Place says that a File is a part of the file that it names, and comes after so many bytes and
// lines. An editor moves a part when the text above it changes, but never during a compilation.
func Place(part *File, offset, linesBefore int) { part.offset, part.linesBefore = offset, linesBefore }

// FirstLine returns the number of the line on which a File's text starts.
func FirstLine(f *File) int { return f.linesBefore + 1 }

// Span is a run of bytes in a file.
type Span struct {
	File       *File
	Start, End int32
}

// Span returns the bytes from start to end, cut to fit the file.
func (f *File) Span(start, end int) Span {
	start = min(max(start, 0), len(f.Text))
	return Span{f, int32(start), int32(min(max(end, start), len(f.Text)))}
}

// Text returns the source text of the span.
func (s Span) Text() string { return s.File.Text[s.Start:s.End] }

// To returns the span from the start of s to the end of last.
func (s Span) To(last Span) Span { return Span{s.File, s.Start, last.End} }

// Line returns the number of the line on which the span starts, from 1.
func (s Span) Line() int { return s.File.linesBefore + s.lineInText() }

func (s Span) lineInText() int {
	f := s.File
	f.indexOnce.Do(func() {
		start := 0
		for line := range strings.SplitSeq(f.Text, "\n") {
			f.lineStarts = append(f.lineStarts, start)
			start += len(line) + 1
		}
	})
	line, _ := slices.BinarySearch(f.lineStarts, int(s.Start)+1)
	return line
}

// Column returns the character of its line at which the span starts, from 1.
func (s Span) Column() int {
	before, _ := s.SplitLine()
	return utf8.RuneCountInString(before) + 1
}

// SplitLine returns the span's first line, cut where the span starts.
func (s Span) SplitLine() (before, rest string) {
	line := s.lineInText()
	rest, _, _ = strings.Cut(s.File.Text[s.Start:], "\n")
	return s.File.Text[s.File.lineStarts[line-1]:s.Start], rest
}

// String returns "file:line".
func (s Span) String() string { return fmt.Sprintf("%s:%d", text.Safe(s.File.Name), s.Line()) }
