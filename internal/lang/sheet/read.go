package sheet

import (
	"iter"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/csv"
)

// Sheet reads what [Keep] returned.
type Sheet struct {
	file  *diag.File
	table *csv.Table
}

// Open reads a kept file, which goes by a name in diagnostics.
func Open(name, kept string) *Sheet {
	file := &diag.File{Name: name, Text: strings.TrimPrefix(kept, csv.Mark)}
	return &Sheet{file, csv.Open(file.Text, nil)}
}

// Headings are those of the kept columns, as the file spells them.
func (s *Sheet) Headings() []string { return s.table.Header.Cells }

// Header is the place of the headings.
func (s *Sheet) Header() diag.Span { return s.file.Span(s.table.Header.Start, s.table.Header.End) }

// Place returns the index of a column among a row's cells, or -1.
func (s *Sheet) Place(heading string) int {
	return slices.IndexFunc(s.Headings(), func(other string) bool { return Fold(other) == Fold(heading) })
}

// HasCommas reports whether commas separated the file's cells.
func (s *Sheet) HasCommas() bool { return s.table.Separator == ',' }

// Row is a row of a kept file.
type Row struct {
	Span diag.Span
	Line int
	// Cells has one for each heading. The first is the key, and is not empty.
	Cells []string
	// Fault is why the row could not be read, or "". If it is set, there are no Cells, and Keys
	// holds whatever may have been the row's key.
	Fault string
	Keys  []string
}

// Rows yields the rows. Each is overwritten by the next; only its strings may be kept.
func (s *Sheet) Rows() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for read := range s.table.Rows() {
			row := Row{Span: s.file.Span(read.Start, read.End), Line: read.Line}
			row.Fault, row.Keys = noteOf(read, len(s.Headings()))
			if row.Fault == "" {
				row.Cells = read.Cells
			}
			if !yield(row) {
				return
			}
		}
	}
}

// noteOf reads a row that [Keep] could not. The fault is "" for any other row.
func noteOf(row *csv.Row, headings int) (fault string, keys []string) {
	if len(row.Cells) <= headings || !strings.HasPrefix(row.Cells[headings], notePrefix) {
		return "", nil
	}
	if whole := strings.Join(row.Cells, ""); strings.Contains(whole, "\n") || !csv.Readable(whole) {
		return "", nil
	}
	keys = slices.DeleteFunc(slices.Concat(row.Cells[:1], row.Cells[headings+1:]), func(key string) bool { return key == "" })
	return strings.TrimPrefix(row.Cells[headings], notePrefix), keys
}
