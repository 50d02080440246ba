package expr

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Mismatch says why a value does not fit its type.
type Mismatch struct {
	// Path leads from the value to its faulty part, as in `[2]["k"]`.
	Path string
	// Problem continues a sentence that starts with the field's name.
	Problem string
}

// Describe names the field and its fault.
func (m *Mismatch) Describe(field string) string { return field + m.Path + " " + m.Problem }

func mismatchf(format string, args ...any) *Mismatch {
	return &Mismatch{Problem: fmt.Sprintf(format, args...)}
}

// Convert checks a request's value against the type, which CEL does not do at
// run time. The result is nil if the value is absent.
func (t *Type) Convert(value any) (ref.Val, *Mismatch) {
	switch v := value.(type) {
	case nil:
		return nil, nil
	case string:
		return t.convertString(v)
	case float64:
		return t.convertNumber(v)
	case bool:
		if t.Kind != KindBool {
			return nil, t.wrong("a bool")
		}
		return types.Bool(v), nil
	case []any:
		if what, unfit := govalue.AsUnfit(v); unfit {
			return nil, t.wrong(what)
		}
		return t.convertList(len(v), func(i int) any { return v[i] })
	case map[string]any:
		if number, text, both := govalue.AsNumberWithText(v); both {
			if t.Kind == KindNumber {
				return t.Convert(number)
			}
			return t.Convert(text)
		}
		if t.Kind == KindObject {
			return t.convertObject(v)
		}
		return t.convertMap(v)
	case time.Time:
		if t.Kind == KindTimestamp && text.InTimeRange(v) { // This spares it the way through text.
			return types.Timestamp{Time: v.UTC()}, nil
		}
	case json.Number:
		number, err := strconv.ParseFloat(string(v), 64)
		if err != nil {
			number = math.NaN()
		}
		return t.convertNumber(number)
	}
	return t.Convert(govalue.Plain(value))
}

func (t *Type) wrong(got string) *Mismatch {
	if t.Enum != nil {
		return mismatchf("must be one of %s, not %s", text.List(t.Enum.members), got)
	}
	if t.Kind == KindObject {
		return mismatchf("must be an object, not %s", got)
	}
	return mismatchf("must be a %s, not %s", t, got)
}

func (t *Type) convertString(s string) (ref.Val, *Mismatch) {
	switch t.Kind {
	case KindTimestamp:
		parsed, err := text.ParseTime(s)
		if err != nil {
			return nil, mismatchf("must be a timestamp: %v", err)
		}
		return types.Timestamp{Time: parsed}, nil
	case KindDate:
		if text.IsDate(s) {
			return types.String(s), nil
		}
		if _, notATime := text.ParseTime(s); notATime == nil {
			return nil, mismatchf(`must be a date such as "2027-01-31", not the time %s, whose day depends on the zone`, text.Quote(s))
		}
		_, err := text.ParseDate(s)
		return nil, mismatchf("must be a date: %v", err)
	case KindDuration:
		length, err := ParseDuration(s)
		if err != nil {
			return nil, mismatchf("must be a duration: %v", err)
		}
		return types.Duration{Duration: length}, nil
	}
	if t.Kind != KindString {
		return nil, t.wrong("a string")
	}
	s, mismatch := Normalise(s)
	if mismatch != nil {
		return nil, mismatch
	}
	if t.Enum != nil && !t.Enum.Has(s) {
		return nil, t.wrong(text.Quote(s))
	}
	return types.String(s), nil
}

// Normalise returns a request's string in NFC.
func Normalise(s string) (string, *Mismatch) {
	if text.IsASCII(s) {
		return s, nil
	}
	if !utf8.ValidString(s) {
		return "", mismatchf("is not valid UTF-8")
	}
	return text.NFC(s), nil
}

func (t *Type) convertNumber(n float64) (ref.Val, *Mismatch) {
	if t.Kind != KindNumber {
		return nil, t.wrong("a number")
	}
	if !(math.Abs(n) < syntax.NumberLimit) {
		return nil, mismatchf("must be a finite number of magnitude below the limit of 2^53")
	}
	return types.Double(n), nil
}

func (t *Type) convertList(n int, item func(int) any) (ref.Val, *Mismatch) {
	if t.Kind != KindList {
		return nil, t.wrong("a list")
	}
	items := make([]ref.Val, n)
	for i := range items {
		var mismatch *Mismatch
		items[i], mismatch = t.Item.Convert(item(i))
		if items[i] == nil {
			if mismatch == nil {
				mismatch = t.Item.wrong("null")
			}
			mismatch.Path = fmt.Sprintf("[%d]%s", i, mismatch.Path)
			return nil, mismatch
		}
	}
	return NewList(items), nil
}

func (t *Type) convertMap(entries map[string]any) (ref.Val, *Mismatch) {
	if t.Kind != KindMap {
		return nil, t.wrong("an object")
	}
	converted := make(map[string]ref.Val, len(entries))
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		name, mismatch := Normalise(key)
		var value ref.Val
		if mismatch == nil {
			value, mismatch = t.Item.Convert(entries[key])
		}
		if _, repeated := converted[name]; repeated {
			mismatch = mismatchf("is given twice, in different Unicode forms")
		}
		if mismatch != nil {
			mismatch.Path = "[" + text.Quote(key) + "]" + mismatch.Path
			return nil, mismatch
		}
		converted[name] = value
	}
	maps.DeleteFunc(converted, func(_ string, value ref.Val) bool { return value == nil })
	return NewMap(converted), nil
}

// ParseDuration reads a duration of the policy language.
func ParseDuration(s string) (time.Duration, error) {
	length, err := text.ParseDuration(s)
	if err != nil {
		return 0, fmt.Errorf(`%s is not a duration such as "90m", "1h30m" or "30d", of at most 292 years; the largest unit is d, for 24 hours`, text.Quote(s))
	}
	return length, nil
}
