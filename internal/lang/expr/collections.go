package expr

import (
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// ShortList is the length up to which a scan beats a hash table.
const ShortList = 16

// NewList returns a CEL list in which a search takes constant time.
func NewList(items []ref.Val) traits.Lister {
	return Hashed(types.NewRefValList(types.DefaultTypeAdapter, items))
}

// Hashed returns a long list as a [LongList], and a short one as it is.
func Hashed(list traits.Lister) traits.Lister {
	if _, already := list.(*LongList); already || Length(list) <= ShortList {
		return list
	}
	return &LongList{Lister: list}
}

// LongList is a CEL list that is hashed at its first search. It is safe for concurrent use.
type LongList struct {
	traits.Lister
	once sync.Once
	set  map[string]struct{} // nil if some item has no key

	stringsOnce sync.Once
	strings     *StringList
}

func (l *LongList) Contains(item ref.Val) ref.Val {
	l.once.Do(func() {
		set := make(map[string]struct{}, Length(l))
		for item := range Items(l) {
			key, ok := appendKey(nil, item)
			if !ok {
				return
			}
			set[string(key)] = struct{}{}
		}
		l.set = set
	})
	var buffer [64]byte
	key, ok := appendKey(buffer[:0], item)
	if !ok || l.set == nil {
		return l.Lister.Contains(item)
	}
	_, found := l.set[string(key)]
	return types.Bool(found)
}

// appendKey writes bytes that are equal just when values are. It fails on the
// types that only raw CEL can make.
func appendKey(key []byte, value ref.Val) ([]byte, bool) {
	switch v := value.(type) {
	case types.String:
		key = strconv.AppendInt(append(key, 's'), int64(len(v)), 10)
		return append(append(key, ':'), v...), true
	case types.Double:
		if v == 0 {
			v = 0 // not -0
		}
		return strconv.AppendFloat(append(key, 'n'), float64(v), 'b', -1, 64), true
	case types.Bool:
		return strconv.AppendBool(key, bool(v)), true
	case types.Timestamp:
		return v.UTC().AppendFormat(append(key, '@'), "20060102150405.000000000"), true
	case traits.Lister:
		key, ok := append(key, '['), true
		for i := 0; ok && i < Length(v); i++ {
			key, ok = appendKey(key, v.Get(types.Int(i)))
		}
		return append(key, ']'), ok
	case *SortedMap:
		key, ok := appendKey(append(key, '{'), v.Keys)
		for i := 0; ok && i < Length(v); i++ {
			key, ok = appendKey(key, v.Get(v.Keys.Get(types.Int(i))))
		}
		return key, ok
	}
	return nil, false
}

// NewMap returns a CEL map that loops visit in the order of its keys, so that no
// decision depends on Go's map order.
func NewMap(entries map[string]ref.Val) traits.Mapper {
	keys := make([]ref.Val, 0, len(entries))
	byKey := make(map[ref.Val]ref.Val, len(entries))
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		keys = append(keys, types.String(name))
		byKey[keys[len(keys)-1]] = entries[name]
	}
	return &SortedMap{types.NewRefValMap(types.DefaultTypeAdapter, byKey), NewList(keys), entries}
}

// SortedMap is what [NewMap] returns.
type SortedMap struct {
	traits.Mapper
	Keys    traits.Lister
	Entries map[string]ref.Val
}

func (m *SortedMap) Iterator() traits.Iterator { return m.Keys.Iterator() }

// Items yields a list's items or a map's keys.
func Items(collection traits.Iterable) func(yield func(ref.Val) bool) {
	return func(yield func(ref.Val) bool) {
		for it := collection.Iterator(); it.HasNext() == types.True && yield(it.Next()); {
		}
	}
}

// Length returns the number of a collection's items.
func Length(collection traits.Sizer) int { return int(collection.Size().(types.Int)) }

// Plain returns a value as JSON would hold it. Times and durations become strings.
func Plain(value ref.Val) any {
	switch v := value.(type) {
	case types.Null:
		return nil
	case types.Timestamp:
		return formatTime(v)
	case types.Duration:
		return v.Duration.String()
	case traits.Mapper:
		entries := map[string]any{}
		for key := range Items(v) {
			entries[string(key.(types.String))] = Plain(v.Get(key))
		}
		return entries
	case traits.Lister:
		items := []any{}
		for item := range Items(v) {
			items = append(items, Plain(item))
		}
		return items
	}
	return value.Value()
}
