package sheet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Column is one that a block reads.
type Column struct {
	Heading  string
	Required bool
}

// HierarchyColumns are those of a hierarchy's file.
var HierarchyColumns = []Column{{"name", true}, {"parent", true}}

// Fold is equal for names that differ only in letter case, spaces, "_" and "-".
func Fold(name string) string { return text.Fold(strings.Join(strings.Fields(name), ""), "_-") }

// findHeadings takes the row that has the key's heading, and the most of the others.
func findHeadings(content string, columns []Column) (*csv.Table, error) {
	wanted := map[string]bool{}
	for _, column := range columns {
		wanted[Fold(column.Heading)] = IsHeading(column.Heading)
	}
	key := Fold(columns[0].Heading)
	table := csv.Open(content, func(cells []string) int {
		found := map[string]bool{}
		for _, cell := range cells {
			if folded := Fold(cell); wanted[folded] {
				found[folded] = true
			}
		}
		if !found[key] {
			return 0
		}
		return len(found)
	})
	switch {
	case table != nil:
		return table, nil
	case strings.TrimSpace(content) == "":
		return nil, errors.New("it is empty")
	case !text.IsASCII(key) && !csv.Readable(content):
		return nil, fmt.Errorf("it has no column %s, and is not UTF-8; %s", text.Quote(columns[0].Heading), encodingHint)
	}
	return nil, MissingColumn(columns[0].Heading)
}

// MissingColumn is the error of a file that lacks the required column with this heading.
type MissingColumn string

func (m MissingColumn) Error() string { return "it has no column " + text.Quote(string(m)) }

// placeColumns returns the places of the columns that the file has, the key's first.
func placeColumns(header csv.Row, columns []Column) (places []int, err error) {
	byHeading := map[string][]int{}
	for i, heading := range header.Cells {
		if IsHeading(heading) {
			byHeading[Fold(heading)] = append(byHeading[Fold(heading)], i)
		}
	}
	readable := csv.Readable(strings.Join(header.Cells, ""))
	for _, column := range columns {
		switch found := byHeading[Fold(column.Heading)]; {
		case len(found) > 1:
			return nil, fmt.Errorf("line %d: columns %d and %d are both named %s", header.Line, found[0]+1, found[1]+1, text.Quote(column.Heading))
		case len(found) == 0 && !readable && !text.IsASCII(column.Heading):
			return nil, fmt.Errorf("line %d: a heading cannot be read, and may be %s; %s", header.Line, text.Quote(column.Heading), encodingHint)
		case len(found) == 0 && column.Required:
			return nil, MissingColumn(column.Heading)
		case len(found) == 1 && !slices.Contains(places, found[0]):
			places = append(places, found[0])
		}
	}
	return places, nil
}

// IsHeading reports whether a name can be that of a column.
func IsHeading(name string) bool {
	return strings.ContainsFunc(name, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '#' }) && csv.Readable(name)
}
