package expr

import (
	"reflect"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// shortList takes one allocation, where cel-go's list takes three. A request's objects hold many.
type shortList struct{ items []ref.Val }

var emptyList = &shortList{}

// general serves all that is seldom asked of a list.
func (l *shortList) general() traits.Lister {
	return types.NewRefValList(types.DefaultTypeAdapter, l.items)
}

// Get implements traits.Indexer.
func (l *shortList) Get(index ref.Val) ref.Val {
	if i, isInt := index.(types.Int); isInt && i >= 0 && int64(i) < int64(len(l.items)) {
		return l.items[i]
	}
	return l.general().Get(index)
}

// Size implements traits.Sizer.
func (l *shortList) Size() ref.Val { return types.Int(len(l.items)) }

// Add implements traits.Adder.
func (l *shortList) Add(other ref.Val) ref.Val { return l.general().Add(other) }

// Contains implements traits.Container.
func (l *shortList) Contains(item ref.Val) ref.Val { return types.Bool(Contains(l, item, nil)) }

// Iterator implements traits.Iterable.
func (l *shortList) Iterator() traits.Iterator { return l.general().Iterator() }

// ConvertToNative implements ref.Val.
func (l *shortList) ConvertToNative(to reflect.Type) (any, error) {
	return l.general().ConvertToNative(to)
}

// ConvertToType implements ref.Val.
func (l *shortList) ConvertToType(to ref.Type) ref.Val { return l.general().ConvertToType(to) }

// Equal implements ref.Val.
func (l *shortList) Equal(other ref.Val) ref.Val { return l.general().Equal(other) }

// Type implements ref.Val.
func (l *shortList) Type() ref.Type { return types.ListType }

// Value implements ref.Val.
func (l *shortList) Value() any { return l.items }
