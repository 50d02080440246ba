package jsonin

import (
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// ReadAs reads a flag's text by a declared type. Text that is not of the type is left
// as it is, for whoever checks the value to refuse.
func ReadAs(s string, t *expr.Type) any {
	switch {
	case t.IsText() || t.Kind == expr.KindTimestamp || t.Kind == expr.KindDuration:
		return s
	case t.Kind == expr.KindList && strings.HasPrefix(strings.TrimSpace(s), "{") && (t.Item.Kind == expr.KindObject || t.Item.Kind == expr.KindMap):
		return ReadAs("["+s+"]", t)
	case t.Kind == expr.KindList && !strings.HasPrefix(strings.TrimSpace(s), "["):
		items := []any{}
		for item := range strings.SplitSeq(s, ",") {
			item = strings.TrimSpace(item)
			if item != "" {
				items = append(items, ReadAs(item, t.Item))
			}
		}
		return items
	}
	if value, err := ParseValue(s); err == nil {
		return value
	}
	return s
}
