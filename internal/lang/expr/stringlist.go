package expr

import (
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// StringList is a list that is hashed once it has been searched often enough to pay
// for that. One that is hashed already never changes, and can be shared.
type StringList struct {
	Items    []string
	searches int
	set      map[string]struct{}
}

const searchesBeforeHashing = 12

// Reset makes it another list, and keeps its hash table's room.
func (l *StringList) Reset(items []string) { l.Items, l.searches = items, 0 }

// Has reports whether s is an item.
func (l *StringList) Has(s string) bool {
	if len(l.Items) <= ShortList {
		return slices.Contains(l.Items, s)
	}
	if l.searches < searchesBeforeHashing {
		l.searches++
		if l.searches < searchesBeforeHashing {
			return slices.Contains(l.Items, s)
		}
		l.hash()
	}
	_, found := l.set[s]
	return found
}

func (l *StringList) hash() {
	// Clearing a table costs its size, which a far longer list may have set.
	if l.set == nil || len(l.set) > 8*len(l.Items) {
		l.set = make(map[string]struct{}, len(l.Items))
	}
	clear(l.set)
	for _, item := range l.Items {
		l.set[item] = struct{}{}
	}
	l.searches = searchesBeforeHashing
}

// AppendStrings takes a CEL list of strings.
func AppendStrings(to []string, list ref.Val) []string {
	for _, item := range ItemsOf(list.(traits.Lister)) {
		to = append(to, string(item.(types.String)))
	}
	return to
}

// Strings is made once for all of the rules that share a long constant.
func (l *LongList) Strings() *StringList {
	l.stringsOnce.Do(func() {
		l.strings = &StringList{Items: AppendStrings(nil, l.Lister)}
		l.strings.hash()
	})
	return l.strings
}

// ConstantStrings takes a constant CEL list of strings. The result can be shared.
func ConstantStrings(list ref.Val) *StringList {
	if long, ok := list.(*LongList); ok {
		return long.Strings()
	}
	return &StringList{Items: AppendStrings(nil, list)}
}
