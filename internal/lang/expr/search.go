package expr

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"strconv"
	"sync"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// BytesPerValue is the length of text that counts as one more value, in the size of a
// constant and in the work of a comparison.
const BytesPerValue = 256

// Meter bounds the values that a comparison or a search visits. A list can hold another
// many times over, so its depth can hide far more values than it takes room. A nil Meter
// has no bound. Once Left is negative, a result means nothing.
type Meter struct{ Left int }

func (m *Meter) visit(value ref.Val) (goOn bool) {
	if m == nil {
		return true
	}
	s, _ := value.(types.String)
	b, _ := value.(types.Bytes)
	m.Left -= 1 + (len(s)+len(b))/BytesPerValue
	return m.Left >= 0
}

// Equal is CEL's ==. It stops at the first difference.
func Equal(a, b ref.Val, m *Meter) bool {
	s, _ := a.(types.String)
	if t, _ := b.(types.String); len(s) != len(t) {
		m.visit(nil) // Neither is read.
		return false
	}
	if !m.visit(a) {
		return false
	}
	switch a := a.(type) {
	case traits.Lister:
		b, isList := b.(traits.Lister)
		if !isList || Length(a) != Length(b) {
			return false
		}
		for i := range types.Int(Length(a)) {
			if !Equal(a.Get(i), b.Get(i), m) {
				return false
			}
		}
		return true
	case traits.Mapper:
		b, isMap := b.(traits.Mapper)
		if !isMap || Length(a) != Length(b) {
			return false
		}
		for key := range Items(a) {
			other, found := b.Find(key)
			if !found || !m.visit(key) || !Equal(a.Get(key), other, m) {
				return false
			}
		}
		return true
	}
	return types.Equal(a, b) == types.True
}

// Contains is CEL's "in" for a list.
func Contains(list traits.Lister, item ref.Val, m *Meter) bool {
	if long, ok := list.(*LongList); ok && long.hash(m) {
		var buffer [64]byte
		if key, ok := appendKey(buffer[:0], item, m); ok {
			_, found := long.set[string(key)]
			return found
		}
	}
	for i := range types.Int(Length(list)) {
		if Equal(item, list.Get(i), m) {
			return true
		}
		if m != nil && m.Left < 0 {
			break
		}
	}
	return false
}

// LongList is a CEL list that is hashed at its first search. It is safe for concurrent use.
type LongList struct {
	traits.Lister
	// computed is set if a condition made it, so that its size is not known to be within a limit.
	computed bool

	once sync.Once
	set  map[string]struct{} // nil if some item has no key

	stringsOnce sync.Once
	strings     *StringList
}

// Hashed returns a list that a condition has computed in the form for many searches.
func Hashed(list traits.Lister) traits.Lister {
	if _, already := list.(*LongList); already || Length(list) <= ShortList {
		return list
	}
	return &LongList{Lister: list, computed: true}
}

// hash reports whether there is a set. Hashing a constant or an attribute is not metered,
// since only its first search would pay, and a result must not depend on which that is.
func (l *LongList) hash(m *Meter) bool {
	if !l.computed {
		m = nil
	}
	l.once.Do(func() {
		set := map[string]struct{}{}
		for item := range Items(l) {
			key, ok := appendKey(nil, item, m)
			if !ok {
				return
			}
			set[string(key)] = struct{}{}
		}
		l.set = set
	})
	return l.set != nil
}

// Contains implements traits.Container.
func (l *LongList) Contains(item ref.Val) ref.Val { return types.Bool(Contains(l, item, nil)) }

// appendKey writes bytes that are equal just when values are. It fails on the types
// that only raw CEL can make, and once the meter is spent.
func appendKey(key []byte, value ref.Val, m *Meter) ([]byte, bool) {
	if !m.visit(value) {
		return nil, false
	}
	switch v := value.(type) {
	case types.String:
		if len(v) > 2*sha256.Size {
			digest := sha256.Sum256([]byte(v))
			return append(append(key, '#'), digest[:]...), true
		}
		return append(append(key, 's', byte(len(v))), v...), true
	case types.Double:
		if v == 0 {
			v = 0 // not -0
		}
		return binary.BigEndian.AppendUint64(append(key, 'n'), math.Float64bits(float64(v))), true
	case types.Bool:
		return strconv.AppendBool(key, bool(v)), true
	case types.Timestamp:
		key = binary.BigEndian.AppendUint64(append(key, '@'), uint64(v.Unix()))
		return binary.BigEndian.AppendUint32(key, uint32(v.Nanosecond())), true
	case types.Duration:
		return binary.BigEndian.AppendUint64(append(key, 'd'), uint64(v.Duration)), true
	case traits.Lister:
		key, ok := append(key, '['), true
		for i := 0; ok && i < Length(v); i++ {
			key, ok = appendKey(key, v.Get(types.Int(i)), m)
		}
		return append(key, ']'), ok
	case *SortedMap:
		key, ok := appendKey(append(key, '{'), v.Keys, m)
		for i := 0; ok && i < Length(v); i++ {
			key, ok = appendKey(key, v.Get(v.Keys.Get(types.Int(i))), m)
		}
		return key, ok
	}
	return nil, false
}
