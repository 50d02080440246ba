package clinician

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/internal/support/csv"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const maxSheetBytes = 16 << 20

// Sheet says how to read a CSV file of cases. The columns id, physician, visibility
// and validated describe a case, and each other one is a field.
type Sheet struct {
	// Rename gives columns other names, by the ones in the file.
	Rename map[string]string
	// IDPrefix, for a file with no id column, numbers the cases after it.
	IDPrefix string
	// Physician, Public and Validated are used where a cell is empty or a column is missing.
	Physician         string
	Public, Validated bool
	// Encoding names that of a file with no byte-order mark. The default is UTF-8, or else
	// the Windows-1252 of Excel's plain "CSV".
	Encoding string
	// Update has [Desk.ImportSheet] give the file's fields to each case whose id is taken.
	Update bool
}

// Read returns all of a file's cases, or an error that names a line and quotes no cell.
func (s Sheet) Read(file io.Reader) ([]*pb.Case, error) {
	content, err := s.decode(file)
	if err != nil {
		return nil, err
	}
	table := csv.Open(content, nil)
	if table == nil {
		return nil, errNoCases
	}
	cases, err := s.cases(table)
	if err == nil {
		return cases, nil
	}
	// What was taken for the headings may be a title.
	if below := csv.Open(content, s.knownHeadings); below != nil && (below.Header.Line > table.Header.Line || below.Separator != table.Separator) {
		return s.cases(below)
	}
	return nil, err
}

var errNoCases = errors.New("it has no cases: it takes a line of headings, and then a line for each")

func (s Sheet) decode(file io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(file, maxSheetBytes+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxSheetBytes {
		return "", fmt.Errorf("it is over the limit of %d MiB: import it in parts", maxSheetBytes>>20)
	}
	encoding := s.Encoding
	// A file with some good UTF-8 in it is damaged, not Windows-1252.
	beyondASCII := func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }
	if encoding == "" && !utf8.Valid(raw) && !bytes.ContainsFunc(raw, beyondASCII) {
		encoding = "windows-1252"
	}
	content, err := csv.Decode(string(raw), encoding)
	if i := slices.IndexFunc(strings.Split(content, "\n"), func(line string) bool { return !csv.Readable(line) }); i >= 0 {
		return "", fmt.Errorf("line %d is not text in the encoding of the rest: name the encoding, or save it as CSV in UTF-8", i+1)
	}
	return content, err
}

// knownHeadings counts the cells that name a column with a meaning.
func (s Sheet) knownHeadings(cells []string) (count int) {
	known := map[string]bool{"id": true, "physician": true, "visibility": true, "validated": true, "age": true}
	for from := range s.Rename {
		known[field.Name(from)] = true
	}
	for _, cell := range cells {
		if known[field.Name(cell)] {
			count++
		}
	}
	return count
}

func (s Sheet) cases(table *csv.Table) (cases []*pb.Case, err error) {
	columns, err := s.columns(table.Header.Cells)
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", table.Header.Line, err)
	}
	lineOf := map[string]int{}
	for row := range table.Rows() {
		if len(cases) == 0 && csv.IsUnits(row.Cells) {
			continue
		}
		record, err := s.record(columns, row, len(cases)+1)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", row.Line, err)
		}
		if earlier, taken := lineOf[record.Id]; taken {
			return nil, fmt.Errorf("line %d has the same id as line %d", row.Line, earlier)
		}
		cases, lineOf[record.Id] = append(cases, record), row.Line
	}
	if len(cases) == 0 {
		return nil, errNoCases
	}
	return cases, nil
}

func (s Sheet) columns(headings []string) ([]string, error) {
	columns := make([]string, len(headings))
	for i, heading := range headings {
		columns[i] = field.Name(heading)
	}
	inFile := slices.Clone(columns)
	for from, to := range s.Rename {
		i := slices.Index(inFile, field.Name(from))
		if i < 0 {
			return nil, fmt.Errorf("there is no column %q to rename", from)
		}
		columns[i] = field.Name(to)
	}
	for i, column := range columns {
		if first := slices.Index(columns, column); column != "" && first < i {
			return nil, fmt.Errorf("columns %d and %d have the same name", first+1, i+1)
		}
	}
	if slices.Contains(columns, "id") == (s.IDPrefix != "") {
		return nil, errors.New(`it takes either a column "id" or a prefix to number the cases after; are these the headings?`)
	}
	return columns, nil
}

var visibilities = map[string]bool{"public": true, "private": false}

func (s Sheet) record(columns []string, row *csv.Row, number int) (*pb.Case, error) {
	if row.Fault != "" {
		return nil, errors.New(row.Fault)
	}
	record := &pb.Case{Physician: s.Physician, Public: s.Public, Validated: s.Validated, Fields: map[string]string{}}
	if s.IDPrefix != "" {
		record.Id = s.IDPrefix + strconv.Itoa(number)
	}
	for i, cell := range row.Cells {
		known := true
		switch {
		case cell == "":
		case columns[i] == "":
			return nil, fmt.Errorf("cell %d has no heading", i+1)
		case columns[i] == "id":
			record.Id = cell
		case columns[i] == "physician":
			record.Physician = cell
		case columns[i] == "visibility":
			record.Public, known = visibilities[strings.ToLower(cell)]
		case columns[i] == "validated":
			validated, err := csv.Bool(cell)
			record.Validated, known = validated, err == nil
		default:
			record.Fields[columns[i]] = cell
		}
		if !known {
			return nil, fmt.Errorf("cell %d: visibility is public or private, and validated is yes or no", i+1)
		}
	}
	if record.Id == "" {
		return nil, errors.New("the id is empty")
	}
	if csv.IsTotal(row.Cells[0]) {
		return nil, errors.New("it looks like a row of totals: remove it")
	}
	return record, nil
}
