package quickjson

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Writer appends compact JSON. It writes only what package json, protojson and
// text.WriteJSONLine all spell alike.
type Writer struct {
	Bytes []byte
	// GaveUp means that Bytes must not be used.
	GaveUp bool
}

// Raw writes punctuation and names as they are.
func (w *Writer) Raw(s string) { w.Bytes = append(w.Bytes, s...) }

// Comma comes before item number n of a list or an object, counted from 0.
func (w *Writer) Comma(n int) {
	if n > 0 {
		w.Raw(",")
	}
}

// Field writes a prefix, such as `,"id":`, and a string.
func (w *Writer) Field(prefix, s string) {
	w.Raw(prefix)
	w.text(s)
}

// Optional is Field, but writes nothing for an empty string.
func (w *Writer) Optional(prefix, s string) {
	if s != "" {
		w.Field(prefix, s)
	}
}

var escapes = [utf8.RuneSelf]string{'"': `\"`, '\\': `\\`, '\n': `\n`, '\r': `\r`, '\t': `\t`}

func (w *Writer) text(s string) {
	out := append(w.Bytes, '"')
	for {
		end := 0
		for end < len(s) && plain[s[end]] {
			end++
		}
		if out, s = append(out, s[:end]...), s[end:]; s == "" {
			break
		}
		r, size := utf8.DecodeRuneInString(s)
		if r < utf8.RuneSelf && escapes[r] != "" {
			out = append(out, escapes[r]...)
		} else {
			out = append(out, s[:size]...)
			w.GaveUp = w.GaveUp || !visible(r)
		}
		s = s[size:]
	}
	w.Bytes = append(out, '"')
}

func visible(r rune) bool { return r != utf8.RuneError && unicode.IsGraphic(r) }

// Bool writes true or false.
func (w *Writer) Bool(b bool) { w.Bytes = strconv.AppendBool(w.Bytes, b) }

// Int writes a whole number.
func (w *Writer) Int(n int) { w.Bytes = strconv.AppendInt(w.Bytes, int64(n), 10) }

// Time writes an instant as package json does.
func (w *Writer) Time(t time.Time) {
	if out, err := t.AppendText(append(w.Bytes, '"')); err != nil {
		w.GaveUp = true
	} else {
		w.Bytes = append(out, '"')
	}
}

// Object writes an object of JSON values, with its keys sorted.
func (w *Writer) Object(members map[string]any) { w.object(members, 0) }

func (w *Writer) object(members map[string]any, depth int) {
	type member struct {
		name  string
		value any
	}
	if members == nil {
		w.Raw("null")
		return
	}
	sorted := make([]member, 0, 12)
	for name, value := range members {
		sorted = append(sorted, member{name, value})
	}
	slices.SortFunc(sorted, func(a, b member) int { return strings.Compare(a.name, b.name) })
	w.Raw("{")
	for i, m := range sorted {
		w.Comma(i)
		w.text(m.name)
		w.Raw(":")
		w.value(m.value, depth+1)
	}
	w.Raw("}")
}

func (w *Writer) value(value any, depth int) {
	if w.GaveUp || depth > maxDepth {
		w.GaveUp = true
		return
	}
	switch value := value.(type) {
	case nil:
		w.Raw("null")
	case string:
		w.text(value)
	case bool:
		w.Bool(value)
	case float64:
		w.number(value)
	case map[string]any:
		w.object(value, depth)
	case []any:
		w.GaveUp = value == nil
		w.Raw("[")
		for i, item := range value {
			w.Comma(i)
			w.value(item, depth+1)
		}
		w.Raw("]")
	default:
		w.GaveUp = true
	}
}

func (w *Writer) number(n float64) {
	switch size := math.Abs(n); {
	case size >= 1 && size < math.MaxInt32 && n == math.Trunc(n):
		w.Int(int(n))
	case size == 0 || size >= 1e-6 && size < 1e21:
		w.Bytes = strconv.AppendFloat(w.Bytes, n, 'f', -1, 64)
	default: // It takes an exponent, or is not finite.
		w.GaveUp = true
	}
}
