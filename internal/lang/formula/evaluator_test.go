package formula

import (
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Evaluator gives formulas their meaning on one whole request, as the package's comments state it.
type Evaluator struct {
	Builder *Builder
	Request access.Request
	At      time.Time
	// Giver is the value of any variable that stands for one.
	Giver string
	// RolesOf returns subject.roles as the engine has them.
	RolesOf func(access.Subject) []string
	// OfAbsent is the result of each test of an absent value. No formula may depend on it.
	OfAbsent bool

	items map[*Term]any
	done  map[*Formula]bool
}

// Holds reports whether a formula is true.
func (e *Evaluator) Holds(f *Formula) bool {
	if e.done == nil {
		e.items, e.done = map[*Term]any{}, map[*Formula]bool{}
	}
	result, done := e.done[f]
	if !done || len(f.Items) > 0 {
		result = e.holds(f)
		e.done[f] = result
	}
	return result
}

func (e *Evaluator) holds(f *Formula) bool {
	switch f.Op {
	case Or:
		return slices.ContainsFunc(f.Parts, e.Holds)
	case Holds:
		return e.test(f.Term)
	case Some:
		items, isList := itemsOf(e.raw(f.Term.Args[0]))
		if !isList {
			return e.OfAbsent
		}
		outer := e.items[f.Term]
		defer func() { e.items[f.Term] = outer }()
		return slices.ContainsFunc(items, func(item any) bool {
			e.items[f.Term] = item
			return e.Holds(f.Parts[0])
		})
	}
	return !e.Holds(f.Not())
}

func (e *Evaluator) test(t *Term) bool {
	switch {
	case t.IsCall(Present):
		return e.raw(t.Args[0]) != nil
	case t.IsCall(Known):
		return e.raw(t.Args[0]) != nil
	case t.IsCall(WellFormed):
		return e.isWellFormed(t.Args[0])
	case t.IsCall(OnlyFields):
		entries, _ := entriesOf(e.raw(t.Args[0]))
		return !slices.ContainsFunc(slices.Collect(maps.Keys(entries)), func(name string) bool { return !isAmong(types.String(name), t.Choices) })
	case t.IsCall(Claims):
		role, _ := t.Args[0].Text()
		return slices.ContainsFunc(e.Request.Subject.Roles, func(claimed string) bool { return text.NFC(claimed) == role })
	}
	result, isBool := e.value(t).(types.Bool)
	return bool(result) || !isBool && e.OfAbsent
}

func isAmong(v ref.Val, choices []ref.Val) bool {
	return slices.ContainsFunc(choices, func(choice ref.Val) bool { return Compare(v, choice) == 0 })
}

func (e *Evaluator) isWellFormed(t *Term) bool {
	_, isList := itemsOf(e.raw(t))
	_, isMap := entriesOf(e.raw(t))
	switch t.Kind() {
	case expr.KindList:
		return isList
	case expr.KindMap, expr.KindObject:
		return isMap
	}
	return e.value(t) != nil
}

// raw returns a part of the request as it was sent, any other term's ref.Val, or nil.
func (e *Evaluator) raw(t *Term) any {
	switch t.Form {
	case Constant:
		return t.Value
	case Variable, Root:
		return e.variable(t.Name)
	case Item:
		return e.items[t]
	case Field:
		entries, _ := entriesOf(e.raw(t.Args[0]))
		return entries[t.Name]
	case Entry:
		entries, _ := entriesOf(e.raw(t.Args[0]))
		items, _ := itemsOf(e.raw(t.Args[0]))
		key := e.value(t.Args[1])
		if position, isNumber := key.(types.Double); isNumber && int(position) < len(items) {
			return items[int(position)]
		}
		if name, isText := key.(types.String); isText {
			return entries[string(name)]
		}
		return nil
	case Opaque:
		return e.opaque(t)
	}
	return e.call(t)
}

func (e *Evaluator) variable(name string) any {
	r := e.Request
	justification, _ := r.Context["justification"].(string)
	context := maps.Clone(r.Context)
	delete(context, "justification")
	if strings.HasPrefix(name, GiverPrefix) {
		return e.Giver
	}
	return map[string]any{
		"subject": map[string]any(r.Subject.Attributes), "resource": map[string]any(r.Resource.Attributes), "context": map[string]any(context),
		"subject.id": r.Subject.ID, "subject.organisation": r.Subject.Organisation, "subject.roles": append([]string{}, r.Subject.Roles...),
		"resource.id": r.Resource.ID, "context.justification": strings.TrimSpace(justification), "now": e.At, PolicySet: r.PolicySet,
	}[name]
}

func itemsOf(raw any) (items []any, isList bool) {
	if converted, isConverted := raw.(ref.Val); isConverted {
		list, isList := converted.(traits.Lister)
		for i := 0; isList && i < expr.Length(list); i++ {
			items = append(items, list.Get(types.Int(i)))
		}
		return items, isList
	}
	items, isList = govalue.Plain(raw).([]any)
	return items, isList
}

// entriesOf leaves out those that are null.
func entriesOf(raw any) (entries map[string]any, isMap bool) {
	entries = map[string]any{}
	if converted, isConverted := raw.(traits.Mapper); isConverted {
		for key := range expr.Items(converted) {
			entries[fmt.Sprint(key.Value())] = converted.Get(key)
		}
		return entries, true
	}
	given, isMap := raw.(map[string]any)
	for name, value := range given {
		if value != nil {
			entries[text.NFC(name)] = value
		}
	}
	return entries, isMap
}

// value goes by the term's kinds alone, since the rest of its type may be another policy's.
func (e *Evaluator) value(t *Term) ref.Val { return convert(e.raw(t), kindsOf(t.Type)) }

// kindsOf has no fields for an object, which may be read whole only under a declared type.
func kindsOf(t *expr.Type) *expr.Type {
	if t.Item != nil {
		return &expr.Type{Kind: t.Kind, Item: kindsOf(t.Item)}
	}
	if t.Kind == expr.KindObject {
		return expr.ObjectOf(nil)
	}
	return &expr.Type{Kind: t.Kind}
}

func convert(raw any, as *expr.Type) ref.Val {
	if converted, isConverted := raw.(ref.Val); isConverted {
		return converted
	}
	converted, _ := as.Convert(raw)
	return converted
}

func (e *Evaluator) call(t *Term) ref.Val {
	if t.IsCall(Keys) {
		entries, isMap := entriesOf(e.raw(t.Args[0]))
		if !isMap {
			return nil
		}
		return convert(append([]string{}, slices.Sorted(maps.Keys(entries))...), t.Type)
	}
	if t.IsCall(Length) && t.Args[0].Kind() == expr.KindList {
		items, _ := itemsOf(e.raw(t.Args[0]))
		return types.Double(len(items))
	}
	args, texts := make([]ref.Val, len(t.Args)), make([]string, len(t.Args))
	for i, arg := range t.Args {
		args[i] = e.value(arg)
		if args[i] == nil {
			return nil
		}
		texts[i], _ = args[i].Value().(string)
	}
	switch t.Name {
	case Equal:
		return types.Bool(Compare(args[0], args[1]) == 0)
	case Less:
		return types.Bool(Compare(args[0], args[1]) < 0)
	case Among:
		return types.Bool(isAmong(args[0], t.Choices))
	case StartsWith:
		return types.Bool(strings.HasPrefix(texts[0], texts[1]))
	case EndsWith:
		return types.Bool(strings.HasSuffix(texts[0], texts[1]))
	case Contains:
		return types.Bool(strings.Contains(texts[0], texts[1]))
	case Matches:
		return types.Bool(regexp.MustCompile(texts[1]).MatchString(texts[0]))
	case IsAddress:
		_, err := netip.ParseAddr(texts[0])
		return types.Bool(err == nil)
	case InNetwork:
		return types.Bool(e.Builder.applier().Apply(expr.OpCall, "cidrcontains", args...) == types.True)
	}
	return e.Builder.Compute(t, args...)
}

// opaque runs an expression on the values that it read where the term was first made.
func (e *Evaluator) opaque(t *Term) ref.Val {
	switch {
	case t.bound != nil:
	case t.Type.HoldsObject():
		return convert(e.raw(t.Args[0]), t.Type)
	case t.Args[0].Name == "subject.id":
		return convert(append([]string{}, e.RolesOf(e.Request.Subject)...), t.Type)
	default:
		return convert(append([]string{}, e.RolesOf(access.Subject{ID: e.Giver})...), t.Type)
	}
	slots := 0
	for slot := range t.bound.slots {
		slots = max(slots, slot+1)
	}
	frame := eval.NewFrame(slots)
	for slot, v := range t.bound.slots {
		frame.Values[slot].SetBoxed(e.caseOf(v))
	}
	program := compileAlone(t.Source, func(name *expr.Node) *expr.Node {
		v, bound := t.bound.loops.find(name.Name)
		if !bound {
			return name
		}
		frame.Values = append(frame.Values, eval.Value{})
		slot := len(frame.Values) - 1
		frame.Values[slot].SetBoxed(e.caseOf(v))
		return expr.Read(&expr.Variable{Field: fmt.Sprint("bound", slot), Type: name.Type, Slot: slot}, name.Span)
	})
	result, _ := program.Eval(frame)
	return result
}

func (e *Evaluator) caseOf(v value) ref.Val {
	for _, c := range v {
		if e.Holds(c.when) {
			return convert(e.raw(c.term), c.declared)
		}
	}
	return nil
}
