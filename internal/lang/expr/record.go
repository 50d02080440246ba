package expr

import (
	"reflect"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// Record is the value of an object. To CEL it is a map of the fields that are present.
type Record struct {
	of *Type
	// Values are by field, with nil for one that is absent.
	Values []ref.Val
	// hasOthers is set if it, or an object in it, was given an entry that is not plainly a field.
	hasOthers bool
}

// Find implements traits.Mapper.
func (r *Record) Find(key ref.Val) (ref.Val, bool) {
	name, isText := key.(types.String)
	i, declared := r.of.Object.places[string(name)]
	if !isText || !declared || r.Values[i] == nil {
		return nil, false
	}
	return r.Values[i], true
}

// Get implements traits.Indexer.
func (r *Record) Get(key ref.Val) ref.Val {
	if value, found := r.Find(key); found {
		return value
	}
	return types.NewErr("no such field")
}

// Contains implements traits.Container.
func (r *Record) Contains(key ref.Val) ref.Val {
	_, found := r.Find(key)
	return types.Bool(found)
}

// asMap serves all that only raw CEL and printing ask of an object.
func (r *Record) asMap() traits.Mapper {
	entries := map[string]ref.Val{}
	for i, value := range r.Values {
		if value != nil {
			entries[r.of.Object.Fields[i].Name] = value
		}
	}
	return NewMap(entries)
}

// Iterator implements traits.Iterable.
func (r *Record) Iterator() traits.Iterator { return r.asMap().Iterator() }

// Size implements traits.Sizer.
func (r *Record) Size() ref.Val { return r.asMap().Size() }

// ConvertToNative implements ref.Val.
func (r *Record) ConvertToNative(to reflect.Type) (any, error) { return r.asMap().ConvertToNative(to) }

// ConvertToType implements ref.Val.
func (r *Record) ConvertToType(to ref.Type) ref.Val { return r.asMap().ConvertToType(to) }

// Equal implements ref.Val.
func (r *Record) Equal(other ref.Val) ref.Val { return r.asMap().Equal(other) }

// Type implements ref.Val.
func (r *Record) Type() ref.Type { return types.MapType }

// Value implements ref.Val.
func (r *Record) Value() any { return r }
