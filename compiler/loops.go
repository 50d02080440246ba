package compiler

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// binding is a loop's variable. A value without a type stands for a faulty one.
type binding struct {
	name  string
	value *expr.Node
	// celName is the identifier that the loop takes in CEL.
	celName string
}

func (t *translator) bound(name string) *expr.Node {
	for _, b := range slices.Backward(t.bindings) {
		if b.name == name {
			return b.value
		}
	}
	return nil
}

// celNames are taken in the printed CEL, so a loop's variable would capture them.
var celNames = slices.Concat(strings.Fields("operation level has_level now __result__ optional google dyn"), celTypeNames, grammar.Roots)

// loopVariable returns an identifier that hides no other.
func (t *translator) loopVariable(name string, of *expr.Type, at diag.Span) *expr.Node {
	base := strings.ReplaceAll(name, "-", "_")
	if !expr.IsIdentifier(base) {
		base = "item"
	}
	taken := func(name string) bool {
		return slices.Contains(celNames, name) || slices.ContainsFunc(t.bindings, func(b binding) bool { return b.celName == name })
	}
	name = base
	for i := 2; taken(name); i++ {
		name = base + "_" + strconv.Itoa(i)
	}
	return expr.Ident(name, of, at)
}

func (t *translator) loop(e *syntax.Expr) *expr.Node {
	loop, outer := e.Loop, len(t.bindings)
	over, variable := t.bindLoop(loop, e.Span)
	value := t.translate(loop.Value)
	var key, filter *expr.Node
	if loop.Key != nil {
		key = t.typed(loop.Key, expr.KindString, "a key")
	}
	if loop.Filter != nil {
		filter = t.condition(loop.Filter, `the test after "if"`)
	}
	t.bindings = t.bindings[:outer]
	if over == nil || value == nil || loop.Key != nil && key == nil || loop.Filter != nil && filter == nil {
		return nil
	}
	if value.Type == expr.Null {
		t.errorf(loop.Value.Span, "a for expression cannot produce null")
		return nil
	}
	if filter != nil {
		over = expr.Loop(operators.Filter, over.Type, e.Span, over, variable, filter)
	}
	each := func(body *expr.Node) *expr.Node {
		if body == variable {
			return over
		}
		return expr.Loop(operators.Map, expr.ListOf(body.Type), e.Span, over, variable, body)
	}
	if key != nil {
		return expr.Call(eval.FuncZipMap, expr.MapOf(value.Type), e.Span, each(key), each(value))
	}
	return each(value)
}

// bindLoop returns the list that CEL loops over, and its variable. HCL's loop
// over a map visits the values, and CEL's has no index, so both go by the keys.
func (t *translator) bindLoop(loop *syntax.Loop, at diag.Span) (over, variable *expr.Node) {
	collection := t.translate(loop.Collection)
	if collection != nil && (collection.Type.Item == nil || collection.Type.Item.Kind == expr.KindMixed) {
		t.errorf(loop.Collection.Span, "for needs a list or a map with items of one type, not %s", article(collection.Type))
		collection = nil
	}
	if collection == nil {
		t.bindings = append(t.bindings, binding{name: loop.KeyName, value: &expr.Node{}}, binding{name: loop.ValueName, value: &expr.Node{}})
		return nil, nil
	}
	if collection.Type.Kind == expr.KindList && loop.KeyName == "" {
		variable = t.loopVariable(loop.ValueName, collection.Type.Item, at)
		t.bindings = append(t.bindings, binding{loop.ValueName, variable, variable.Name})
		return collection, variable
	}
	keyType := expr.String
	if collection.Type.Kind == expr.KindList {
		keyType = expr.Number
	}
	variable = t.loopVariable(cmp.Or(loop.KeyName, "key"), keyType, at)
	collection, again := expr.Once(collection)
	value := t.item(again, variable, at)
	t.loopValues[value] = true
	t.bindings = append(t.bindings, binding{loop.KeyName, variable, variable.Name}, binding{name: loop.ValueName, value: value})
	return expr.Call(eval.FuncKeys, expr.ListOf(keyType), at, collection), variable
}

// quantify is alltrue or anytrue. It looks through the list to its items, since a
// CEL list with one unknown item would be unknown as a whole.
func (t *translator) quantify(macro string, list *expr.Node, at diag.Span) *expr.Node {
	switch {
	case list.Op == expr.OpList && macro == operators.All:
		return expr.And(at, list.Args...)
	case list.Op == expr.OpList:
		return expr.Or(at, list.Args...)
	case list.Op == expr.OpLoop && list.Name == operators.Map:
		return expr.Loop(macro, expr.Bool, at, list.Args[0], list.Args[1], list.Args[2])
	case list.IsCall(operators.Conditional):
		return expr.Call(operators.Conditional, expr.Bool, at, list.Args[0], t.quantify(macro, list.Args[1], at), t.quantify(macro, list.Args[2], at))
	}
	item := t.loopVariable("item", expr.Bool, at)
	return expr.Loop(macro, expr.Bool, at, list, item, item)
}
