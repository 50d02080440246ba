package expr

import (
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// stringList is a list that is hashed once it has been searched often enough to pay
// for that. One that is hashed already never changes, and can be shared.
type stringList struct {
	items    []string
	searches int
	set      map[string]struct{}
}

const searchesBeforeHashing = 12

func (l *stringList) reset(items []string) { l.items, l.searches = items, 0 }

func (l *stringList) has(s string) bool {
	if len(l.items) <= shortList {
		return slices.Contains(l.items, s)
	} else if l.searches < searchesBeforeHashing {
		if l.searches++; l.searches < searchesBeforeHashing {
			return slices.Contains(l.items, s)
		}
		l.hash()
	}
	_, found := l.set[s]
	return found
}

func (l *stringList) hash() {
	// Clearing a table costs its size, which a far longer list may have set.
	if l.set == nil || len(l.set) > 8*len(l.items) {
		l.set = make(map[string]struct{}, len(l.items))
	}
	clear(l.set)
	for _, item := range l.items {
		l.set[item] = struct{}{}
	}
	l.searches = searchesBeforeHashing
}

// appendStrings takes a CEL list of strings.
func appendStrings(to []string, list ref.Val) []string {
	items, direct := list.Value().([]ref.Val)
	if !direct {
		items = slices.Collect(Items(list.(traits.Lister)))
	}
	for _, item := range items {
		to = append(to, string(item.(types.String)))
	}
	return to
}

// asStrings is made once for all of the rules that share a long constant.
func (l *hashedList) asStrings() *stringList {
	l.stringsOnce.Do(func() {
		l.strings = &stringList{items: appendStrings(nil, l.Lister)}
		l.strings.hash()
	})
	return l.strings
}

func constantStrings(list ref.Val) *stringList {
	if long, ok := list.(*hashedList); ok {
		return long.asStrings()
	}
	return &stringList{items: appendStrings(nil, list)}
}

// Among returns a test of whether a value is in a constant list of its own type:
// string, number or bool.
func Among(list ref.Val, kind Kind) func(*Value) bool {
	if kind == KindString {
		items := constantStrings(list)
		return func(v *Value) bool { return items.has(v.text) }
	}
	return func(v *Value) bool { return list.(traits.Container).Contains(v.Boxed()) == types.True }
}
