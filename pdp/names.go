package pdp

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
)

// names finds declared things by a name in any Unicode form.
type names[T any] struct {
	// list and things are in the order of the names.
	list   []string
	things []T
	// byName is nil where a scan is quicker.
	byName map[string]*T
}

func newNames[D, T any](declared map[string]D, fill func(i int, name string, thing *T)) names[T] {
	n := names[T]{list: slices.Sorted(maps.Keys(declared)), things: make([]T, len(declared))}
	if len(declared) > 8 {
		n.byName = map[string]*T{}
	}
	for i, name := range n.list {
		fill(i, name, &n.things[i])
		if n.byName != nil {
			n.byName[name] = &n.things[i]
		}
	}
	return n
}

// get returns nil for a name that is not declared.
func (n *names[T]) get(name string) *T {
	if thing := n.exactly(name); thing != nil || text.IsASCII(name) {
		return thing
	}
	return n.exactly(text.NFC(name))
}

func (n *names[T]) exactly(name string) *T {
	if n.byName != nil {
		return n.byName[name]
	}
	if i := slices.Index(n.list, name); i >= 0 {
		return &n.things[i]
	}
	return nil
}
