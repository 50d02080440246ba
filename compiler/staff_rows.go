package compiler

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	// mostRowWarnings bounds each kind of warning about one file, which may have a million bad rows.
	mostRowWarnings = 1000
	// mostRemembered bounds the cells of a column whose meaning is kept for the rows that repeat them.
	mostRemembered = 4096
)

// staff is a directory's file, compiled. Later compilations reuse it, so it never changes.
type staff struct {
	// key is equal for compilations that read the file in the same way.
	key  string
	kept string

	users []user
	// roles are those that some row names.
	roles         []string
	problems      diag.List
	rows, badRows int
}

// rowReader makes a user of each row of a file.
type rowReader struct {
	*staff
	sheet   *sheet.Sheet
	path    string
	subject model.Attributes
	// places holds the index in users of each id.
	places map[string]int

	columns []attributeColumn
	// rolesPlace is -1 if the file has no such column.
	rolesPlace int
	roleNames  spellings
	rolesOf    map[string][]string
	// seenRoles holds the names that have been listed in roles, or warned of.
	seenRoles    map[string]bool
	droppedRoles int
}

type attributeColumn struct {
	*model.Attribute
	place  int
	cells  *cellReader
	values map[string]ref.Val
}

func (l *layer) newRowReader(s *sheet.Sheet, path string, format staffFormat) *rowReader {
	placeOf := func(field string) int { return s.Place(cmp.Or(format.headings[field], field)) }
	r := &rowReader{
		staff: &staff{}, sheet: s, path: path, subject: l.Subject, places: map[string]int{},
		rolesPlace: placeOf("roles"), roleNames: newSpellings(names(l.Roles)), rolesOf: map[string][]string{}, seenRoles: map[string]bool{},
	}
	for _, attribute := range l.Subject.List {
		if place := placeOf(attribute.Field); place >= 0 && attribute.Type != nil {
			cells := newCellReader(attribute.Type, format.cells, usesDecimalPoints(s, place, attribute.Type))
			r.columns = append(r.columns, attributeColumn{attribute, place, cells, map[string]ref.Val{}})
		}
	}
	return r
}

// warnOfNearHeadings finds a column that is ignored only for being named in the singular, or the plural.
func (r *rowReader) warnOfNearHeadings(columns []sheet.Column, headings []string) {
	stem := func(name string) string { return strings.TrimSuffix(sheet.Fold(name), "s") }
	for _, column := range columns {
		i := slices.IndexFunc(headings, func(heading string) bool { return stem(heading) == stem(column.Heading) })
		if i >= 0 && r.sheet.Place(column.Heading) < 0 && r.sheet.Place(headings[i]) < 0 {
			r.problems.Warnf(r.sheet.Header(), "the column %s is ignored, and there is none named %s", text.Quote(headings[i]), text.Quote(column.Heading)).Hint =
				fmt.Sprintf("to read it, write columns = { %s = %s }", column.Heading, text.Quote(headings[i]))
		}
	}
}

func (r *rowReader) read() *staff {
	for row := range r.sheet.Rows() {
		r.rows++
		if row.Fault != "" {
			r.refuse(row, row.Fault, row.Keys...)
			continue
		}
		id, fault := readID(row.Cells[0])
		if fault == "" {
			fault = r.add(id, row)
		}
		if fault != "" {
			r.refuse(row, fault, id)
		}
	}
	return r.staff
}

// scientific matches what a spreadsheet makes of a long number.
var scientific = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)

// readID returns, with a fault, the id that was probably meant.
func readID(cell string) (id, fault string) {
	switch {
	case strings.ContainsFunc(cell, isHidden):
		return strings.Join(strings.FieldsFunc(cell, isHidden), ""), "the id has control or invisible characters"
	case cell == "*":
		return cell, `"*" is not a wildcard, and cannot be an id`
	case csv.IsTotal(cell):
		return cell, "it looks like a row of totals"
	case csv.IsFormulaError(cell):
		return cell, "the id is the error of a spreadsheet's formula"
	case strings.Contains(cell, "E+") && scientific.MatchString(cell):
		return cell, "a spreadsheet has rounded the id; format the column as text"
	}
	return cell, ""
}

// add returns why the row is bad, or "".
func (r *rowReader) add(id string, row sheet.Row) (fault string) {
	person := user{User: model.User{ID: id, Span: row.Span}}
	if person.Attributes, fault = r.readAttributes(row); fault != "" {
		return fault
	}
	if person.roles, fault = r.readRoles(row); fault != "" {
		return fault
	}
	place, listed := r.places[id]
	if !listed {
		r.list(person)
		return ""
	}
	first := &r.users[place]
	if first.Fault != "" {
		return ""
	}
	attributes, disputed := joinAttributes(r.subject, first.Attributes, person.Attributes)
	if disputed != nil {
		return fmt.Sprintf("it disagrees about %s with an earlier row of this id; the first is on line %d", disputed.Name(), first.Span.Line())
	}
	first.Attributes, first.roles = attributes, union(first.roles, person.roles)
	return ""
}

