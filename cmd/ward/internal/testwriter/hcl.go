package testwriter

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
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
			name = quote(name)
		}
		fmt.Fprintf(&out, "%s = %s\n", name, literal(entry.value))
	}
	return out.String()
}

// literal writes JSON values, lists of strings and fields.
func literal(value any) string {
	switch v := value.(type) {
	case string:
		return quote(v)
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

// quote writes a string that HCL reads back as it is. The brace of "${" and "%{" is
// escaped, since the usual doubling goes wrong after another "$" or "%".
func quote(s string) string {
	var out strings.Builder
	var previous rune
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out.WriteString(`\` + string(r))
		case r == '\n':
			out.WriteString(`\n`)
		case unicode.IsGraphic(r) && (r != '{' || previous != '$' && previous != '%'):
			out.WriteRune(r)
		case r > 0xffff:
			fmt.Fprintf(&out, `\U%08x`, r)
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
		previous = r
	}
	return `"` + out.String() + `"`
}
