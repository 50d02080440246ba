package sqlfilter

import (
	"regexp"
	"strings"
)

var sqliteToken = regexp.MustCompile("'[^']*'|`[^`]*`|\"[^\"]*\"|\x00[0-9]+\x00|[\\w.]+|->>?|[<>=!|]+|\\S")

// precedence is that of SQLite's operators, the loosest first.
var precedence = map[string]int{
	"OR": 1, "AND": 2, "NOT": 3,
	"=": 4, "<>": 4, "!=": 4, "IS": 4, "IN": 4, "GLOB": 4, "LIKE": 4, "BETWEEN": 4,
	"<": 5, "<=": 5, ">": 5, ">=": 5, "+": 6, "-": 6, "*": 7, "/": 7, "%": 7,
	"||": 8, "->": 8, "->>": 8, "COLLATE": 9,
}

// stackFrame is an open parenthesis or CASE.
type stackFrame struct {
	// base counts the symbols up to its opening, and clause those of the list or SELECT in it.
	base, clause int
	// operators are the precedences of those that wait for their right side.
	operators []int
}

func (f *stackFrame) depth() int { return f.base + f.clause + 2*len(f.operators) }

// parserStack estimates from above how many symbols SQLite's parser holds while it reads SQL:
// at most, and at the end.
func parserStack(sql string) (peak, open int) {
	frames, afterName := []stackFrame{{}}, false
	for _, token := range sqliteToken.FindAllString(sql, -1) {
		token = strings.ToUpper(token)
		top, isName := &frames[len(frames)-1], false
		switch token {
		case "(":
			opening := 1
			if afterName {
				opening = 3
			}
			frames = append(frames, stackFrame{base: top.depth() + opening})
		case "CASE":
			frames = append(frames, stackFrame{base: top.depth() + 6})
		case ")", "END":
			frames = frames[:max(1, len(frames)-1)]
		case ",":
			top.clause, top.operators = max(top.clause, 2), nil
		case "SELECT", "FROM", "WHERE":
			top.clause, top.operators = 5, nil
		case "ON", "GROUP", "ORDER", "LIMIT":
			top.clause, top.operators = 12, nil
		case "WHEN", "THEN", "ELSE", "AS":
			top.operators = nil
		default:
			level := precedence[token]
			isName = level == 0
			if !isName {
				for token != "NOT" && len(top.operators) > 0 && top.operators[len(top.operators)-1] >= level {
					top.operators = top.operators[:len(top.operators)-1]
				}
				top.operators = append(top.operators, level)
			}
		}
		afterName = isName
		open = frames[len(frames)-1].depth()
		peak = max(peak, open)
	}
	return peak, open
}