func (r *rowReader) list(person user) {
	r.places[person.ID] = len(r.users)
	r.users = append(r.users, person)
}

// refuse records a bad row, which costs the people whom it may be about.
func (r *rowReader) refuse(row sheet.Row, fault string, ids ...string) {
	r.badRows++
	warnOfBadRow(&r.problems, r.badRows, row.Span, fault, ids...)
	for _, id := range ids {
		bad := user{User: badUser(id, row.Span, r.path, row.Line)}
		if place, listed := r.places[id]; listed {
			r.users[place] = bad
		} else if id != "" {
			r.list(bad)
		}
	}
}

// badUser's fault goes to callers, so it quotes no cell.
func badUser(id string, at diag.Span, path string, line int) model.User {
	return model.User{ID: id, Span: at, Fault: fmt.Sprintf("this person's row in the directory is bad: see line %d of %s", line, text.Safe(path))}
}

// warnOfBadRow warns of a file's nth bad row.
func warnOfBadRow(problems *diag.List, nth int, at diag.Span, fault string, ids ...string) {
	switch {
	case nth > mostRowWarnings+1:
	case nth > mostRowWarnings:
		problems.Warnf(at, "this row is bad too; after 1,000, bad rows are counted and not listed")
	case len(ids) == 0:
		problems.Warnf(at, "this row is bad, and is left out: %s", fault)
	default:
		problems.Warnf(at, "this row is bad: %s", fault).Hint = "until it is mended, the requests of " + text.List(ids) + " are invalid"
	}
}

func (r *rowReader) readAttributes(row sheet.Row) (values map[int]ref.Val, fault string) {
	for _, column := range r.columns {
		cell := row.Cells[column.place]
		if cell == "" {
			continue
		}
		value := column.values[cell]
		if value == nil {
			var err error
			if value, err = column.cells.read(cell); err != nil {
				return nil, fmt.Sprintf("%s %v", column.Name(), err)
			}
			if len(column.values) < mostRemembered {
				column.values[cell] = value
			}
		}
		if values == nil {
			values = map[int]ref.Val{}
		}
		values[column.Slot] = value
	}
	return values, ""
}

// readRoles drops the undeclared roles. Its result is shared between rows.
func (r *rowReader) readRoles(row sheet.Row) (roles []string, fault string) {
	if r.rolesPlace < 0 {
		return nil, ""
	}
	cell := row.Cells[r.rolesPlace]
	if known, ok := r.rolesOf[cell]; ok {
		return known, ""
	}
	if csv.IsFormulaError(cell) {
		return nil, "the roles are the error of a spreadsheet's formula"
	}
	for _, item := range splitItems(cell, itemSeparators) {
		name, err := r.roleNames.find(item)
		switch {
		case err != nil:
			return nil, "role " + err.Error()
		case name == "":
			r.dropRole(item, row.Span)
		case !slices.Contains(roles, name):
			roles = append(roles, name)
		}
		if name != "" && !r.seenRoles[name] {
			r.seenRoles[name] = true
			r.roles = append(r.roles, name)
		}
	}
	if len(r.rolesOf) < mostRemembered {
		r.rolesOf[cell] = roles
	}
	return roles, ""
}

// dropRole warns of an undeclared role at the first row that has it.
func (r *rowReader) dropRole(name string, at diag.Span) {
	const mostSuggestions = 100 // Each reads every role's name.
	if r.seenRoles[name] || r.droppedRoles >= mostRowWarnings {
		return
	}
	r.seenRoles[name] = true
	r.droppedRoles++
	d := r.problems.Warnf(at, "role %s is not declared, so it is dropped from this row and any others", text.Quote(name))
	if r.droppedRoles <= mostSuggestions {
		d.Hint = text.Suggest(name, r.roleNames.declared)
	}
}

// joinAttributes returns the values of two rows of one id, or else an attribute about which they
// disagree. An empty cell says nothing, and so disagrees with nothing.
func joinAttributes(declared model.Attributes, a, b map[int]ref.Val) (joined map[int]ref.Val, disputed *model.Attribute) {
	for _, attribute := range declared.List {
		first, second := a[attribute.Slot], b[attribute.Slot]
		if first != nil && second != nil && first.Equal(second) != types.True {
			return nil, attribute
		}
	}
	joined = map[int]ref.Val{}
	maps.Copy(joined, a)
	maps.Copy(joined, b)
	return joined, nil
}

// union leaves both lists as they are.
func union[T comparable](a, b []T) []T {
	all := slices.Clip(a)
	for _, item := range b {
		if !slices.Contains(a, item) {
			all = append(all, item)
		}
	}
	return all
}
