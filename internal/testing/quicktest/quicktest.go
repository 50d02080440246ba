// Package quicktest makes the inputs on which a short way is held equal to a general
// decoder or encoder.
package quicktest

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Source draws values that are mostly usual.
type Source struct{ *rand.Rand }

// New returns the same values for the same seed.
func New(seed uint64) Source { return Source{rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](s Source, choices ...T) T { return choices[s.IntN(len(choices))] }

func (s Source) rarely() bool { return s.IntN(40) == 0 }

// Text draws a string.
func (s Source) Text() string {
	if s.rarely() {
		return "a" + pick(s, "\x00", "\b", "\f", "\x7f", "\u0085", "\u00a0", "\u00ad", "\u2028", "\u202e", "\ufffd", "\xff", "\xed\xa0\x80", "\U000e0001", string(s.Int32N(0x3000)))
	}
	return pick(s, "", "a", "b", "B", "ab", "ada@leeds", "zoë", "😀", "\uff21", `"q" \ /`, "<&>", "a\r\n\tb", "}]")
}

func (s Source) value(depth int) any {
	switch kind := s.IntN(8); {
	case s.rarely():
		return pick[any](s, 7, []string{"a"}, []any(nil), map[string]any(nil), json.Number("1.0"), int64(1)<<60+1, time.Unix(5, 0).UTC(),
			math.NaN(), math.Inf(1), 1e21, 1e-7, math.Float64frombits(s.Uint64()))
	case kind == 0 && depth > 0:
		return s.object(depth - 1)
	case kind == 1 && depth > 0:
		return []any{s.value(depth - 1), s.value(depth - 1)}[:s.IntN(3)]
	case kind < 4:
		return s.Text()
	}
	return pick[any](s, nil, true, false, 0.0, math.Copysign(0, -1), 1.0, -52.0, 0.1, 1e-6, 1e20, float64(math.MaxInt32), float64(1<<53), s.NormFloat64())
}

func (s Source) object(depth int) map[string]any {
	members := map[string]any{}
	for range s.IntN(4) {
		members[s.Text()] = s.value(depth)
	}
	return members
}

// Draw sets each field by reflection, so that one that is added to a type is drawn too.
func Draw[T any](s Source) (value T) {
	s.fill(reflect.ValueOf(&value).Elem())
	return value
}

func (s Source) fill(v reflect.Value) {
	if s.IntN(8) == 0 {
		return
	}
	switch into := v.Addr().Interface().(type) {
	case *access.Attributes:
		*into = s.object(2)
	case *access.Parameters:
		*into, _ = access.NewParameters(s.object(2))
	case *access.Level:
		*into = access.LevelOf(s.IntN(8))
	case *access.Reason:
		*into = pick(s, access.Reasons()...)
	case *time.Time:
		*into = time.Unix(s.Int64N(1<<38), pick(s, 0, 5e8, s.Int64N(1e9))).In(pick(s, time.UTC, time.FixedZone("", 5400)))
	case *bool:
		*into = true
	case *uint64:
		*into = s.Uint64()
	default:
		s.fillByKind(v)
	}
}

func (s Source) fillByKind(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		s.fill(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			s.fill(v.Field(i))
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), s.IntN(3), 2))
		for i := range v.Len() {
			s.fill(v.Index(i))
		}
	case reflect.Array:
		for i := range v.Len() {
			s.fill(v.Index(i))
		}
	case reflect.Uint8, reflect.Uint64:
		v.SetUint(uint64(s.IntN(3)))
	case reflect.Int:
		v.SetInt(int64(s.IntN(3)))
	default:
		v.SetString(s.Text())
	}
}

// Damage returns a copy with a small change, which may well leave it sound.
func (s Source) Damage(data []byte) []byte {
	from := s.IntN(len(data) + 1)
	to := min(from+s.IntN(24), len(data))
	switch s.IntN(4) {
	case 0:
		return slices.Concat(data[:from], data[to:])
	case 1:
		return slices.Concat(data[:to], data[from:])
	case 2:
		return slices.Concat(data[:from], []byte{byte(s.IntN(256))}, data[min(from+1, to):])
	}
	extra := pick(s, " ", "\n", ",", "0", "-", ".", "e1", `\`, `\u00e9`, `\ud83d`, `\u+1_a`, `"a":1,`, `"id":"x",`, `"organization":"o",`, `"roles":null,`, `"context":{},`)
	return slices.Concat(data[:from], []byte(extra), data[from:])
}
