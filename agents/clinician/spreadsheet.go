package clinician

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/agents/internal/field"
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
}

// Read returns all of a file's cases, or an error that names a line and quotes no cell.
func (s Sheet) Read(file io.Reader) (cases []*pb.Case, err error) {
	text, err := decode(file)
	if err != nil {
		return nil, err
	}
	rows := newRows(text)
	var columns []string
	lineOf := map[string]int{}
	for {
		cells, err := rows.Read()
		if err == io.EOF {
			break
		} else if err != nil {
			return nil, err
		}
		line, _ := rows.FieldPos(0)
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		if strings.Join(cells, "") == "" {
			continue
		}
		if columns == nil {
			if columns, err = s.columns(cells); err != nil {
				return nil, fmt.Errorf("line %d: %w", line, err)
			}
			continue
		}
		record, err := s.record(columns, cells, len(cases)+1)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		if earlier, taken := lineOf[record.Id]; taken {
			return nil, fmt.Errorf("line %d has the same id as line %d", line, earlier)
		}
		cases, lineOf[record.Id] = append(cases, record), line
	}
	if len(cases) == 0 {
		return nil, errors.New("it has no cases: it takes a line of headings, and then a line for each")
	}
	return cases, nil
}

// decode reads UTF-8, UTF-16 with a byte order mark, or the Windows-1252 of Excel's plain "CSV".
func decode(file io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(file, maxSheetBytes+1))
	switch {
	case err != nil:
		return "", err
	case len(raw) > maxSheetBytes:
		return "", fmt.Errorf("it is over the limit of %d MiB: import it in parts", maxSheetBytes>>20)
	case bytes.HasPrefix(raw, []byte("PK\x03\x04")), bytes.HasPrefix(raw, []byte("\xd0\xcf\x11\xe0")):
		return "", errors.New("it is a workbook: save it as CSV")
	}
	fallback := unicode.UTF8
	// A file with some good UTF-8 in it is damaged, not Windows-1252.
	if beyondASCII := func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }; !bytes.ContainsFunc(raw, beyondASCII) {
		fallback = charmap.Windows1252
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), raw)
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimSuffix(string(decoded), "\x1a"))
	if err != nil || !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\uFFFD") {
		return "", errors.New("it is not text in a known encoding: save it as CSV in UTF-8")
	}
	return norm.NFC.String(text), nil
}

// newRows takes the separator from Excel's "sep=" line, or else from the headings.
func newRows(text string) *csv.Reader {
	first, rest, _ := strings.Cut(strings.TrimLeft(text, "\n ,;\t"), "\n")
	var separator rune
	if named, ok := strings.CutPrefix(first, "sep="); ok && len(named) == 1 {
		separator, text = rune(named[0]), "\n"+rest
	} else {
		var unquoted strings.Builder
		for i, part := range strings.Split(first, `"`) {
			if i%2 == 0 {
				unquoted.WriteString(part)
			}
		}
		count := func(r rune) int { return strings.Count(unquoted.String(), string(r)) }
		separator = slices.MaxFunc([]rune{',', ';', '\t'}, func(a, b rune) int { return count(a) - count(b) })
	}
	rows := csv.NewReader(strings.NewReader(text))
	rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t'
	return rows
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
		return nil, errors.New(`it takes either a column "id" or a prefix to number the cases after; the headings must be the first line`)
	}
	return columns, nil
}

var (
	visibilities = map[string]bool{"public": true, "private": false}
	// Spreadsheets write TRUE and FALSE in their user's language.
	truths = map[string]bool{
		"true": true, "yes": true, "y": true, "1": true, "verdadero": true, "wahr": true, "vrai": true,
		"false": false, "no": false, "n": false, "0": false, "falso": false, "falsch": false, "faux": false,
	}
)

func (s Sheet) record(columns, cells []string, number int) (*pb.Case, error) {
	record := &pb.Case{Physician: s.Physician, Public: s.Public, Validated: s.Validated, Fields: map[string]string{}}
	if s.IDPrefix != "" {
		record.Id = s.IDPrefix + strconv.Itoa(number)
	}
	// A cell too few or too many may mean that the rest have slipped into other columns.
	if len(cells) < len(columns) && slices.ContainsFunc(columns[len(cells):], func(column string) bool { return column != "" }) {
		return nil, fmt.Errorf("it has %d cells, and there are %d headings", len(cells), len(columns))
	}
	for i, cell := range cells {
		known := true
		switch {
		case cell == "":
		case i >= len(columns) || columns[i] == "":
			return nil, fmt.Errorf("cell %d has no heading", i+1)
		case columns[i] == "id":
			record.Id = cell
		case columns[i] == "physician":
			record.Physician = cell
		case columns[i] == "visibility":
			record.Public, known = visibilities[strings.ToLower(cell)]
		case columns[i] == "validated":
			record.Validated, known = truths[strings.ToLower(cell)]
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
	if slices.Contains([]string{"total", "totals", "sum", "average"}, strings.ToLower(cells[0])) {
		return nil, errors.New("it looks like a row of totals: remove it")
	}
	return record, nil
}
