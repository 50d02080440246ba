package csv

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Row is a record of a table.
type Row struct {
	// Line is the one on which it starts, from 1.
	Line int
	// Start and End are its place in the text, without the last line end.
	Start, End int
	// Cells are in NFC, without the spaces and invisible marks around them.
	Cells []string
	// Fault is why its cells cannot be trusted to lie under their headings, or "".
	Fault string
}

// scanner splits text into rows. Unlike encoding/csv it allows spaces around a quoted cell,
// and a quote that is never closed spoils one line rather than all that follow.
type scanner struct {
	text      string
	separator byte
	at, line  int
}

// next fills in the next row that has any text, and reports whether there is one.
func (s *scanner) next(row *Row) bool {
	for s.at < len(s.text) {
		*row = Row{Line: s.line, Start: s.at, Cells: row.Cells[:0]}
		empty := true
		for more := true; more; s.at++ {
			cell := Trim(text.NFC(s.cell(row)))
			row.Cells, empty = append(row.Cells, cell), empty && cell == ""
			row.End, more = s.at, s.at < len(s.text) && s.text[s.at] == s.separator
		}
		s.line++
		if !empty {
			return true
		}
	}
	return false
}

// cell reads up to the separator or the line end that follows a cell.
func (s *scanner) cell(row *Row) string {
	start := s.skipSpaces(s.at)
	if start < len(s.text) && s.text[start] == '"' {
		if content, ok := s.quoted(start + 1); ok {
			return content
		}
		row.Fault = fmt.Sprintf("the quote that opens cell %d is not closed at its end", len(row.Cells)+1)
		start++
	}
	s.at = start
	for !s.endsCell(s.at) {
		s.at++
	}
	cell := s.text[start:s.at]
	// Exports write ="007" to keep a spreadsheet from dropping the zeros.
	if len(cell) >= 3 && strings.HasPrefix(cell, `="`) && strings.IndexByte(cell[2:], '"') == len(cell)-3 {
		return cell[2 : len(cell)-1]
	}
	return cell
}

// quoted reads a cell from after its opening quote. It does not move unless the closing quote ends the cell.
func (s *scanner) quoted(start int) (content string, ok bool) {
	end := start
	for {
		length := strings.IndexByte(s.text[end:], '"')
		if length < 0 {
			return "", false
		}
		end += length
		if !strings.HasPrefix(s.text[end:], `""`) {
			break
		}
		end += 2
	}
	after := s.skipSpaces(end + 1)
	if !s.endsCell(after) {
		return "", false
	}
	content = s.text[start:end]
	s.at, s.line = after, s.line+strings.Count(content, "\n")
	return strings.ReplaceAll(content, `""`, `"`), true
}

func (s *scanner) endsCell(at int) bool {
	return at == len(s.text) || s.text[at] == s.separator || s.text[at] == '\n'
}

func (s *scanner) skipSpaces(at int) int {
	for !s.endsCell(at) {
		r, size := utf8.DecodeRuneInString(s.text[at:])
		if !isBlank(r) {
			break
		}
		at += size
	}
	return at
}

// Trim removes the spaces and invisible marks around a cell, or a part of one.
func Trim(cell string) string { return strings.TrimFunc(cell, isBlank) }

// isBlank also holds for the marks that copying leaves around a name. Joiners can be part of a word.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r > unicode.MaxLatin1 && (r == '\u200B' || r == '\u2060' || r == '\uFEFF' || unicode.Is(unicode.Bidi_Control, r))
}

// AppendRow writes cells as a line that reads back the same with any of the usual separators.
func AppendRow(out []byte, separator byte, cells ...string) []byte {
	for i, cell := range cells {
		if i > 0 {
			out = append(out, separator)
		}
		if strings.ContainsAny(cell, separators+"\"\n=") {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		out = append(out, cell...)
	}
	return append(out, '\n')
}
