package csv

import (
	standard "encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/support/text"
)

func scoreID(cells []string) int {
	if slices.Contains(cells, "id") {
		return 1
	}
	return 0
}

func show(table *Table) string {
	if table == nil {
		return "no headings"
	}
	shown := fmt.Sprintf("%d%q", table.Header.Line, table.Header.Cells)
	for row := range table.Rows() {
		shown += fmt.Sprintf(" %d%q%s", row.Line, row.Cells, row.Fault)
	}
	return shown
}

func TestTables(t *testing.T) {
	for saved, want := range map[string]string{
		"id,b\n1,2":                                 `1["id" "b"] 2["1" "2"]`,
		"id;\"a,b,c\"\n1;2,5\n":                     `1["id" "a,b,c"] 2["1" "2,5"]`,
		"id\tb\n\t 2\n":                             `1["id" "b"] 2["" "2"]`,
		"id|b\n1|2\n":                               `1["id" "b"] 2["1" "2"]`,
		"sep=:\nid:b\n1:2\n":                        `2["id" "b"] 3["1" "2"]`,
		"Staff, by unit, 2026\n;\n\nb;id\n2;1\n":    `4["b" "id"] 5["2" "1"]`,
		"id,b\n,\n \n \"x\ny\" ,\u00A0z\u200B\n3,4": `1["id" "b"] 4["x\ny" "z"] 6["3" "4"]`,
		"id,b\n=\"007\",5\" tall\n":                 `1["id" "b"] 2["007" "5\" tall"]`,
		"id,b,\ne\u0301,2\n":                        `1["id" "b" ""] 2["é" "2" ""]`,
		"id,b\n1\n1,2,3\n":                          `1["id" "b"] 2["1"]it has 1 cell, and there are 2 headings 3["1" "2" "3"]cell 3 has no heading`,
		"id,b\n1,\"x\n2,\"y\"\n":                    `1["id" "b"] 2["1" "x"]the quote that opens cell 2 is not closed at its end 3["2" "y"]`,
		"a,b\n1,2\n":                                "no headings",
	} {
		if got := show(Open(saved, scoreID)); got != want {
			t.Errorf("%q\n got %s\nwant %s", saved, got, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	for _, c := range [][3]string{
		{"\uFEFFé\r\nb\rc\x1a", "", "é\nb\nc"},
		{"\uFEFFé", "windows-1252", "é"},
		{string(text.UTF16BigEndian.Encode("é")), "windows-1252", "é"},
		{"\xe9", "cp1252", "é"},
		{"\x8e", "macintosh", "é"},
		{"\x82", "IBM850", "é"},
		{"\x95\x5c", "shift_jis", "表"},
		{"a\x00", "utf-16le", "a"},
		{"é", "utf-8", "é"},
		{"é", "windows-1252", `it is in UTF-8, and not in the encoding "windows-1252"`},
		{"a\x00", "", "it has NUL bytes"},
		{"\xff\xfea", "", "its encoding cannot be read"},
		{"PK\x03\x04", "", "it is a workbook"},
		{"a", "klingon", `"klingon" is not a known encoding`},
	} {
		got, err := Decode(c[0], c[1])
		if err == nil && got != c[2] || err != nil && !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("%q in %q: got %q, %v; want %q", c[0], c[1], got, err, c[2])
		}
	}
	if got, err := Decode("Jos\xe9", ""); err != nil || Readable(got) {
		t.Errorf("a legacy encoding was guessed: %q, %v", got, err)
	}
}

func TestNumbers(t *testing.T) {
	for _, c := range []struct {
		cell string
		mark DecimalMark
		want float64
		err  error
	}{
		{"12", 0, 12, nil}, {"-0,5", 0, -0.5, nil}, {"0.875", 0, 0.875, nil}, {"1234,567", 0, 1234.567, nil}, {"1.5E+3", 0, 1500, nil},
		{"1,234.5", 0, 1234.5, nil}, {"1.234,5", 0, 1234.5, nil}, {"1\u00A0234,5", 0, 1234.5, nil}, {"1.234.567", 0, 1234567, nil},
		{"1,234", 0, 0, ErrAmbiguousNumber}, {"1.234", 0, 0, ErrAmbiguousNumber},
		{"1,234", DecimalPoint, 1234, nil}, {"1,234", DecimalComma, 1.234, nil}, {"1,5", DecimalPoint, 0, errNoNumber},
		{"NaN", 0, 0, errNoNumber}, {"0x10", 0, 0, errNoNumber}, {"1 2", 0, 0, errNoNumber}, {"50%", 0, 0, errNoNumber},
	} {
		if got, err := Number(c.cell, c.mark); got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}

func TestDates(t *testing.T) {
	for _, c := range []struct {
		cell  string
		order DateOrder
		want  string
	}{
		{"2026-01-02", MonthFirst, "2026-01-02"}, {"2026/1/2", DayFirst, "2026-01-02"}, {"20260102", 0, "2026-01-02"},
		{"2026-01-02 00:00:00", 0, "2026-01-02"}, {"02-JAN-2026", 0, "2026-01-02"}, {"January 2, 2026", 0, "2026-01-02"},
		{"31.01.2026", 0, "2026-01-31"}, {"1/31/2026 12:00:00 AM", 0, "2026-01-31"}, {"02/02/2026", 0, "2026-02-02"},
		{"01/02/2026", DayFirst, "2026-02-01"}, {"01/02/2026", MonthFirst, "2026-01-02"},
		{"01/02/2026", 0, "is ambiguous: the day"}, {"01.02.2026", 0, "is ambiguous: the day"}, {"31/01/26", DayFirst, "is ambiguous: its year"},
		{"1/31/2026", DayFirst, "is not a date"}, {"2026-02-30", 0, "is not a date"}, {"2026-01-02 23:00", 0, "is not a date"},
		{"0000-01-01", 0, "is not a date"}, {"45322", 0, "looks like a spreadsheet's count"},
	} {
		got, err := Date(c.cell, c.order)
		if err == nil && got != c.want || err != nil && !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

// FuzzRead holds the reader against encoding/csv wherever that accepts the text, and wants
// whatever it reads to read the same once written.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{"id,b\n1,2\n", "a,\"b\"\"\n\",c\r\n,,\n", "sep=;\nid;\"x\n1;2", "\xff\xfei\x00d\x00", " \"a\" ,=\"1\"\n01/02/2026,\"1,234\""} {
		f.Add(seed)
	}
	all := func(content string) (rows [][]string) {
		s, row := scanner{text: content, separator: ',', line: 1}, Row{}
		for s.next(&row) {
			rows = append(rows, slices.Clone(row.Cells))
		}
		return rows
	}
	f.Fuzz(func(t *testing.T, saved string) {
		content, err := Decode(saved, "")
		if err != nil {
			return
		}
		if table := Open(content, nil); table != nil {
			for row := range table.Rows() {
				if row.Line != 1+strings.Count(content[:row.Start], "\n") || row.Fault == "" && len(row.Cells) < len(table.Header.Cells) {
					t.Fatalf("got %+v under %+v", row, table.Header)
				}
			}
		}
		got := all(content)
		var written []byte
		for _, cells := range got {
			written = AppendRow(written, ',', cells...)
			if day, err := Date(cells[0], 0); err == nil && len(day) != len("2026-01-02") {
				t.Fatalf("%q is the date %q", cells[0], day)
			}
			if number, err := Number(cells[0], 0); err == nil && number-number != 0 {
				t.Fatalf("%q is the number %v", cells[0], number)
			}
		}
		if again := all(string(written)); !slices.EqualFunc(got, again, slices.Equal) {
			t.Fatalf("%q reads back as %q", got, again)
		}
		reader := standard.NewReader(strings.NewReader(content))
		reader.FieldsPerRecord = -1
		want, err := reader.ReadAll()
		for _, cells := range want {
			for i, cell := range cells {
				cells[i] = Trim(text.NFC(cell))
			}
		}
		want = slices.DeleteFunc(want, func(cells []string) bool { return strings.Join(cells, "") == "" })
		if err == nil && !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("got %q, and encoding/csv reads %q", got, want)
		}
	})
}
