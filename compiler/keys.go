package compiler

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
)

// appendKeys adds the keys of a condition that has to come out as wanted. When a
// key's variable is present and has none of its values, the condition comes out
// the other way, whatever else is unknown.
func appendKeys(keys []model.Key, n *expr.Node, wanted bool) []model.Key {
	const enough = 16
	switch {
	case len(keys) >= enough:
	case n.IsCall(operators.LogicalNot):
		return appendKeys(keys, n.Args[0], !wanted)
	case n.Op == expr.OpAnd && wanted, n.Op == expr.OpOr && !wanted:
		for _, term := range n.Args {
			keys = appendKeys(keys, term, wanted)
		}
	default:
		if key, ok := keyOf(n, wanted); ok {
			keys = append(keys, key)
		}
	}
	return keys
}

func keyOf(n *expr.Node, wanted bool) (model.Key, bool) {
	single := func(variable, value *expr.Node) (model.Key, bool) {
		if !isScalarRead(variable) || value.Value == nil || value.Type.Kind != variable.Type.Kind {
			return model.Key{}, false
		}
		return model.Key{Variable: variable.Variable, Values: expr.List(value.Span, value)}, true
	}
	switch {
	case n.Op == expr.OpRead:
		return single(n, expr.Const(types.Bool(wanted), expr.Bool, n.Span))
	case n.IsCall(operators.Equals) && wanted, n.IsCall(operators.NotEquals) && !wanted:
		if n.Args[0].Value != nil {
			return single(n.Args[1], n.Args[0])
		}
		return single(n.Args[0], n.Args[1])
	case n.IsCall(operators.In) && wanted:
		item, list := n.Args[0], n.Args[1]
		if isScalarRead(item) && list.Op == expr.OpList && list.Value != nil && list.Type.Item.Kind == item.Type.Kind {
			return model.Key{Variable: item.Variable, Values: list}, true
		}
		if _, isText := item.Text(); isText && list.Op == expr.OpRead && list.Variable.Slot == model.SlotRoles {
			return model.Key{Variable: list.Variable, Values: expr.List(item.Span, item)}, true
		}
	case n.Op == expr.OpOr && wanted, n.Op == expr.OpAnd && !wanted:
		return keyOfAlternatives(n, wanted)
	}
	return model.Key{}, false
}

// keyOfAlternatives reads x == "a" || x == "b" as one key.
func keyOfAlternatives(n *expr.Node, wanted bool) (model.Key, bool) {
	const most = 64
	var variable *expr.Variable
	var values []*expr.Node
	for _, alternative := range n.Args {
		key, ok := keyOf(alternative, wanted)
		if !ok || variable != nil && key.Variable.Slot != variable.Slot || len(values)+len(key.Values.Args) > most {
			return model.Key{}, false
		}
		variable, values = key.Variable, append(values, key.Values.Args...)
	}
	return model.Key{Variable: variable, Values: expr.List(n.Span, values...)}, true
}

// isScalarRead holds for the types on which Go's == agrees with CEL's.
func isScalarRead(n *expr.Node) bool {
	return n.Op == expr.OpRead && (n.Type.Kind == expr.KindString || n.Type.Kind == expr.KindNumber || n.Type.Kind == expr.KindBool)
}
