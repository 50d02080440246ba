package eval

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// A condition that passes the limit on steps is unknown, and a deny then applies. So an index may
// pass over a deny only where its condition cannot reach the limit. That depends on a request's
// bulk: the length of its longest list or map, or of its longest string beyond the first freeBytes.

const freeBytes = 1024

// Bulk returns that of a value, at all depths. An absent one has none.
func (v *Value) Bulk() (bulk int) {
	switch {
	case v.kind == expr.KindString:
		return textBulk(v.text)
	case v.kind == expr.KindList && !v.isBoxed:
		items := v.list().Items
		for _, item := range items {
			bulk = max(bulk, textBulk(item))
		}
		return max(bulk, len(items))
	case v.kind == expr.KindMap && !v.isBoxed:
		return v.entriesBulk
	case v.isBoxed:
		return boxedBulk(v.boxed)
	}
	return 0
}

func textBulk(s string) int { return max(len(s)-freeBytes, 0) }

func boxedBulk(value ref.Val) (bulk int) {
	switch v := value.(type) {
	case types.String:
		return textBulk(string(v))
	case *expr.Record:
		for _, field := range v.Values {
			bulk = max(bulk, boxedBulk(field))
		}
	case *expr.SortedMap:
		for key, entry := range v.Entries {
			bulk = max(bulk, len(v.Entries), textBulk(key), boxedBulk(entry))
		}
	case traits.Lister:
		items := expr.ItemsOf(v)
		for _, item := range items {
			bulk = max(bulk, len(items), boxedBulk(item))
		}
	}
	return bulk
}

// Bound says how many steps conditions can take, in any request up to some bulk. It is for one goroutine.
type Bound struct {
	read  extent
	climb float64
	// shared holds what is known of the long locals, and loops the extent of each loop's variable.
	shared map[expr.Compiled]estimate
	loops  map[string]extent
}

// extent bounds a value, at all depths: the items of a collection, and the steps for reading a string.
type extent struct{ items, text float64 }

func (e extent) join(other extent) extent {
	return extent{max(e.items, other.items), max(e.text, other.text)}
}

// estimate errs upwards, often by far.
type estimate struct {
	extent
	steps float64
}

var unbounded = estimate{extent{1, 1}, math.Inf(1)}

// NewBound is for requests of at most some bulk. Climb is the most that [expr.Hierarchy.LongestClimb] gives.
func NewBound(bulk, climb int) *Bound {
	return &Bound{
		read: extent{float64(bulk), float64(2 + (freeBytes+bulk)/bytesPerStep)}, climb: float64(climb),
		shared: map[expr.Compiled]estimate{}, loops: map[string]extent{},
	}
}

// MostSteps returns as many as a condition can take, or more. It is infinite for a form whose work is not known.
func (b *Bound) MostSteps(condition *expr.Node) float64 { return b.estimate(condition).steps }

func (b *Bound) estimate(n *expr.Node) estimate {
	if n.Shared == nil {
		return b.estimateForm(n)
	}
	known, done := b.shared[n.Shared]
	if !done {
		known = b.estimateForm(n)
		b.shared[n.Shared] = known
	}
	return known
}

func (b *Bound) estimateForm(n *expr.Node) estimate {
	switch {
	case n.Value != nil && n.Type.HoldsObject():
		return unbounded
	case n.Value != nil && n.Type.Item != nil && n.Type.Item.Item != nil:
		return estimate{extent: extent{float64(n.Values()), float64(1 + n.Values())}}
	case n.Value != nil:
		return estimate{extent: extent{float64(len(n.Args)), float64(1 + n.Values() - len(n.Args))}}
	case n.Op == expr.OpRead:
		return estimate{extent: b.read}
	case n.Op == expr.OpIdent:
		return estimate{extent: b.loops[n.Name]}
	case n.Op == expr.OpLoop:
		return b.estimateLoop(n)
	}
	var all estimate
	var sum extent
	for i, arg := range n.Args {
		part := b.estimate(arg)
		all.extent = all.join(part.extent)
		all.steps += part.steps + stepsOfArgument(n, i, part.extent)
		sum = extent{sum.items + part.items, sum.text + part.text}
	}
	return b.estimateResult(n, all, sum)
}

