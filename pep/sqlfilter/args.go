package sqlfilter

import (
	"strconv"
	"strings"
)

// arguments holds the values that are bound. While SQL is put together, each stands in it as
// its number between two NULs, so that a piece of SQL may be repeated, moved or dropped.
type arguments struct {
	values []any
	marks  map[argument]string
}

// argument includes the type, since PostgreSQL gives each placeholder only one.
type argument struct {
	value any
	cast  string
}

const markEdge = "\x00"

// bind returns SQL for a value. Cast is such as "::text", or "".
func (a *arguments) bind(value any, cast string) string {
	key := argument{value, cast}
	if a.marks[key] == "" {
		a.marks[key] = markEdge + strconv.Itoa(len(a.values)) + markEdge + cast
		a.values = append(a.values, value)
	}
	return a.marks[key]
}

func countMarks(sql string) int { return strings.Count(sql, markEdge) / 2 }

// placeholders replaces the marks in finished SQL, and returns their values.
func (a *arguments) placeholders(marked string, t Table) (string, []any) {
	var sql strings.Builder
	args, numbered := []any{}, map[string]string{}
	for i, piece := range strings.Split(marked, markEdge) {
		if i%2 == 0 {
			sql.WriteString(piece)
			continue
		}
		if numbered[piece] == "" {
			index, _ := strconv.Atoi(piece) // bind wrote it.
			args = append(args, a.values[index])
			if t.Dialect == SQLite {
				sql.WriteString("?")
				continue
			}
			numbered[piece] = "$" + strconv.Itoa(max(t.FirstArg, 1)+len(args)-1)
		}
		sql.WriteString(numbered[piece])
	}
	return sql.String(), args
}
