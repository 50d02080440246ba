package compiler

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// itemSeparators stand between the items of a list in a cell.
const itemSeparators = ";|," + sheet.LineBreak

// cellFormat is how a file writes dates and numbers. A zero field is not known.
type cellFormat struct {
	order csv.DateOrder
	mark  csv.DecimalMark
}

// cellReader reads the cells of one column as values of its attribute's type.
type cellReader struct {
	of *expr.Type
	cellFormat
	// pointsAreDecimal is set if a number's lone point is its decimal mark, even before three digits.
	pointsAreDecimal bool
	// members are those of the enum that the cells, or their items, hold.
	members spellings
}

func newCellReader(of *expr.Type, format cellFormat, pointsAreDecimal bool) *cellReader {
	r := &cellReader{of: of, cellFormat: format, pointsAreDecimal: pointsAreDecimal}
	if item := cmp.Or(of.Item, of); item.Enum != nil {
		r.members = newSpellings(item.Enum.Members())
	}
	return r
}

// read takes a cell that is not empty. Its error continues a sentence that starts with the attribute's name.
func (r *cellReader) read(cell string) (ref.Val, error) {
	plain, err := r.plain(cell)
	if err != nil {
		return nil, err
	}
	value, mismatch := r.of.Convert(plain)
	if mismatch != nil {
		return nil, errors.New(strings.TrimSpace(mismatch.Describe("")))
	}
	return value, nil
}

// plain returns a cell as a request would hold it.
func (r *cellReader) plain(cell string) (any, error) {
	switch {
	case csv.IsFormulaError(cell):
		return nil, fmt.Errorf("is %s, the error of a spreadsheet's formula", cell)
	case isStructured(r.of):
		if r.of.Kind == expr.KindList && !isStructured(r.of.Item) && !strings.HasPrefix(cell, "[") {
			return r.list(cell)
		}
		return r.json(cell)
	}
	return r.scalar(r.of, cell)
}

func isStructured(t *expr.Type) bool { return t.Item != nil || t.Object != nil }

// json refuses a near miss of a field's name, which would leave the field to its default.
func (r *cellReader) json(cell string) (any, error) {
	value, err := jsonin.ParseValue(strings.ReplaceAll(cell, sheet.LineBreak, "\n"))
	if err != nil || value == nil {
		return nil, fmt.Errorf("must be %s in JSON: %v", article(r.of), cmp.Or(err, errors.New("it is null")))
	}
	r.of.Edit(value, func(_ expr.Path, declared *expr.Object, given map[string]any) map[string]any {
		for _, name := range slices.Sorted(maps.Keys(given)) {
			if like := declared.FieldsLike(name); len(like) > 0 && declared.Field(name) == nil {
				err = fmt.Errorf("has the field %s, which is declared as %s", text.Quote(name), text.Quote(like[0].Name))
			}
		}
		return nil
	})
	return value, err
}

func (r *cellReader) list(cell string) (any, error) {
	separators := itemSeparators
	if r.of.Item.Kind == expr.KindNumber && r.mark == csv.DecimalComma {
		separators = strings.ReplaceAll(separators, ",", "")
	} else if r.of.Item.Kind == expr.KindNumber && strings.Contains(cell, ",") && strings.ContainsAny(cell, ";|") {
		return nil, fmt.Errorf(`%s is ambiguous: a comma may separate items, or start decimals; if it starts decimals, set decimal_mark = ","`, text.Quote(cell))
	}
	items := []any{}
	for _, item := range splitItems(cell, separators) {
		value, err := r.scalar(r.of.Item, item)
		if err != nil {
			return nil, err
		}
		items = append(items, value)
	}
	return items, nil
}

func splitItems(cell, separators string) []string {
	items := strings.FieldsFunc(cell, func(r rune) bool { return strings.ContainsRune(separators, r) })
	for i, item := range items {
		items[i] = csv.Trim(item)
	}
	return slices.DeleteFunc(items, func(item string) bool { return item == "" })
}

func (r *cellReader) scalar(of *expr.Type, cell string) (value any, err error) {
	switch {
	case of.Enum != nil:
		member, err := r.members.find(cell)
		return cmp.Or(member, cell), err
	case of.Kind == expr.KindBool:
		value, err = csv.Bool(cell)
	case of.Kind == expr.KindNumber:
		value, err = r.number(cell)
	case of.Kind == expr.KindDate:
		value, err = csv.Date(cell, r.order)
	case strings.ContainsFunc(cell, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		err = errors.New("has control characters")
	default:
		value = strings.ReplaceAll(cell, sheet.LineBreak, "\n")
	}
	switch {
	case err == nil:
		return value, nil
	case errors.Is(err, csv.ErrAmbiguousNumber):
		return nil, fmt.Errorf(`%s %w; set decimal_mark = "." or ","`, text.Quote(cell), err)
	case errors.Is(err, csv.ErrAmbiguousDate):
		return nil, fmt.Errorf(`%s %w; set date_order = "dmy" or "mdy"`, text.Quote(cell), err)
	}
	return nil, fmt.Errorf("%s %w", text.Quote(cell), err)
}

func (r *cellReader) number(cell string) (float64, error) {
	if r.mark == 0 && r.pointsAreDecimal && strings.Count(cell, ".") == 1 && !strings.Contains(cell, ",") {
		return csv.Number(cell, csv.DecimalPoint)
	}
	return csv.Number(cell, r.mark)
}

// usesDecimalPoints holds for a column of a file whose cells are separated by commas, as they are
// where the decimal mark is the point, unless one of its numbers has a decimal comma.
func usesDecimalPoints(s *sheet.Sheet, place int, of *expr.Type) bool {
	if !s.HasCommas() || of.Kind != expr.KindNumber {
		return s.HasCommas()
	}
	for row := range s.Rows() {
		if row.Fault != "" || !strings.Contains(row.Cells[place], ",") {
			continue
		}
		_, withComma := csv.Number(row.Cells[place], csv.DecimalComma)
		_, withPoint := csv.Number(row.Cells[place], csv.DecimalPoint)
		if withComma == nil && withPoint != nil {
			return false
		}
	}
	return true
}

// spellings finds declared names whatever their letter case, spaces, "_" and "-".
type spellings struct {
	declared []string
	byFolded map[string][]string
}

func newSpellings(declared []string) spellings {
	s := spellings{declared, map[string][]string{}}
	for _, name := range declared {
		s.byFolded[sheet.Fold(name)] = append(s.byFolded[sheet.Fold(name)], name)
	}
	return s
}

// find returns "" for a name that is not declared.
func (s spellings) find(given string) (string, error) {
	switch like := s.byFolded[sheet.Fold(given)]; {
	case len(like) == 0:
		return "", nil
	case len(like) == 1:
		return like[0], nil
	case slices.Contains(like, given):
		return given, nil
	default:
		return "", fmt.Errorf("%s is ambiguous: it may be any of %s", text.Quote(given), text.List(like))
	}
}
