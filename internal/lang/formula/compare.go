package formula

import (
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// alike brings two terms, of which one is open, to one scalar kind. It returns nils if they have none.
func alike(x, y *Term) (_, _ *Term) {
	if x.IsCall(asInt) {
		x = x.Args[0]
	}
	if y.IsCall(asInt) {
		y = y.Args[0]
	}
	if x.Form == Constant {
		y, x = alike(y, x)
		return x, y
	}
	if y.Form == Constant && x.Kind() == expr.KindString && y.Type == x.Type {
		return x, y
	}
	if y.Form == Constant && isScalar(x.Kind()) {
		if v := asKind(y.Value, x.Kind()); v != nil {
			return x, &Term{Form: Constant, Type: x.Type, Value: v}
		}
	} else if x.Kind() == y.Kind() && isScalar(x.Kind()) {
		return x, y
	}
	return nil, nil
}

// equal is CEL's ==, which is never unknown.
func (b *Builder) equal(x, y *Term) *Formula {
	if x.Form == Constant && y.Form == Constant {
		return truth(expr.Equal(x.Value, y.Value, nil))
	}
	if x.Form == Constant || y.Form != Constant && y.ID < x.ID {
		x, y = y, x
	}
	if x == y {
		return True
	}
	left, right := alike(x, y)
	switch {
	case left == nil:
		return b.equalCollections(x, y)
	case left.Kind() == expr.KindBool && right.Form == Constant:
		return b.holds(left).Is(right.Value == types.True)
	case left.Kind() == expr.KindBool:
		return b.Or(b.And(b.holds(left), b.holds(right)), b.And(b.holds(left).Not(), b.holds(right).Not()))
	case right.Form == Constant:
		if f := b.solveEqual(left, right); f != nil {
			return f
		}
	}
	return b.test(Equal, left, right)
}

// solveEqual tests a computed term's argument in its place, if it can.
func (b *Builder) solveEqual(x, c *Term) *Formula {
	switch {
	case x.nonEmpty != nil && c.Value == types.Double(0):
		return x.nonEmpty.Not()
	case x.slope != nil:
		return b.And(b.less(x, c).Not(), b.less(c, x).Not())
	case x.Kind() == expr.KindString:
		s, _ := c.Text()
		return b.solveText(x, s)
	}
	return nil
}

func (b *Builder) equalCollections(x, y *Term) *Formula {
	items, isList := y.Value.(traits.Lister)
	switch {
	case x.Kind() == expr.KindMap && y.Form == Constant && y.Kind() == expr.KindMap && expr.Length(y.Value.(traits.Mapper)) == 0:
		return b.length(b.keys(x)).nonEmpty.Not()
	case !isList || x.Kind() != expr.KindList || !isScalar(x.Type.Item.Kind) || expr.Length(items) > shortChain:
		return b.test(operators.Equals, x, y)
	}
	same := []*Formula{b.equal(b.length(x), numberTerm(float64(expr.Length(items))))}
	for item := range expr.Items(items) {
		same = append(same, b.equal(b.entry(x, numberTerm(float64(len(same)-1)), x.Type.Item), constant(item)))
	}
	return b.And(same...)
}

// less returns nil for terms that are not of one ordered kind.
func (b *Builder) less(x, y *Term) *Formula {
	if x.Form == Constant && y.Form == Constant {
		if x.Kind() == y.Kind() && isScalar(x.Kind()) {
			return truth(Compare(x.Value, y.Value) < 0)
		}
		return nil
	}
	x, y = alike(x, y)
	switch {
	case x == nil || x.Kind() == expr.KindBool:
		return nil
	case x == y:
		return False
	case y.Form == Constant:
		if f := b.solveBelow(x, y.Value, false); f != nil {
			return f
		}
	case x.Form == Constant:
		if f := b.solveBelow(y, x.Value, true); f != nil {
			return f.Not()
		}
	}
	return b.test(Less, x, y)
}

// solveBelow returns another way to say x < limit, or x <= limit, or else nil.
func (b *Builder) solveBelow(x *Term, limit ref.Val, orEqual bool) *Formula {
	isBelow := func(v ref.Val) bool { return Compare(v, limit) < 0 || orEqual && Compare(v, limit) == 0 }
	switch {
	case x.slope != nil:
		return b.preimage(x, isBelow)
	case x.nonEmpty != nil && !isBelow(types.Double(0)):
		return False
	case x.nonEmpty != nil && !isBelow(types.Double(1)):
		return x.nonEmpty.Not()
	}
	return nil
}

// choiceList is a constant list as it compares with terms of one kind.
type choiceList struct {
	list ref.Val
	kind expr.Kind
}

// inList is true if a term equals some item of a constant list.
func (b *Builder) inList(x *Term, list traits.Lister) *Formula {
	if x.Form == Constant {
		return truth(expr.Contains(list, x.Value, nil))
	}
	if x.IsCall(asInt) {
		x = x.Args[0]
	}
	key := choiceList{list, x.Kind()}
	if b.choices[key] == nil {
		var values []ref.Val
		for item := range expr.Items(list) {
			values = append(values, asKind(item, x.Kind()))
		}
		if slices.Contains(values, nil) {
			return b.test(operators.In, x, constant(list))
		}
		b.choices[key] = b.newChoices(values)
	}
	return b.among(x, b.choices[key])
}

// choices are constants of one kind, in order.
type choices struct {
	values []ref.Val
	digest string
}

// newChoices takes the slice over.
func (b *Builder) newChoices(values []ref.Val) *choices {
	slices.SortFunc(values, Compare)
	return b.orderedChoices(slices.CompactFunc(values, func(x, y ref.Val) bool { return Compare(x, y) == 0 }))
}

func (b *Builder) orderedChoices(values []ref.Val) *choices {
	digests := make([]string, len(values))
	for i, v := range values {
		digests[i] = b.digest(v)
	}
	return &choices{values, hashOf(digests...)}
}

func (b *Builder) texts(list []string) *choices {
	list = slices.Compact(slices.Sorted(slices.Values(list)))
	values := make([]ref.Val, len(list))
	for i, s := range list {
		values[i] = types.String(s)
	}
	return b.orderedChoices(values)
}

// among takes choices of the term's kind.
func (b *Builder) among(x *Term, c *choices) *Formula {
	if x.Form == Constant {
		_, found := slices.BinarySearchFunc(c.values, x.Value, Compare)
		return truth(found)
	}
	if len(c.values) <= 1 || len(c.values) <= shortChain && (x.Form == Call || x.Kind() == expr.KindBool) {
		alternatives := make([]*Formula, len(c.values))
		for i, v := range c.values {
			alternatives[i] = b.equal(x, constant(v))
		}
		return b.Or(alternatives...)
	}
	return b.holds(b.term(Term{Form: Call, Name: Among, Type: expr.Bool, Args: []*Term{x}, Choices: c.values}, c.digest))
}
