package eval

import (
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Value is a variable's value as Go holds it. Setting one allocates nothing for the
// common types, and cel-go's form of it is made only if cel-go asks.
type Value struct {
	state
	text    string
	number  float64
	hash    uint64
	boxed   ref.Val
	strings *expr.StringList
	instant time.Time

	// entries is a request's own map, checked against entriesType.
	entries     map[string]any
	entriesType *expr.Type
	entriesBulk int
	own         expr.StringList
	source      func(into []string) []string
}

// state says which of a value's fields hold. Its zero value is an absent one.
type state struct {
	kind            expr.Kind
	isBoxed, hashed bool
	// pending is set for a list or a time that nobody has needed yet.
	pending bool
}

// Present reports whether there is a value.
func (v *Value) Present() bool { return v.kind != 0 }

// Text returns a string's value.
func (v *Value) Text() string { return v.text }

// Number returns a number's value, or for a bool 0 or 1.
func (v *Value) Number() float64 { return v.number }

// Clear makes the value absent.
func (v *Value) Clear() { v.state = state{} }

// SetText takes a string that is in NFC.
func (v *Value) SetText(s string) { v.state, v.text = state{kind: expr.KindString}, s }

// SetNumber takes a finite number.
func (v *Value) SetNumber(n float64) { v.state, v.number = state{kind: expr.KindNumber}, n }

func (v *Value) setBool(b bool) {
	v.state, v.number = (state{kind: expr.KindBool}), 0
	if b {
		v.number = 1
	}
}

// SetTime takes an instant.
func (v *Value) SetTime(t time.Time) { v.state, v.instant = state{kind: expr.KindTimestamp}, t.UTC() }

// SetClock makes the value the time at which it is first read.
func (v *Value) SetClock() { v.state = state{kind: expr.KindTimestamp, pending: true} }

// SetSource makes the value a list of strings, which source appends if it is read.
func (v *Value) SetSource(source func(into []string) []string) {
	v.state, v.source = state{kind: expr.KindList, pending: true}, source
}

// SetBoxed takes what [Type.Convert] gives.
func (v *Value) SetBoxed(boxed ref.Val) {
	switch b := boxed.(type) {
	case nil:
		v.Clear()
		return
	case types.String:
		v.SetText(string(b))
	case types.Double:
		v.SetNumber(float64(b))
	case types.Bool:
		v.setBool(bool(b))
	case types.Timestamp:
		v.SetTime(b.Time)
	case *expr.SortedMap:
		v.state, v.entries = state{kind: expr.KindMap}, nil
	case *expr.Record:
		v.state = state{kind: expr.KindObject}
	case types.Duration:
		v.state = state{kind: expr.KindDuration}
	case *expr.Hierarchy:
		v.state = state{kind: expr.KindHierarchy}
	default:
		v.state = state{kind: expr.KindList, pending: true}
	}
	v.isBoxed, v.boxed = true, boxed
}

// Set takes a request's value, as [Type.Convert] would. Only what plainly fits is taken
// directly, so that all else, and every complaint, comes from there.
func (v *Value) Set(t *expr.Type, raw any) *expr.Mismatch {
	if v.setScalar(t, raw) || t.Kind == expr.KindList && v.setStrings(t.Item, raw) || t.Kind == expr.KindMap && v.setEntries(t, raw) {
		return nil
	}
	boxed, mismatch := t.Convert(raw)
	v.SetBoxed(boxed)
	return mismatch
}

func (v *Value) setScalar(t *expr.Type, raw any) (fits bool) {
	switch r := raw.(type) {
	case string:
		v.SetText(r)
		return plainlyHolds(t, r)
	case bool:
		v.setBool(r)
		return t.Kind == expr.KindBool
	case float64:
		v.SetNumber(r)
	case int:
		v.SetNumber(float64(r))
	case nil:
		v.Clear()
		return true
	default:
		return false
	}
	return t.Kind == expr.KindNumber && math.Abs(v.number) < syntax.NumberLimit
}

// plainlyHolds reports whether s is a value of the type just as it is, with no need to normalise it.
func plainlyHolds(t *expr.Type, s string) bool {
	if t.Enum == nil {
		return t.Kind == expr.KindString && text.IsASCII(s)
	}
	if members := t.Enum.Members(); len(members) <= expr.ShortList {
		return slices.Contains(members, s)
	}
	return t.Enum.Has(s)
}

func (v *Value) setStrings(item *expr.Type, raw any) (fits bool) {
	items := v.own.Items[:0]
	switch r := raw.(type) {
	case []any:
		for _, boxed := range r {
			s, isString := boxed.(string)
			if !isString || !plainlyHolds(item, s) {
				return false
			}
			items = append(items, s)
		}
	case []string:
		for _, s := range r {
			if !plainlyHolds(item, s) {
				return false
			}
		}
		items = append(items, r...)
	default:
		return false
	}
	v.own.Reset(items)
	v.state, v.strings = state{kind: expr.KindList}, &v.own
	return true
}

func (v *Value) setEntries(t *expr.Type, raw any) (fits bool) {
	entries, fits := raw.(map[string]any)
	if !fits {
		return false
	}
	v.entriesBulk = len(entries)
	for key, entry := range entries {
		if !text.IsASCII(key) || !v.setScalar(t.Item, entry) {
			return false
		}
		v.entriesBulk = max(v.entriesBulk, textBulk(key), v.Bulk())
	}
	v.state, v.entries, v.entriesType = state{kind: expr.KindMap}, entries, t
	return true
}

// Time returns a timestamp's value.
func (v *Value) Time() time.Time {
	if v.pending {
		v.SetTime(time.Now())
	}
	return v.instant
}

// list returns the value of a list of strings.
func (v *Value) list() *expr.StringList {
	if !v.pending {
		return v.strings
	}
	v.pending, v.strings = false, &v.own
	if !v.isBoxed {
		v.own.Reset(v.source(v.own.Items[:0]))
	} else if long, ok := v.boxed.(*expr.LongList); ok {
		v.strings = long.Strings()
	} else {
		v.own.Reset(expr.AppendStrings(v.own.Items[:0], v.boxed))
	}
	return v.strings
}

// Boxed returns the value as cel-go holds it, or nil if it is absent.
func (v *Value) Boxed() ref.Val {
	if v.isBoxed {
		return v.boxed
	}
	switch v.kind {
	case expr.KindString:
		v.boxed = types.String(v.text)
	case expr.KindNumber:
		v.boxed = types.Double(v.number)
	case expr.KindBool:
		v.boxed = types.Bool(v.number != 0)
	case expr.KindTimestamp:
		v.boxed = types.Timestamp{Time: v.Time()}
	case expr.KindList:
		items := make([]ref.Val, len(v.list().Items))
		for i, item := range v.list().Items {
			items[i] = types.String(item)
		}
		v.boxed = expr.NewList(items)
	case expr.KindMap:
		v.boxed, _ = v.entriesType.Convert(v.entries) // Set has checked it.
	default:
		return nil
	}
	v.isBoxed = true
	return v.boxed
}

var seed = maphash.MakeSeed()

// Hash is the same for equal strings, numbers or bools, within one process.
func (v *Value) Hash() uint64 {
	if !v.hashed {
		v.hashed = true
		if v.kind == expr.KindString {
			v.hash = maphash.String(seed, v.text)
		} else {
			v.hash = maphash.Comparable(seed, v.number)
		}
	}
	return v.hash
}

// Among returns a test of whether a value is in a constant list of its own type:
// string, number or bool.
func Among(list ref.Val, kind expr.Kind) func(*Value) bool {
	if kind == expr.KindString || kind == expr.KindDate {
		items := expr.ConstantStrings(list)
		return func(v *Value) bool { return items.Has(v.text) }
	}
	return func(v *Value) bool { return list.(traits.Container).Contains(v.Boxed()) == types.True }
}
