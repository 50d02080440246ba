// Package sheet is the CSV file of a directory or a hierarchy as a revision holds it: only the
// columns that the policy reads. The compiler reads nothing else, and keeping a kept file changes
// nothing, so a stored revision compiles to the same revision and the same decisions.
//
// A kept file is UTF-8 with a mark, and has the key column first. Each row stays on its line.
// A row that could not be read keeps its key, and has a note in a cell past the last heading.
package sheet

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// LineBreak stands for one within a kept cell, so that a row is one line.
const LineBreak = "\u2028"

const encodingHint = `name the file's encoding in its block, as in encoding = "windows-1252", or save it as UTF-8`

// Keep returns what a revision holds of a file. The first column is the key, which says whom or
// what a row is about. It also returns all the file's headings.
func Keep(saved, encoding string, columns []Column) (kept string, headings []string, err error) {
	content, err := csv.Decode(saved, encoding)
	if err != nil {
		return "", nil, err
	}
	table, err := findHeadings(content, columns)
	if err != nil {
		return "", nil, err
	}
	k := keeper{table: table}
	if k.places, err = placeColumns(table.Header, columns); err != nil {
		return "", nil, err
	}
	k.start()
	rows := 0
	for row := range table.Rows() {
		if err := k.keep(row); err != nil {
			return "", nil, fmt.Errorf("line %d: %w", row.Line, err)
		}
		rows++
		if rows > syntax.MaxTableRows {
			return "", nil, errors.New("it has more than the limit of 1,000,000 rows")
		}
	}
	if len(k.out) > syntax.MaxTableBytes {
		return "", nil, errors.New("in UTF-8 it is larger than the limit of 256 MiB")
	}
	return string(k.out), table.Header.Cells, nil
}

// keeper turns a table into a kept file.
type keeper struct {
	table *csv.Table
	// places are those of the kept columns in the table, and headings their headings.
	places   []int
	headings []string
	// usualWidth is the number of cells that most rows have. It is 0 until it is needed.
	usualWidth int
	cells      []string
	writer
}

func (k *keeper) start() {
	k.writer = writer{out: []byte(csv.Mark), separator: ',', width: len(k.places), line: 1}
	// The separator tells how to read 1.234, so that much of it is kept.
	if k.table.Separator != ',' && len(k.places) > 1 {
		k.separator = ';'
	}
	k.headings = slices.Clone(k.pick(k.table.Header.Cells))
	k.write(k.table.Header.Line, k.headings)
}

// pick returns the kept cells, until the next call.
func (k *keeper) pick(cells []string) []string {
	k.cells = k.cells[:0]
	for _, place := range k.places {
		k.cells = append(k.cells, strings.ReplaceAll(cells[place], "\n", LineBreak))
	}
	return k.cells
}

// keep fails only if it cannot be told whom a row concerns. That person would otherwise be
// unlisted, and have whatever roles a request claims.
func (k *keeper) keep(row *csv.Row) error {
	if fault, keys := noteOf(row, len(k.table.Header.Cells)); fault != "" && k.places[0] == 0 {
		k.writeBad(row.Line, fault, keys...)
		return nil
	}
	if k.table.MayHideRows(row) {
		return errors.New("a quoted cell runs over lines that look like rows of their own; remove the stray quotes, or the line breaks in that cell")
	}
	if fault := k.faultOf(row); fault != "" {
		k.writeBad(row.Line, fault, k.possibleKeys(row)...)
		return nil
	}
	cells := k.pick(row.Cells)
	unreadable := slices.IndexFunc(cells, func(cell string) bool { return !csv.Readable(cell) })
	switch {
	case unreadable == 0:
		return fmt.Errorf("%s is not readable text; %s", text.Quote(k.headings[0]), encodingHint)
	case k.line == k.table.Header.Line+1 && csv.IsUnits(cells): // No row has been kept yet.
	case slices.Equal(cells, k.headings): // A report may repeat them on each page.
	case cells[0] == "":
		k.writeBad(row.Line, text.Quote(k.headings[0])+" is empty")
	case unreadable > 0:
		k.writeBad(row.Line, text.Quote(k.headings[unreadable])+" is not readable text; "+encodingHint, cells[0])
	default:
		k.write(row.Line, cells)
	}
	return nil
}

// faultOf also finds a row with empty cells past the last heading, unless most rows have as
// many: an unquoted separator may have pushed an empty last cell there.
func (k *keeper) faultOf(row *csv.Row) string {
	headings := len(k.table.Header.Cells)
	if row.Fault != "" || len(row.Cells) == headings {
		return row.Fault
	}
	if k.usualWidth == 0 {
		k.usualWidth = usualWidth(k.table)
	}
	if len(row.Cells) == k.usualWidth {
		return ""
	}
	return fmt.Sprintf("it has %d cells, and there are %d headings", len(row.Cells), headings)
}

// usualWidth returns the number of cells that more than half of the rows have, or else that of the headings.
func usualWidth(table *csv.Table) int {
	counts, rows := map[int]int{}, 0
	for row := range table.Rows() {
		counts[len(row.Cells)]++
		rows++
	}
	for width, count := range counts {
		if count > 1 && 2*count > rows {
			return width
		}
	}
	return len(table.Header.Cells)
}

// possibleKeys returns the cells to which a faulty row's key may have slipped. If some of them
// look like addresses, it returns only those.
func (k *keeper) possibleKeys(row *csv.Row) (keys []string) {
	place, slip := k.places[0], len(row.Cells)-len(k.table.Header.Cells)
	if place == 0 {
		slip = 0
	}
	for i := max(place+min(slip, 0), 0); i <= place+max(slip, 0) && i < len(row.Cells); i++ {
		key := row.Cells[i]
		if end := strings.IndexAny(key, "\"\n"); end >= 0 {
			key = key[:end]
		}
		if key = csv.Trim(key); key != "" && csv.Readable(key) {
			keys = append(keys, key)
		}
	}
	isOther := func(key string) bool { return !strings.Contains(key, "@") }
	if addresses := slices.DeleteFunc(slices.Clone(keys), isOther); len(addresses) > 0 {
		return addresses
	}
	return keys
}
