package compiler

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// staffFormat is what a directory block says of its file.
type staffFormat struct {
	// headings holds those that columns gives, by field.
	headings map[string]string
	encoding string
	cells    cellFormat
}

// declareDirectories adds the people of the layer's directory blocks to its users.
func (l *layer) declareDirectories() {
	declared := map[string]diag.Span{}
	for use := range l.tableUses("directory") {
		block := use.Block
		if first, taken := declared[block.Label]; taken {
			l.redeclared("directory", block.Label, block.Span, first)
			continue
		}
		declared[block.Label] = block.Span
		if l.global == nil && !l.folder.Flat {
			l.problems.Errorf(block.Span, "a directory belongs to one site, and cannot be global").Hint = "move it under sites/ID/"
			continue
		}
		format, ok := l.staffFormat(use)
		saved, entry := l.claimTable(use)
		if !ok || saved == nil {
			continue
		}
		people, err := l.readStaff(use, saved, format)
		if err != nil {
			l.refuseTable(use, err)
			continue
		}
		entry.Directory, entry.kept, entry.Rows, entry.BadRows = block.Label, people.kept, people.rows, people.badRows
		l.problems = append(l.problems, people.problems...)
		l.listStaff(people, entry)
	}
}

func (l *layer) staffFormat(use syntax.TableUse) (format staffFormat, ok bool) {
	before, block := len(l.problems), use.Block
	l.uses = newUsage()
	l.description(block)
	format = staffFormat{headings: map[string]string{}, encoding: use.Encoding, cells: cellFormat{
		order: choice(l, block.Attribute("date_order"), map[string]csv.DateOrder{"dmy": csv.DayFirst, "mdy": csv.MonthFirst}),
		mark:  choice(l, block.Attribute("decimal_mark"), map[string]csv.DecimalMark{".": csv.DecimalPoint, ",": csv.DecimalComma}),
	}}
	t := l.translator(nil)
	for _, entry := range t.constantEntries(block.Attribute("columns")) {
		field, _ := entry[0].Text()
		heading, isText := entry[1].Text()
		switch {
		case field != "id" && field != "roles" && l.Subject.ByName[field] == nil:
			t.undeclared(entry[0].Span, field, l.staffFields, "%s is neither id, roles nor an attribute of the subject", text.Quote(field))
		case !isText || !sheet.IsHeading(heading):
			t.errorf(entry[1].Span, `a column is named by its heading, as in "Email"`)
		default:
			format.headings[field] = heading
		}
	}
	used, _ := l.uses.references(map[*usage]bool{}, math.MaxInt)
	l.markUsed(used)
	return format, !l.problems[before:].HasErrors()
}

// choice reads an attribute that is one of a few strings. It returns the zero value if that is absent or faulty.
func choice[V any](l *layer, attribute *syntax.Attribute, choices map[string]V) (value V) {
	n := l.translator(nil).constantOf(attribute, expr.KindString)
	if n == nil {
		return value
	}
	name, _ := n.Text()
	value, known := choices[name]
	if !known {
		l.problems.Errorf(attribute.Value.Span, "%s must be one of %s", attribute.Name, text.List(names(choices)))
	}
	return value
}

// staffFields returns all that a directory's columns can hold, the id first.
func (l *layer) staffFields() []string { return append([]string{"id", "roles"}, l.Subject.Names()...) }

// readStaff compiles a file's rows, unless an earlier compilation has, in the same way.
func (l *layer) readStaff(use syntax.TableUse, saved *syntax.Table, format staffFormat) (*staff, error) {
	key := fmt.Sprintf("%x %q %q %v", l.schema, format.headings, format.encoding, format.cells)
	if known, _ := saved.Compiled.Load().(*staff); known != nil && known.key == key {
		return known, nil
	}
	var columns []sheet.Column
	for _, field := range l.staffFields() {
		heading, given := format.headings[field]
		columns = append(columns, sheet.Column{Heading: cmp.Or(heading, field), Required: given || field == "id"})
	}
	kept, headings, err := sheet.Keep(saved.Saved, format.encoding, columns)
	if err != nil {
		return nil, err
	}
	r := l.newRowReader(sheet.Open(saved.Name, kept), use.Path, format)
	r.warnOfNearHeadings(columns, headings)
	people := r.read()
	people.key, people.kept = key, kept
	// A faulty declaration leaves an attribute without a type, and its column unread.
	if !l.problems.HasErrors() {
		saved.Compiled.Store(people)
	}
	return people, nil
}

// listStaff adds a file's people to the users. Its rows add up with those of other files, but
// a row for someone who has a user block is bad: it is not known which of the two is right.
func (l *layer) listStaff(people *staff, entry *table) {
	users := make(map[string]*model.User, len(l.Users)+len(people.users))
	maps.Copy(users, l.Users)
	l.Users = users
	linked := make([]model.User, len(people.users))
	for i, person := range people.users {
		user := &linked[i]
		*user = person.User
		user.Roles = make([]*model.Role, len(person.roles))
		for j, name := range person.roles {
			user.Roles[j] = l.Roles[name]
		}
		if first := users[user.ID]; first != nil && user.Fault == "" {
			if clash := l.addUp(user, first); clash != "" {
				entry.BadRows++
				warnOfBadRow(&l.problems, entry.BadRows, user.Span, clash, user.ID)
				*user = badUser(user.ID, user.Span, entry.Path, user.Span.Line())
			}
		}
		users[user.ID] = user
	}
	for _, name := range people.roles {
		l.used[l.Roles[name].Span] = true
	}
}

// addUp gives a user what an earlier entry has, or returns why it cannot.
func (l *layer) addUp(user, first *model.User) (clash string) {
	if slices.ContainsFunc(l.files, func(file *syntax.File) bool { return file.Source == first.Span.File }) {
		return fmt.Sprintf("this id also has a user block, at %s", first.Span)
	}
	if first.Fault != "" {
		*user = *first
		return ""
	}
	attributes, disputed := joinAttributes(l.Subject, first.Attributes, user.Attributes)
	if disputed != nil {
		return fmt.Sprintf("it disagrees about %s with %s", disputed.Name(), first.Span)
	}
	user.Attributes, user.Roles = attributes, union(first.Roles, user.Roles)
	return ""
}
