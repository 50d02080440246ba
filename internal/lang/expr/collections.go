package expr

import (
	"maps"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// ShortList is the length up to which a scan beats a hash table.
const ShortList = 16

// NewList returns a CEL list in which a search takes constant time.
func NewList(items []ref.Val) traits.Lister {
	switch {
	case len(items) == 0:
		return emptyList
	case len(items) <= ShortList:
		return &shortList{items}
	}
	return &LongList{Lister: types.NewRefValList(types.DefaultTypeAdapter, items)}
}

// ItemsOf returns a list's items, which must not be changed.
func ItemsOf(list traits.Lister) []ref.Val {
	if short, ok := list.(*shortList); ok {
		return short.items
	}
	if items, direct := list.Value().([]ref.Val); direct {
		return items
	}
	return slices.Collect(Items(list))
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
