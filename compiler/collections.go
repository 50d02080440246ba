package compiler

import (
	"cmp"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// search is contains, containsall or containsany.
func (t *translator) search(name string, list, wanted *expr.Node, at diag.Span) *expr.Node {
	call, sought := expr.Call(name, expr.Bool, at, list, wanted), wanted.Type
	if name == "contains" {
		call, wanted = expr.Call(operators.In, expr.Bool, at, wanted, list), expr.List(at, wanted)
	}
	if !t.comparable(at, list, wanted) {
		return nil
	}
	if expr.Unify(list.Type, wanted.Type) == nil {
		t.errorf(at, "cannot look for %s in %s", article(sought), article(list.Type))
		return nil
	}
	if !t.checkMembers(list.Type, wanted) || !t.checkMembers(wanted.Type, list) {
		return nil
	}
	return call
}

func (t *translator) concat(lists []*expr.Node, at diag.Span) *expr.Node {
	if len(lists) == 1 {
		return lists[0]
	}
	// Halves keep the tree shallow.
	first, second := t.concat(lists[:len(lists)/2], at), t.concat(lists[len(lists)/2:], at)
	if first == nil || second == nil || !t.count(1, at) {
		return nil
	}
	common := t.unify(first, second, at, "concat takes lists of one type, not %s and %s")
	if common == nil {
		return nil
	}
	return expr.Call(operators.Add, common, at, first, second)
}

func (t *translator) lookup(entries, key, fallback *expr.Node, at diag.Span) *expr.Node {
	if fallback.Type == expr.Null {
		return t.item(entries, key, at)
	}
	item := cmp.Or(entries.Type.Item, expr.Nothing)
	if item.HoldsObject() && !fallback.Type.HoldsObject() && t.folded(fallback).Value != nil {
		t.settleDefaults()
		value := t.convert(t.folded(fallback), item, "the default")
		if value == nil {
			return nil
		}
		fallback = expr.Const(value, item, fallback.Span)
	}
	common := expr.Unify(item, fallback.Type)
	if common == nil {
		t.errorf(at, "the default of lookup must be like the map's values: it is %s, and the map is %s", article(fallback.Type), article(entries.Type))
		return nil
	}
	if name, isText := fallback.Text(); isText && item.Enum != nil {
		// The result is still checked against literals, as one of the members or the default.
		common = expr.EnumOf("", append([]string{name}, item.Enum.Members()...))
	}
	return expr.Call("lookup", common, at, entries, key, fallback)
}
