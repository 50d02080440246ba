package csv

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	// separators are those that are found without a "sep=" line, the likeliest first.
	separators = ",;\t|"
	// mostTitles bounds the rows that may stand above the headings.
	mostTitles = 50
)

// Table is a file's headings, and the rows below them.
type Table struct {
	Header    Row
	Separator byte
	body      scanner
}

var separatorLine = regexp.MustCompile(`^[\n ,;\t]*(?i:sep)=([\t -~])[ ,;\t]*(\n|$)`)

// Open finds the headings in decoded text, and returns nil if there are none. Score says how
// much a row looks like them, and 0 that it is not they. The row with the highest score is
// taken, and those above it are titles. With a nil score, the first row is taken.
//
// The separator is the one that Excel's "sep=" line names, or else the one that gives the
// best headings, and then the most.
func Open(content string, score func(cells []string) int) *Table {
	start, candidates, rows := scanner{text: content, line: 1}, separators, mostTitles+1
	if named := separatorLine.FindStringSubmatch(content); named != nil && named[1] != `"` {
		start.at, start.line, candidates = len(named[0]), 1+strings.Count(named[0], "\n"), named[1]
	}
	if score == nil {
		score, rows = scoreAnyText, 1
		if len(candidates) > 1 {
			candidates = strings.TrimSuffix(candidates, "|") // With nothing to confirm it, a bar is part of a heading.
		}
	}
	var best *Table
	bestScore := 0
	for _, separator := range []byte(candidates) {
		s, row := start, Row{}
		s.separator = separator
		for seen := 0; seen < rows && s.next(&row); {
			if !hasText(row.Cells) {
				continue // It is an empty row, with another separator.
			}
			seen++
			points := score(row.Cells)
			splitsFurther := best != nil && points == bestScore && row.Line == best.Header.Line && s.unquotedSeparators(&row) > best.body.unquotedSeparators(&best.Header)
			if row.Fault == "" && (points > bestScore || splitsFurther) {
				best, bestScore = &Table{Header: row, Separator: separator, body: s}, points
				row.Cells = nil
			}
		}
	}
	return best
}

func (s *scanner) unquotedSeparators(row *Row) (count int) {
	for i, part := range strings.Split(s.text[row.Start:row.End], `"`) {
		if i%2 == 0 {
			count += strings.Count(part, string(s.separator))
		}
	}
	return count
}

func scoreAnyText([]string) int { return 1 }

func hasText(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, separators+` "`) != "" })
}

// Rows yields the rows that have any text. One without a fault has a cell for each heading.
// Each is overwritten by the next; only its strings may be kept.
func (t *Table) Rows() iter.Seq[*Row] {
	return func(yield func(*Row) bool) {
		s, row := t.body, Row{}
		for s.next(&row) {
			if row.Fault == "" {
				t.fit(&row)
			}
			if !yield(&row) {
				return
			}
		}
	}
}

// fit finds a cell too few or too many, which may mean that the rest have slipped into other columns.
func (t *Table) fit(row *Row) {
	headings := t.Header.Cells
	for i := len(headings); i < len(row.Cells); i++ {
		if row.Cells[i] != "" {
			row.Fault = fmt.Sprintf("cell %d has no heading", i+1)
			return
		}
	}
	for i := len(row.Cells); i < len(headings); i++ {
		if headings[i] != "" {
			row.Fault = fmt.Sprintf("it has %s, and there are %d headings", text.Count(len(row.Cells), "cell"), len(headings))
			return
		}
	}
	for len(row.Cells) < len(headings) {
		row.Cells = append(row.Cells, "")
	}
}

// MayHideRows reports whether a row has several lines, each of which would be a whole row
// but for the quotes. Two stray quotes, such as ditto marks, swallow the rows between them so.
func (t *Table) MayHideRows(row *Row) bool {
	saved, width := t.body.text[row.Start:row.End], len(t.Header.Cells)
	if width < 3 || !strings.Contains(saved, "\n") {
		return false
	}
	for line := range strings.Lines(saved) {
		if line != "\n" && strings.Count(line, string(t.Separator)) < width-1 {
			return false
		}
	}
	return true
}

// IsTotal reports whether a row's first cell, or its key, marks it as a row of totals.
func IsTotal(cell string) bool {
	return slices.ContainsFunc([]string{"total", "totals", "sum", "average"}, func(word string) bool { return strings.EqualFold(cell, word) })
}

// IsUnits reports whether cells are a row of units, such as "(years)", "[mg/l]" and "-".
func IsUnits(cells []string) bool {
	found := false
	for _, cell := range cells {
		if cell == "" {
			continue
		}
		if ends := cell[:1] + cell[len(cell)-1:]; ends != "()" && ends != "[]" && cell != "-" {
			return false
		}
		found = true
	}
	return found
}
