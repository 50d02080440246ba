package sqlfilter

import "strings"

// term is a condition in SQL, before it is fitted to the database's limits. Only TRUE admits a
// row, and no term is negated, so any term may be replaced by true to admit more.
type term struct {
	form termForm
	// sql is a test, or the text before a subquery's condition, which after follows.
	sql, after string
	// parts are those of anyOf and allOf, or a subquery's one condition.
	parts []term
	// indexed is set if an index may serve it.
	indexed bool
}

type termForm uint8

const (
	anyForm termForm = iota
	allForm
	testForm
	subqueryForm
)

var (
	never  = term{form: anyForm}
	always = term{form: allForm}
)

func (t term) isFalse() bool { return t.form == anyForm && len(t.parts) == 0 }
func (t term) isTrue() bool  { return t.form == allForm && len(t.parts) == 0 }

func truth(holds bool) term {
	if holds {
		return always
	}
	return never
}

// test takes SQL that binds more tightly than AND.
func test(sql string) term { return term{form: testForm, sql: sql} }

func indexedTest(sql string) term { return term{form: testForm, sql: sql, indexed: true} }

func tests(sql ...string) term {
	parts := make([]term, len(sql))
	for i := range sql {
		parts[i] = test(sql[i])
	}
	return allOf(parts...)
}

func subquery(before string, condition term, after string) term {
	return term{form: subqueryForm, sql: before, parts: []term{condition}, after: after}
}

func anyOf(parts ...term) term { return junction(anyForm, parts) }
func allOf(parts ...term) term { return junction(allForm, parts) }

// junction joins parts. It flattens them, folds constants and drops repeated tests.
func junction(form termForm, parts []term) term {
	joined, seen := term{form: form}, map[string]bool{}
	for _, part := range parts {
		if form == anyForm && part.isTrue() || form == allForm && part.isFalse() {
			return part
		}
		members := []term{part}
		if part.form == form {
			members = part.parts
		}
		for _, member := range members {
			if member.form == testForm {
				if seen[member.sql] {
					continue
				}
				seen[member.sql] = true
			}
			joined.parts = append(joined.parts, member)
			joined.indexed = joined.indexed || member.indexed
		}
	}
	if len(joined.parts) == 1 {
		return joined.parts[0]
	}
	return joined
}

// render writes a term in parentheses.
func (w *writer) render(t term) string {
	if t.form == testForm || t.form == subqueryForm {
		return "(" + w.renderPart(t, true) + ")"
	}
	return w.renderPart(t, true)
}

// renderPart writes a term so that it binds more tightly than AND. Planned is set where the
// database will choose indexes by it.
func (w *writer) renderPart(t term, planned bool) string {
	switch {
	case t.isTrue():
		return "(1 = 1)"
	case t.isFalse():
		return "(1 = 0)"
	case t.form == testForm:
		return t.sql
	case t.form == subqueryForm:
		return t.sql + w.renderPart(t.parts[0], t.indexed) + t.after
	case t.form == anyForm:
		return "(" + w.renderParts(t.parts, " OR ", planned) + ")"
	case planned && w.table.Dialect == PostgreSQL:
		return w.renderForPlanner(t.parts)
	}
	return "(" + w.renderParts(t.parts, " AND ", planned) + ")"
}

func (w *writer) renderParts(parts []term, operator string, planned bool) string {
	written := make([]string, len(parts))
	for i, part := range parts {
		written[i] = w.renderPart(part, planned)
	}
	return strings.Join(written, operator)
}

// renderForPlanner joins parts with AND, and hides those that no index serves in one call.
// PostgreSQL would otherwise guess that each drops nearly every row, though most only check
// that a row is valid, and it would sort a whole table for one page.
func (w *writer) renderForPlanner(parts []term) string {
	var written []string
	var others []term
	for _, part := range parts {
		if part.indexed {
			written = append(written, w.renderPart(part, true))
		} else {
			others = append(others, part)
		}
	}
	if len(others) > 0 {
		written = append(written, "coalesce("+w.renderParts(others, " AND ", false)+", FALSE)")
	}
	return "(" + strings.Join(written, " AND ") + ")"
}
