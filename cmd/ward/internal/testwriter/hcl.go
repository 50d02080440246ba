package testwriter

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// field is an entry of an object or a block, whose order is kept.
type field struct {
	name  string
	value any
}

// fields leaves out the entries that are empty.
func fields(all ...field) []field {
	return slices.DeleteFunc(all, func(f field) bool {
		switch v := f.value.(type) {
		case string:
			return v == ""
		case []string:
			return len(v) == 0
		case map[string]any:
			return len(v) == 0
		}
		return f.value == nil
	})
}

var plainKey = regexp.MustCompile(`\A[A-Za-z_][A-Za-z0-9_]*\z`)

func body(entries []field) string {
	var out strings.Builder
	for _, entry := range entries {
		name := entry.name
		if !plainKey.MatchString(name) || slices.Contains([]string{"for", "null", "true", "false"}, name) {
			name = expr.QuoteHCL(name)
		}
		fmt.Fprintf(&out, "%s = %s\n", name, literal(entry.value))
	}
	return out.String()
}

// literal writes JSON values, lists of strings and fields.
func literal(value any) string {
	switch v := value.(type) {
	case string:
		return expr.QuoteHCL(v)
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case bool:
		return strconv.FormatBool(v)
	case []string:
		return list(v)
	case []any:
		return list(v)
	case map[string]any:
		var entries []field
		for _, name := range slices.Sorted(maps.Keys(v)) {
			entries = append(entries, field{name, v[name]})
		}
		return literal(entries)
	case []field:
		if len(v) == 0 {
			return "{}"
		}
		lines := body(v)
		oneLine := strings.ReplaceAll(strings.TrimSuffix(lines, "\n"), "\n", ", ")
		if strings.Count(lines, "\n") == len(v) && len(oneLine) <= 80 {
			return "{ " + oneLine + " }"
		}
		return "{\n" + lines + "}"
	}
	return "null"
}

func list[T any](items []T) string {
	written := make([]string, len(items))
	for i, item := range items {
		written[i] = literal(item)
	}
	if oneLine := strings.Join(written, ", "); len(oneLine) <= 80 || len(items) == 1 {
		return "[" + oneLine + "]"
	}
	return "[\n" + strings.Join(written, ",\n") + ",\n]"
}
