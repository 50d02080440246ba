package eval

import (
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/google/cel-go/common/types/traits"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

func constant[T any](value T) operand[T] { return func(*Frame) (T, bool) { return value, true } }

func apply[A, R any](a operand[A], change func(A) R) operand[R] {
	return func(f *Frame) (none R, _ bool) {
		if x, known := a(f); known {
			return change(x), true
		}
		return none, false
	}
}

// combine gives up if join does not vouch for its result.
func combine[A, B, R any](a operand[A], b operand[B], join func(A, B) (R, bool)) operand[R] {
	return func(f *Frame) (none R, _ bool) {
		x, xKnown := a(f)
		y, yKnown := b(f)
		if !xKnown || !yKnown {
			return none, false
		}
		result, sure := join(x, y)
		if !sure {
			f.giveUp()
		}
		return result, sure
	}
}

// choice is ?:, which runs only the branch that it takes.
func choice[T any](l *lowering, n *expr.Node, branch func(*expr.Node) operand[T]) operand[T] {
	l.use(shapeChoice)
	condition, first, second := l.test(n.Args[0]), branch(n.Args[1]), branch(n.Args[2])
	return func(f *Frame) (none T, _ bool) {
		switch condition(f) {
		case True:
			return first(f)
		case False:
			return second(f)
		}
		return none, false
	}
}

func (l *lowering) text(n *expr.Node) operand[string] {
	if !l.plain(n, expr.KindString) {
		return nil
	}
	if s, ok := n.Text(); ok {
		return constant(s)
	}
	if len(l.loops) == 0 {
		return l.computedText(n)
	}
	return charged(l.computedText(n))
}

// charged takes steps for a text's length. Once they are spent, nothing is made of it.
func charged(inner operand[string]) operand[string] {
	return func(f *Frame) (string, bool) {
		s, known := inner(f)
		f.stepsLeft -= len(s) / bytesPerStep
		return s, known && f.stepsLeft >= 0
	}
}

func (l *lowering) computedText(n *expr.Node) operand[string] {
	switch depth := slices.Index(l.loops, n.Name); {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		return func(f *Frame) (string, bool) { return f.Values[slot].text, f.Values[slot].Present() }
	case n.Op == expr.OpIdent && depth >= 0:
		return func(f *Frame) (string, bool) { return f.items[depth], true }
	case n.IsCall(operators.Conditional):
		return choice(l, n, l.text)
	case isPlainEntry(n):
		return entry(l, n, (*Value).Text)
	case n.IsCall(operators.Add):
		l.use(shapeJoin)
		return combine(charged(l.text(n.Args[0])), charged(l.text(n.Args[1])), func(a, b string) (string, bool) { return a + b, true })
	case n.IsCall(FuncNFC):
		l.use(shapeNFC)
		return apply(charged(l.text(n.Args[0])), text.NFC)
	case n.IsCall("lower"):
		l.use(shapeLower)
		inner := charged(l.text(n.Args[0]))
		return func(f *Frame) (string, bool) {
			if s, known := inner(f); known {
				return f.lowered.of(s, lower), true
			}
			return "", false
		}
	case n.IsCall("upper"):
		l.use(shapeUpper)
		return apply(charged(l.text(n.Args[0])), upper)
	case n.IsCall("date") && len(n.Args) == 2 && n.Args[1].Value != nil:
		l.use(shapeDate)
		clock := l.inZone(n)
		return func(f *Frame) (string, bool) {
			c, known := clock(f)
			date := f.date.of(c.day, day.String)
			return date, known && date != ""
		}
	case n.IsCall("weekday") && n.Args[1].Value != nil:
		l.use(shapeWeekday)
		return apply(l.inZone(n), func(c wallClock) string { return Weekdays[c.weekday] })
	}
	return unboxed(l.structured(n), func(s types.String) string { return string(s) })
}

var arithmetic = map[string]func(a, b float64) (float64, bool){
	operators.Add:      func(a, b float64) (float64, bool) { return a + b, true },
	operators.Subtract: func(a, b float64) (float64, bool) { return a - b, true },
	operators.Multiply: func(a, b float64) (float64, bool) { return a * b, true },
	operators.Divide:   func(a, b float64) (float64, bool) { return a / b, true },
}

func (l *lowering) number(n *expr.Node) operand[float64] {
	if !l.plain(n, expr.KindNumber) {
		return nil
	}
	if value, ok := n.Value.(types.Double); ok && !math.IsNaN(float64(value)) {
		return constant(float64(value))
	}
	switch {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		return func(f *Frame) (float64, bool) { return f.Values[slot].number, f.Values[slot].Present() }
	case n.IsCall(operators.Conditional):
		return choice(l, n, l.number)
	case isPlainEntry(n):
		return entry(l, n, (*Value).Number)
	case n.Op == expr.OpCall && arithmetic[n.Name] != nil:
		l.use(shapeArithmetic)
		return combine(l.number(n.Args[0]), l.number(n.Args[1]), arithmetic[n.Name])
	case n.IsCall(operators.Negate):
		l.use(shapeNegate)
		return apply(l.number(n.Args[0]), func(x float64) float64 { return -x })
	case n.IsCall(FuncFinite):
		l.use(shapeFinite)
		inner := l.number(n.Args[0])
		return func(f *Frame) (float64, bool) {
			x, known := inner(f)
			return x, known && math.Abs(x) <= math.MaxFloat64
		}
	case n.IsCall("hour") && n.Args[1].Value != nil:
		l.use(shapeHour)
		return apply(l.inZone(n), func(c wallClock) float64 { return float64(c.hour) })
	case n.IsCall("double") && n.Args[0].IsCall("int"):
		l.use(shapeSeconds)
		return apply(l.instant(n.Args[0].Args[0]), func(t time.Time) float64 { return float64(t.Unix()) })
	case n.IsCall("double") && n.Args[0].IsCall("size") && n.Args[0].Args[0].Type.Kind == expr.KindString:
		l.use(shapeTextLength)
		return apply(l.text(n.Args[0].Args[0]), func(s string) float64 { return float64(utf8.RuneCountInString(s)) })
	case n.IsCall("double") && n.Args[0].IsCall("size") && !isListOfText(n.Args[0].Args[0].Type):
		l.use(shapeBoxedLength)
		return unboxed(l.boxed(n.Args[0].Args[0]), func(collection traits.Sizer) float64 { return float64(expr.Length(collection)) })
	case n.IsCall("double") && n.Args[0].IsCall("size"):
		l.use(shapeListLength)
		return apply(l.list(n.Args[0].Args[0]), func(items list) float64 { return float64(len(items.items)) })
	}
	return unboxed(l.structured(n), func(x types.Double) float64 { return float64(x) })
}

type zoned struct {
	instant time.Time
	zone    *time.Location
}

type wallClock struct {
	hour    int
	weekday time.Weekday
	day     day
}

func (z zoned) wallClock() wallClock {
	local := z.instant.In(z.zone)
	_, offset := local.Zone()
	wall := time.Unix(z.instant.Unix()+int64(offset), 0).UTC()
	return wallClock{wall.Hour(), wall.Weekday(), day(wall.Truncate(24 * time.Hour).Unix())}
}

func (l *lowering) inZone(n *expr.Node) operand[wallClock] {
	name, _ := n.Args[1].Text()
	zone, err := LoadZone(name)
	l.failed = l.failed || err != nil
	instant := l.instant(n.Args[0])
	return func(f *Frame) (wallClock, bool) {
		t, known := instant(f)
		return f.wallClock.of(zoned{t, zone}, zoned.wallClock), known
	}
}

func (l *lowering) instant(n *expr.Node) operand[time.Time] {
	if !l.plain(n, expr.KindTimestamp) {
		return nil
	}
	if value, ok := n.Value.(types.Timestamp); ok {
		return constant(value.Time)
	}
	switch {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		return func(f *Frame) (time.Time, bool) { return f.Values[slot].Time(), f.Values[slot].Present() }
	case n.IsCall(operators.Add), n.IsCall(operators.Subtract):
		l.use(shapeLater)
		sign := map[string]time.Duration{operators.Add: 1, operators.Subtract: -1}[n.Name]
		return combine(l.instant(n.Args[0]), l.duration(n.Args[1]), func(t time.Time, by time.Duration) (time.Time, bool) {
			t = t.Add(sign * by)
			return t, by != math.MinInt64 && t.Year() > 1 && t.Year() < 9999
		})
	}
	return unboxed(l.structured(n), func(t types.Timestamp) time.Time { return t.Time })
}

func (l *lowering) duration(n *expr.Node) operand[time.Duration] {
	if !l.plain(n, expr.KindDuration) {
		return nil
	}
	if value, ok := n.Value.(types.Duration); ok {
		return constant(value.Duration)
	}
	if !n.IsCall(operators.Subtract) {
		return unboxed(l.structured(n), func(d types.Duration) time.Duration { return d.Duration })
	}
	l.use(shapeElapsed)
	return combine(l.instant(n.Args[0]), l.instant(n.Args[1]), func(a, b time.Time) (time.Duration, bool) {
		return a.Sub(b), a.Sub(b).Abs() < math.MaxInt64/2
	})
}
