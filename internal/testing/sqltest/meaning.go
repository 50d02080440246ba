package sqltest

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/filter"
)

// Holds says whether a condition is true of a row, by the words of package filter alone. It
// takes a value that is not well formed as one that fails every test but Present.
func Holds(c filter.Condition, row Row) bool { return scope{row: row}.holds(c) }

type scope struct {
	row   Row
	items []any
}

func (s scope) holds(c filter.Condition) bool {
	fails := func(part filter.Condition) bool { return !s.holds(part) }
	switch c.Op {
	case filter.Any:
		return slices.ContainsFunc(c.Parts, s.holds)
	case filter.All:
		return !slices.ContainsFunc(c.Parts, fails)
	case filter.Present, filter.Absent:
		return (s.stored(c.Operands[0]) != nil) == (c.Op == filter.Present)
	}
	first := s.typed(c.Operands[0])
	if first == nil {
		return false
	}
	switch c.Op {
	case filter.WellFormed:
		return true
	case filter.Some, filter.Every:
		decides := func(item any) bool {
			return scope{s.row, append(slices.Clip(s.items), item)}.holds(c.Parts[0]) == (c.Op == filter.Some)
		}
		return slices.ContainsFunc(first.([]any), decides) == (c.Op == filter.Some)
	case filter.In, filter.NotIn:
		equals := func(v filter.Value) bool { return order(first, constant(c.Operands[0].Kind, v)) == 0 }
		return slices.ContainsFunc(c.Values, equals) == (c.Op == filter.In)
	}
	second := s.typed(c.Operands[1])
	return second != nil && related(first, c.Op, second)
}

func related(a any, op filter.Op, b any) bool {
	switch op {
	case filter.StartsWith, filter.NotStartsWith:
		return strings.HasPrefix(a.(string), b.(string)) == (op == filter.StartsWith)
	case filter.EndsWith, filter.NotEndsWith:
		return strings.HasSuffix(a.(string), b.(string)) == (op == filter.EndsWith)
	case filter.Contains, filter.NotContains:
		return strings.Contains(a.(string), b.(string)) == (op == filter.Contains)
	case filter.Equal, filter.NotEqual:
		return (order(a, b) == 0) == (op == filter.Equal)
	case filter.Less, filter.GreaterOrEqual:
		return (order(a, b) < 0) == (op == filter.Less)
	}
	return (order(a, b) > 0) == (op == filter.Greater)
}

func order(a, b any) int {
	switch a := a.(type) {
	case float64:
		return cmp.Compare(a, b.(float64))
	case time.Time:
		return a.Compare(b.(time.Time))
	case time.Duration:
		return cmp.Compare(a, b.(time.Duration))
	}
	if a == b {
		return 0
	}
	return 1
}

func constant(kind filter.Kind, v filter.Value) any {
	switch kind {
	case filter.Number:
		return v.Number
	case filter.Bool:
		return v.Bool
	case filter.Timestamp:
		return v.Time
	case filter.Duration:
		return v.Duration
	case filter.Date:
		day, _ := time.Parse(time.DateOnly, v.Text) // A constant is well formed.
		return day
	}
	return v.Text
}

// stored returns an operand's value as the row has it, or nil if it is absent.
func (s scope) stored(o filter.Operand) any {
	switch o.Form {
	case filter.Constant:
		return constant(o.Kind, o.Value)
	case filter.ID:
		return s.row["id"]
	case filter.Attribute:
		return s.row[o.Name]
	case filter.Item:
		return s.items[o.Loop]
	}
	var args []any
	for _, arg := range o.Args {
		args = append(args, s.typed(arg))
		if args[len(args)-1] == nil {
			return nil
		}
	}
	return derive(o, args)
}

func derive(o filter.Operand, args []any) any {
	object, _ := args[0].(map[string]any)
	list, isList := args[0].([]any)
	switch {
	case o.Form == filter.Field:
		return object[o.Name]
	case o.Form == filter.Entry && !isList:
		return object[args[1].(string)]
	case o.Form == filter.Entry:
		if index := args[1].(float64); index >= 0 && index < float64(len(list)) && index == math.Trunc(index) {
			return list[int(index)]
		}
		return nil
	case o.Form == filter.Keys:
		keys := []any{}
		for _, key := range slices.Sorted(maps.Keys(object)) {
			if object[key] != nil {
				keys = append(keys, key)
			}
		}
		return keys
	case o.Form == filter.Length && isList:
		return float64(len(list))
	case o.Form == filter.Length:
		return float64(utf8.RuneCountInString(args[0].(string)))
	case o.Form == filter.Sum:
		return args[0].(float64) + args[1].(float64)
	case o.Form == filter.Difference:
		return args[0].(float64) - args[1].(float64)
	}
	return float64((args[1].(time.Time).Unix() - args[0].(time.Time).Unix()) / 86400)
}

// typed returns an operand's value, or nil if it is absent or not well formed.
func (s scope) typed(o filter.Operand) any {
	value := s.stored(o)
	if o.Form == filter.Constant || o.Form == filter.Sum || o.Form == filter.Difference {
		return value
	}
	fits := false
	switch value := value.(type) {
	case string:
		return parse(o.Kind, value)
	case float64:
		fits = o.Kind == filter.Number && math.Abs(value) < 1<<53
	case bool:
		fits = o.Kind == filter.Bool
	case []any:
		fits = o.Kind == filter.List
	case map[string]any:
		fits = o.Kind == filter.Map || o.Kind == filter.Object
	}
	if !fits {
		return nil
	}
	return value
}

func parse(kind filter.Kind, s string) (value any) {
	var err error
	switch kind {
	case filter.String:
		return s
	case filter.Timestamp:
		value, err = text.ParseTime(s)
	case filter.Date:
		value, err = text.ParseDate(s)
	case filter.Duration:
		value, err = text.ParseDuration(s)
	}
	if err != nil {
		return nil
	}
	return value
}
