package formula

import (
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// A comparison of a constant with a monotone function of one open term is a range of that term:
// years(born, today) < 16 is born > some day. The bound is found by halving, with the engine
// computing the function, so it is right to the last bit. A database's index can serve such a
// range, and a proof can reason about it.

// slope describes a call that is monotone in its one open argument.
type slope struct {
	// open is the argument's position.
	open int
	// The call is known from first to last, which is where domain is true.
	first, last ref.Val
	domain      *Formula
}

// slopeOf returns nil for any other term.
func (b *Builder) slopeOf(t *Term) *slope {
	s := &slope{}
	if len(t.Args) == 2 && t.Args[0].Form == Constant {
		s.open = 1
	}
	switch {
	case len(t.Args) == 2 && t.Args[1-s.open].Form != Constant, t.Name == Quotient && s.open == 1:
		return nil
	case !slices.Contains([]string{Sum, Difference, Product, Quotient, Seconds, Day, Days, Years}, t.Name):
		return nil
	}
	x := t.Args[s.open]
	isKnown := func(v ref.Val) bool { return b.at(t, s, v) != nil }
	least, most := extremes(x)
	seeds := []ref.Val{asKind(t.Args[len(t.Args)-1-s.open].Value, x.Kind()), between(least, most)}
	seed := slices.IndexFunc(seeds, func(v ref.Val) bool { return v != nil && isKnown(v) })
	if seed < 0 {
		return nil
	}
	s.first, s.last, s.domain = least, most, True
	if !isKnown(least) {
		var before ref.Val
		before, s.first = boundary(least, seeds[seed], func(v ref.Val) bool { return !isKnown(v) })
		s.domain = b.upTo(x, before, s.first).Not()
	}
	if !isKnown(most) {
		var after ref.Val
		s.last, after = boundary(seeds[seed], most, isKnown)
		s.domain = b.And(s.domain, b.upTo(x, s.last, after))
	}
	return s
}

// at computes a call with a value for its open argument.
func (b *Builder) at(t *Term, s *slope, v ref.Val) ref.Val {
	args := []ref.Val{t.Args[0].Value, t.Args[len(t.Args)-1].Value}[:len(t.Args)]
	args[s.open] = v
	return b.Compute(t, args...)
}

// preimage is true where a monotone call gives a value that is below some limit. It returns nil
// if it cannot say.
func (b *Builder) preimage(t *Term, isBelow func(ref.Val) bool) *Formula {
	s := t.slope
	passes := func(v ref.Val) bool { return isBelow(b.at(t, s, v)) }
	startsBelow := passes(s.first)
	if startsBelow == passes(s.last) {
		return truth(startsBelow)
	}
	last, next := boundary(s.first, s.last, func(v ref.Val) bool { return passes(v) == startsBelow })
	if t.Name == Day && turnsBackNear(t, next.(types.Timestamp).Time) {
		return nil
	}
	return b.upTo(t.Args[s.open], last, next).Is(startsBelow)
}

// turnsBackNear reports whether clocks were put back over a midnight near an instant. A day then starts twice.
func turnsBackNear(day *Term, instant time.Time) bool {
	name, _ := day.Args[1].Text()
	zone, _ := eval.LoadZone(name)
	const near = 72 * time.Hour
	for at := instant.Add(-near).In(zone); ; {
		at = NextZoneChange(at)
		if at.IsZero() || at.After(instant.Add(near)) {
			return false
		}
		if at.Format(time.DateOnly) < at.Add(-1).Format(time.DateOnly) {
			return true
		}
	}
}

// NextZoneChange returns a later instant before which the offset of t's zone stays as it is, or
// the zero time if it always does.
func NextZoneChange(t time.Time) time.Time {
	_, end := t.ZoneBounds()
	if !end.IsZero() && !end.After(t) {
		// Past its table, Go ends a leap year's last period a day early.
		return time.Date(t.UTC().Year()+1, 1, 1, 0, 0, 0, 0, time.UTC).In(t.Location())
	}
	return end
}

// upTo is x <= last, which is also x < next. It takes the bound that reads better.
func (b *Builder) upTo(x *Term, last, next ref.Val) *Formula {
	if len(expr.Show(next)) < len(expr.Show(last)) {
		return b.less(x, constant(next))
	}
	return b.less(constant(last), x).Not()
}

// boundary returns two neighbours, of which the first passes and the second does not. So do the two that it is given.
func boundary(last, next ref.Val, passes func(ref.Val) bool) (_, _ ref.Val) {
	for middle := between(last, next); middle != nil; middle = between(last, next) {
		if passes(middle) {
			last = middle
		} else {
			next = middle
		}
	}
	return last, next
}

// Extremes returns the least and the greatest value that a request can give for an ordered kind other than string.
func Extremes(kind expr.Kind) (least, most ref.Val) {
	switch kind {
	case expr.KindTimestamp:
		return types.Timestamp{Time: time.Time{}}, types.Timestamp{Time: time.Date(10000, 1, 1, 0, 0, 0, -1, time.UTC)}
	case expr.KindDate:
		return types.String("0001-01-01"), types.String("9999-12-31")
	case expr.KindDuration:
		return types.Duration{Duration: math.MinInt64}, types.Duration{Duration: math.MaxInt64}
	}
	return types.Double(1 - syntax.NumberLimit), types.Double(syntax.NumberLimit - 1)
}

func extremes(x *Term) (least, most ref.Val) {
	if x.Kind() == expr.KindNumber && !x.IsGiven() && !x.IsWhole() {
		return types.Double(-math.MaxFloat64), types.Double(math.MaxFloat64)
	}
	return Extremes(x.Kind())
}

// between returns a value half way from low to high, by the number of values on each side, or
// nil if there is none between them.
func between(low, high ref.Val) (middle ref.Val) {
	half := func(a, b int64) int64 { return a + int64(uint64(b-a)/2) }
	switch low := low.(type) {
	case types.Double:
		middle = types.Double(fromRank(half(rank(float64(low)), rank(float64(high.(types.Double))))))
	case types.Duration:
		middle = types.Duration{Duration: time.Duration(half(int64(low.Duration), int64(high.(types.Duration).Duration)))}
	case types.Timestamp:
		end := high.(types.Timestamp).Time
		instant := low.Time.Add(end.Sub(low.Time) / 2)
		if end.Unix()-low.Unix() > 2 {
			instant = time.Unix(half(low.Unix(), end.Unix()), 0).UTC()
		}
		middle = types.Timestamp{Time: instant}
	case types.String:
		from, _ := text.ParseDate(string(low))
		to, _ := text.ParseDate(string(high.(types.String)))
		middle = types.String(time.Unix(half(from.Unix(), to.Unix()), 0).UTC().Format(time.DateOnly))
	}
	if Compare(middle, low) == 0 {
		return nil
	}
	return middle
}

// rank numbers the floats in their order.
func rank(n float64) int64 {
	if n < 0 {
		return -rank(-n)
	}
	return int64(math.Float64bits(math.Abs(n)))
}

func fromRank(rank int64) float64 {
	if rank < 0 {
		return -fromRank(-rank)
	}
	return math.Float64frombits(uint64(rank))
}