func (b *Bound) estimateLoop(n *expr.Node) estimate {
	collection, name := b.estimate(n.Args[0]), n.Args[1].Name
	outer := b.loops[name]
	b.loops[name] = collection.extent
	body := b.estimate(n.Args[2])
	b.loops[name] = outer
	if n.Args[0].Type.Item == nil {
		return unbounded
	}
	return estimate{collection.join(body.extent), collection.steps + (collection.items+1)*(1+body.steps)}
}

// keepExtent are the functions whose results are no larger than their arguments, or than a short string.
var keepExtent = []string{
	operators.LogicalNot, operators.Conditional, operators.Index, operators.In, operators.Equals, operators.NotEquals,
	operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals,
	operators.Subtract, operators.Multiply, operators.Divide, operators.Negate, FuncFinite, FuncKeys, FuncZipMap,
	overloads.Size, overloads.TypeConvertDouble, overloads.TypeConvertInt, overloads.StartsWith, overloads.EndsWith, overloads.Contains,
	"containsall", "containsany", "cidrcontains", "hour", "minute", "weekday", "date", "days", "years", "lookup",
}

// estimateResult takes the arguments' largest extent with all the steps so far, and the sum of their extents.
func (b *Bound) estimateResult(n *expr.Node, all estimate, sum extent) estimate {
	// Changing the case of a string, and then its Unicode form, makes it at most this much longer.
	const growth = 9
	switch {
	case n.Op == expr.OpList || n.Op == expr.OpMap:
		all.items = max(all.items, float64(len(n.Args)))
	case n.Op != expr.OpCall && n.Op != expr.OpMethod, slices.Contains(keepExtent, n.Name):
	case n.Name == operators.Add:
		all.extent = sum
	case n.Name == "lower" || n.Name == "upper" || n.Name == FuncNFC:
		all.text *= growth
	case n.Name == "split":
		all.items = all.text * bytesPerStep
		all.steps += all.items
	case n.Name == "within":
		all.steps += b.climb
	case n.Name == overloads.Matches && n.Args[1].Value != nil:
		all.steps += all.text * bytesPerStep * (partsPerRune + largestOwnPattern) / partsPerStep
	default:
		return unbounded
	}
	return all
}

// stepsOfArgument allows for all that a call may be charged for one argument, in a loop or not.
func stepsOfArgument(n *expr.Node, position int, of extent) float64 {
	arg := n.Args[position]
	duties := costOfArgument(n.Name, position)
	isHashed := arg.Op == expr.OpRead || arg.Selected() != nil || arg.Value != nil
	switch {
	case n.Op != expr.OpCall && n.Op != expr.OpMethod, duties == 0, arg.Type.Object != nil:
		return 0
	case arg.Type.Kind == expr.KindRaw && !givesScalar(arg):
		return math.Inf(1)
	case duties == readIfAString:
		return of.text
	case duties == searched && isHashed:
		return 1 // What is sought pays for the comparisons.
	case arg.Type.Item == nil && n.Name != operators.In:
		return 2 * of.text
	}
	// Each value may be read, copied, and compared with every item of a short list.
	return (2 + expr.ShortList/valuesPerStep) * valuesIn(arg.Type, of)
}

// givesScalar is for a part of raw CEL, whose type does not tell.
func givesScalar(n *expr.Node) bool {
	return n.IsCall(overloads.Size) || n.IsCall(overloads.TypeConvertInt) || n.Op == expr.OpConst
}

// valuesIn bounds those at all depths, with a long string counted as several.
func valuesIn(t *expr.Type, of extent) float64 {
	switch t.Kind {
	case expr.KindList, expr.KindMap:
		return 1 + of.items*(valuesIn(t.Item, of)+keyValues(t, of))
	case expr.KindObject, expr.KindRaw, expr.KindMixed:
		return math.Inf(1)
	}
	return max(of.text, 1)
}

func keyValues(t *expr.Type, of extent) float64 {
	if t.Kind == expr.KindMap {
		return of.text
	}
	return 0
}
