package compiler

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// conjunction is a condition taken apart into keys, which the index can answer,
// and the rest. A key is unknown just when its variable is absent, as its term is.
type conjunction struct {
	keys []model.Key
	rest []*expr.Node
}

// add adds a term that must be true, or false if wanted is false, for the condition to hold.
func (c *conjunction) add(n *expr.Node, wanted bool) {
	const enoughKeys = 16
	switch {
	case len(c.keys) >= enoughKeys || n.IsShared():
	case n.IsCall(operators.LogicalNot):
		c.add(n.Args[0], !wanted)
		return
	case n.Op == expr.OpAnd && wanted, n.Op == expr.OpOr && !wanted:
		for _, term := range n.Args {
			c.add(term, wanted)
		}
		return
	default:
		if key, ok := keyOf(n, wanted); ok {
			c.keys = append(c.keys, key)
			return
		}
	}
	if !wanted {
		n = expr.Not(n, n.Span)
	}
	c.rest = append(c.rest, n)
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
	return n.Op == expr.OpRead && (n.Type.IsText() || n.Type.Kind == expr.KindNumber || n.Type.Kind == expr.KindBool)
}
