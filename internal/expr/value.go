package expr

import (
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/syntax"
	"github.com/wardpolicy/ward/internal/text"
)

// Value is a variable's value as Go holds it. Setting one allocates nothing for the
// common types, and cel-go's form of it is made only if cel-go asks.
type Value struct {
	state
	text    string
	number  float64
	hash    uint64
	boxed   ref.Val
	strings *stringList
	instant time.Time

	// entries is a request's own map, checked against entriesType.
	entries     map[string]any
	entriesType *Type
	own         stringList
	source      func(into []string) []string
}

// state says which of a value's fields hold. Its zero value is an absent one.
type state struct {
	kind            Kind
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
func (v *Value) SetText(s string) { v.state, v.text = state{kind: KindString}, s }

// SetNumber takes a finite number.
func (v *Value) SetNumber(n float64) { v.state, v.number = state{kind: KindNumber}, n }

func (v *Value) setBool(b bool) {
	if v.state, v.number = (state{kind: KindBool}), 0; b {
		v.number = 1
	}
}

// SetTime takes an instant.
func (v *Value) SetTime(t time.Time) { v.state, v.instant = state{kind: KindTimestamp}, t.UTC() }

// SetClock makes the value the time at which it is first read.
func (v *Value) SetClock() { v.state = state{kind: KindTimestamp, pending: true} }

// SetSource makes the value a list of strings, which source appends if it is read.
func (v *Value) SetSource(source func(into []string) []string) {
	v.state, v.source = state{kind: KindList, pending: true}, source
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
	case *sortedMap:
		v.state, v.entries = state{kind: KindMap}, nil
	default:
		v.state = state{kind: KindList, pending: true}
	}
	v.isBoxed, v.boxed = true, boxed
}

// Set takes a request's value, as [Type.Convert] would. Only what plainly fits is taken
// directly, so that all else, and every complaint, comes from there.
func (v *Value) Set(t *Type, raw any) *Mismatch {
	if v.setScalar(t, raw) || t.Kind == KindList && v.setStrings(t.Item, raw) || t.Kind == KindMap && v.setEntries(t, raw) {
		return nil
	}
	boxed, mismatch := t.Convert(raw)
	v.SetBoxed(boxed)
	return mismatch
}

func (v *Value) setScalar(t *Type, raw any) (fits bool) {
	switch r := raw.(type) {
	case string:
		v.SetText(r)
		return t.plainlyHolds(r)
	case bool:
		v.setBool(r)
		return t.Kind == KindBool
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
	return t.Kind == KindNumber && math.Abs(v.number) < syntax.NumberLimit
}

func (t *Type) plainlyHolds(s string) bool {
	if t.Enum == nil {
		return t.Kind == KindString && text.IsASCII(s)
	} else if members := t.Enum.members; len(members) <= shortList {
		return slices.Contains(members, s)
	}
	return t.Enum.Has(s)
}

func (v *Value) setStrings(item *Type, raw any) (fits bool) {
	items := v.own.items[:0]
	switch r := raw.(type) {
	case []any:
		for _, boxed := range r {
			s, isString := boxed.(string)
			if !isString || !item.plainlyHolds(s) {
				return false
			}
			items = append(items, s)
		}
	case []string:
		for _, s := range r {
			if !item.plainlyHolds(s) {
				return false
			}
		}
		items = append(items, r...)
	default:
		return false
	}
	v.own.reset(items)
	v.state, v.strings = state{kind: KindList}, &v.own
	return true
}

func (v *Value) setEntries(t *Type, raw any) (fits bool) {
	entries, fits := raw.(map[string]any)
	for key, entry := range entries {
		if !text.IsASCII(key) || !v.setScalar(t.Item, entry) {
			return false
		}
	}
	v.state, v.entries, v.entriesType = state{kind: KindMap}, entries, t
	return fits
}

// Time returns a timestamp's value.
func (v *Value) Time() time.Time {
	if v.pending {
		v.SetTime(time.Now())
	}
	return v.instant
}

// list returns the value of a list of strings.
func (v *Value) list() *stringList {
	if !v.pending {
		return v.strings
	}
	v.pending, v.strings = false, &v.own
	if !v.isBoxed {
		v.own.reset(v.source(v.own.items[:0]))
	} else if long, ok := v.boxed.(*hashedList); ok {
		v.strings = long.asStrings()
	} else {
		v.own.reset(appendStrings(v.own.items[:0], v.boxed))
	}
	return v.strings
}

// Boxed returns the value as cel-go holds it, or nil if it is absent.
func (v *Value) Boxed() ref.Val {
	if v.isBoxed {
		return v.boxed
	}
	switch v.kind {
	case KindString:
		v.boxed = types.String(v.text)
	case KindNumber:
		v.boxed = types.Double(v.number)
	case KindBool:
		v.boxed = types.Bool(v.number != 0)
	case KindTimestamp:
		v.boxed = types.Timestamp{Time: v.Time()}
	case KindList:
		items := make([]ref.Val, len(v.list().items))
		for i, item := range v.list().items {
			items[i] = types.String(item)
		}
		v.boxed = NewList(items)
	case KindMap:
		v.boxed, _ = v.entriesType.convertMap(v.entries) // Set has checked it.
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
		if v.hashed = true; v.kind == KindString {
			v.hash = maphash.String(seed, v.text)
		} else {
			v.hash = maphash.Comparable(seed, v.number)
		}
	}
	return v.hash
}
