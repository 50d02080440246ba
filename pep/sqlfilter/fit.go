package sqlfilter

import "slices"

// The limits of a clause. Each leaves room for the statement around it.
const (
	// mostBytes and mostArguments keep planning quick. SQLite takes 32,766 arguments.
	mostBytes     = 1 << 20
	mostArguments = 10_000
	// mostNesting is well within PostgreSQL's stack.
	mostNesting = 200
	// mostStack is for SQLite before 3.46, whose parser has a stack of 100.
	mostStack = 80
	// mostHeight is for SQLite, which takes expressions 1,000 high.
	mostHeight = 900
	// longestChain is the most parts that SQLite gets in one pair of parentheses.
	longestChain = 32
)

// position is how deep in the clause a term lies.
type position struct {
	nesting, subqueries int
	// stack and height are as SQLite counts.
	stack, height int
}

// size is how much of the clause has been fitted.
type size struct{ bytes, arguments int }

// fit returns a term with true in place of each part that would pass a limit.
func (w *writer) fit(t term, at position) term {
	if t.isTrue() || t.isFalse() {
		return t
	}
	before := w.used
	w.used.bytes += len(t.sql) + len(t.after)
	w.used.arguments += countMarks(t.sql)
	inside, fits := w.enter(t, at)
	if !fits || w.used.bytes > mostBytes || w.used.arguments > mostArguments {
		w.used = before
		return w.widen()
	}
	if t.form == testForm {
		return t
	}
	var parts []term
	for _, part := range w.chain(t) {
		part = w.fit(part, inside)
		if part.isTrue() && t.form == anyForm {
			w.used = before
			return always
		}
		if !part.isTrue() || t.form == subqueryForm {
			parts = append(parts, part)
		}
	}
	t.parts = parts
	return t
}

// enter returns the position of a term's parts, and whether the term's own text is shallow enough.
func (w *writer) enter(t term, at position) (inside position, fits bool) {
	at.nesting++
	if w.table.Dialect == PostgreSQL {
		return at, at.nesting <= mostNesting
	}
	peak, open := 3, 3 // A parenthesis, the parts so far and an operator.
	if t.form == testForm || t.form == subqueryForm {
		peak, open = parserStack(t.sql)
	}
	if t.form == subqueryForm {
		at.subqueries++
	}
	fits = at.stack+peak <= mostStack
	at.stack += open
	at.height += min(len(t.parts), longestChain) + peak
	// SQLite counts an expression's height again for each subquery around it.
	return at, fits && at.height*(at.subqueries+1) <= mostHeight
}

// chain returns a term's parts. For SQLite, in which each AND or OR of a chain lies one deeper
// than the next, it puts many parts into groups.
func (w *writer) chain(t term) []term {
	if w.table.Dialect != SQLite || len(t.parts) <= longestChain {
		return t.parts
	}
	var groups []term
	for parts := range slices.Chunk(t.parts, (len(t.parts)+longestChain-1)/longestChain) {
		group := term{form: t.form, parts: parts}
		if t.form == allForm && len(t.parts) > 8*longestChain {
			// The planner would take the groups apart and build one chain of them again.
			group = subquery("+(", group, ")")
		}
		groups = append(groups, group)
	}
	return groups
}
