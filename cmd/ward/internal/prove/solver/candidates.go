package solver

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/support/text"
)

// candidates guesses values for a node that others are computed from: the one that it has, and
// then some near what the group's constants and fixed nodes suggest.
func (r *realisation) candidates(n *node, current ref.Val) []ref.Val {
	const mostCandidates, mostAnchors = 40, 12
	anchors := slices.Clone(r.constants[:min(len(r.constants), mostAnchors)])
	for _, other := range r.order {
		if r.fixed[other] != nil {
			anchors = slices.Insert(anchors, 0, r.fixed[other])
		} else if other != n && !isComputed(other) {
			anchors = append(anchors, r.valueOf(other))
		}
	}
	guesses := []ref.Val{current}
	for _, c := range r.constraints {
		if c.holds && c.test.isCall(formula.Among) && c.test.args[0] == n {
			guesses = append(guesses, c.test.term.Choices[:min(len(c.test.term.Choices), mostAnchors)]...)
		}
	}
	switch n.kind() {
	case expr.KindString:
		guesses = append(guesses, r.guessTexts(n, string(current.(types.String)), anchors)...)
	case expr.KindNumber:
		guesses = append(guesses, guessNumbers(append(anchors, current))...)
	default:
		guesses = append(guesses, guessTimes(n.kind(), current, anchors)...)
	}
	var distinct []ref.Val
	for _, guess := range guesses {
		isNew := guess != nil && !slices.ContainsFunc(distinct, func(v ref.Val) bool { return formula.Compare(v, guess) == 0 })
		if isNew && len(distinct) < mostCandidates && r.mayBe(n, guess) {
			distinct = append(distinct, guess)
		}
	}
	return distinct
}

// mayBe spares the search a value that fails one of the node's own tests.
func (r *realisation) mayBe(n *node, v ref.Val) bool {
	r.steps -= len(r.constraints)
	return !slices.ContainsFunc(r.constraints, func(c constraint) bool {
		return testedAgainstConstants(c.test) == n && r.passes(c.test, v) != c.holds
	})
}

func (r *realisation) guessTexts(n *node, current string, anchors []ref.Val) (guesses []ref.Val) {
	add := func(texts ...string) {
		for _, s := range texts {
			guesses = append(guesses, types.String(text.NFC(s)))
		}
	}
	for _, other := range r.order {
		if other.isCall("split") && other.args[1] == n && r.lists[other] != nil {
			separator := string(r.valueOf(other.args[0]).(types.String))
			joined := strings.Join(expr.AppendStrings(nil, r.valueOf(other)), separator)
			add(joined, current+separator+joined, joined+separator+current)
		}
	}
	for _, anchor := range anchors {
		switch a := anchor.(type) {
		case types.String:
			add(string(a), strings.ToUpper(string(a)), strings.ToLower(string(a)), string(a)+current, current+string(a))
		case types.Double:
			if a >= 0 && a < 1000 {
				add(strings.Repeat("x", int(a)), strings.Repeat("x", int(a)+1), strconv.Itoa(int(a)), strconv.Itoa(int(a)+1))
			}
		}
	}
	add(strings.ToUpper(current), "", "a", "z", "1", "192.0.2.1", "192.0.2.0/24", "0.0.0.0/0", "::/0", "UTC", "\u0301")
	return guesses
}

func guessNumbers(anchors []ref.Val) (guesses []ref.Val) {
	add := func(numbers ...float64) {
		for _, n := range numbers {
			if !math.IsNaN(n) && !math.IsInf(n, 0) {
				guesses = append(guesses, types.Double(n+0))
			}
		}
	}
	var numbers []float64
	for _, anchor := range anchors {
		if n, isNumber := anchor.(types.Double); isNumber {
			numbers = append(numbers, float64(n))
		}
	}
	add(1, 2, -1)
	for _, n := range numbers {
		add(n, n+1, n-1)
	}
	add(0, 10, 100, -100, 0.5, 1e6)
	for _, a := range numbers {
		for _, b := range numbers {
			add(a-b, a+b, a/b, a*b, -a)
		}
	}
	return guesses
}

// guessTimes takes each anchor of the wanted kind as a start, and each number or duration as a distance from it.
func guessTimes(kind expr.Kind, current ref.Val, anchors []ref.Val) (guesses []ref.Val) {
	starts := []ref.Val{}
	for _, anchor := range append(anchors, current) {
		if start := asTime(anchor, kind); start != nil {
			starts = append(starts, start)
		}
	}
	for _, start := range starts {
		guesses = append(guesses, start, shifted(start, -1), shifted(start, 1))
		for _, distance := range anchors {
			for _, sign := range []int{-1, 1} {
				for _, far := range moved(start, distance, sign) {
					if far != nil {
						guesses = append(guesses, far, shifted(far, sign))
					}
				}
			}
		}
	}
	for _, steps := range []int{-24, 24, -400, 400, -20_000, 20_000} {
		guesses = append(guesses, shifted(current, steps))
	}
	return guesses
}

// asTime returns a value as a date, a timestamp or a duration, or nil if it suggests none.
func asTime(v ref.Val, kind expr.Kind) ref.Val {
	switch v := v.(type) {
	case types.String:
		day, err := text.ParseDate(string(v))
		if err == nil && kind == expr.KindTimestamp {
			return types.Timestamp{Time: day.Add(12 * time.Hour)}
		}
		if err == nil && kind == expr.KindDate {
			return v
		}
	case types.Timestamp:
		if kind == expr.KindTimestamp {
			return v
		}
	case types.Duration:
		if kind == expr.KindDuration {
			return v
		}
	}
	return nil
}

func moved(start, distance ref.Val, sign int) []ref.Val {
	count, isCount := distance.(types.Double)
	length, isLength := distance.(types.Duration)
	switch start := start.(type) {
	case types.String:
		if isCount && math.Abs(float64(count)) < 1e5 {
			return []ref.Val{addToDate(start, 0, sign*int(count)), addToDate(start, sign*int(count), 0), addToDate(start, sign*int(count+1), 0)}
		}
	case types.Timestamp:
		if isLength {
			return []ref.Val{types.Timestamp{Time: start.Time.Add(time.Duration(sign) * length.Duration)}}
		}
		if isCount && math.Abs(float64(count)) < 1e5 {
			return []ref.Val{types.Timestamp{Time: start.AddDate(0, 0, sign*int(count))}, types.Timestamp{Time: start.AddDate(sign*int(count), 0, 0)}}
		}
	case types.Duration:
		if isLength {
			return []ref.Val{types.Duration{Duration: start.Duration + time.Duration(sign)*length.Duration}}
		}
	}
	return nil
}
