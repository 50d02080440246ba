package eval

import (
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Reader works out the values that an expression takes in one request, for an index to look up.
// It is safe for concurrent use.
type Reader struct{ gather gatherer }

type gatherer func(*Frame, *Reading)

// Reading holds the values that are known: strings in Texts, and all else as its [Ordinal].
type Reading struct {
	Texts    []string
	Ordinals []float64
	// HasUnknown is set if a value is unknown, or a list that would have held some.
	HasUnknown bool
}

// NewReader takes a string, number, bool, date, timestamp or duration, inside any number of map
// loops. It returns nil if that is not of a shape that is lowered to Go.
func NewReader(n *expr.Node) *Reader {
	var l lowering
	gather := l.gatherer(n)
	if l.failed {
		return nil
	}
	return &Reader{gather}
}

// Read reuses the reading's room. If it returns false, the work was too much, and the reading means nothing.
func (r *Reader) Read(f *Frame, into *Reading) bool {
	*into = Reading{Texts: into.Texts[:0], Ordinals: into.Ordinals[:0]}
	if !f.beginLowered() {
		return false
	}
	r.gather(f, into)
	return f.stepsLeft >= 0
}

// Ordinal gives a constant that is no string a number that sorts as it does. Two times or
// durations that are very close may get the same one.
func Ordinal(n *expr.Node) (_ float64, ok bool) {
	switch v := n.Value.(type) {
	case types.Double:
		return float64(v), v == v // not NaN
	case types.Bool:
		return boolOrdinal(bool(v)), true
	case types.Timestamp:
		return timeOrdinal(v.Time), true
	case types.Duration:
		return durationOrdinal(v.Duration), true
	case types.String:
		return dateOrdinal(string(v)), n.Type.Kind == expr.KindDate
	}
	return 0, false
}

func boolOrdinal(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func timeOrdinal(t time.Time) float64 { return float64(t.UnixMicro()) }

func durationOrdinal(d time.Duration) float64 { return float64(d) }

// dateOrdinal reads YYYY-MM-DD as the number YYYYMMDD.
func dateOrdinal(date string) (ordinal float64) {
	for i := range len(date) {
		if date[i] != '-' {
			ordinal = 10*ordinal + float64(date[i]-'0')
		}
	}
	return ordinal
}

func (l *lowering) gatherer(n *expr.Node) gatherer {
	if n.Op == expr.OpLoop && n.Name == operators.Map {
		return l.gatherEach(n)
	}
	switch n.Type.Kind {
	case expr.KindNumber:
		return gatherOrdinal(l.number(n))
	case expr.KindBool:
		return gatherOrdinal(apply(l.boolean(n), boolOrdinal))
	case expr.KindDate:
		return gatherOrdinal(apply(l.text(n), dateOrdinal))
	case expr.KindTimestamp:
		return gatherOrdinal(apply(l.instant(n), timeOrdinal))
	case expr.KindDuration:
		return gatherOrdinal(apply(l.duration(n), durationOrdinal))
	}
	value := l.text(n)
	return func(f *Frame, into *Reading) {
		if s, known := value(f); known {
			into.Texts = append(into.Texts, s)
		} else {
			into.HasUnknown = true
		}
	}
}

func gatherOrdinal(value operand[float64]) gatherer {
	return func(f *Frame, into *Reading) {
		if ordinal, known := value(f); known {
			into.Ordinals = append(into.Ordinals, ordinal)
		} else {
			into.HasUnknown = true
		}
	}
}

func (l *lowering) gatherEach(n *expr.Node) gatherer {
	collection, body := n.Args[0], n.Args[2]
	if body.Op == expr.OpIdent && body.Name == n.Args[1].Name && body.Type.Kind == expr.KindString {
		return l.gatherItems(collection)
	}
	var inner gatherer
	depth := l.inLoop(n, func(int) { inner = l.gatherer(body) })
	if isListOfText(collection.Type) {
		over := l.list(collection)
		return func(f *Frame, into *Reading) {
			items, known := over(f)
			into.HasUnknown = into.HasUnknown || !known
			for i, used := 0, len(f.scratch); known && i < len(items.items) && f.stepsLeft >= 0; i++ {
				f.items[depth], f.scratch = items.items[i], f.scratch[:used]
				f.stepsLeft--
				inner(f, into)
			}
		}
	}
	over := l.boxedList(collection)
	return func(f *Frame, into *Reading) {
		items, known := over(f)
		if !known {
			into.HasUnknown = true
			return
		}
		f.eachItem(items, depth, func(ref.Val) bool {
			inner(f, into)
			return true
		})
	}
}

func (l *lowering) gatherItems(collection *expr.Node) gatherer {
	if collection.IsCall(FuncKeys) && collection.Args[0].Op == expr.OpRead && collection.Args[0].Type.Kind == expr.KindMap {
		return gatherKeys(collection.Args[0].Variable.Slot)
	}
	over := l.list(collection)
	return func(f *Frame, into *Reading) {
		if items, known := over(f); known {
			into.Texts = append(into.Texts, items.items...)
			f.stepsLeft -= len(items.items)
		} else {
			into.HasUnknown = true
		}
	}
}

// gatherKeys spares a request's map the copy that keys() would make. The keys come in no order.
func gatherKeys(slot int) gatherer {
	return func(f *Frame, into *Reading) {
		switch v := &f.Values[slot]; {
		case !v.Present():
			into.HasUnknown = true
		case v.isBoxed:
			into.Texts = expr.AppendStrings(into.Texts, v.boxed.(*expr.SortedMap).Keys)
		default:
			for key, entry := range v.entries {
				if entry != nil {
					into.Texts = append(into.Texts, key)
				}
			}
		}
		f.stepsLeft -= len(into.Texts)
	}
}
