package eval

import "github.com/wardpolicy/ward/internal/lang/expr"

// TermResults holds what the terms that many conditions have came to, in one request. The
// caller numbers those terms from 1.
type TermResults struct {
	results []termResult
	// request dates the results.
	request uint64
}

type termResult struct {
	request uint64
	steps   int32
	truth   Truth
}

// NewTermResults has room for so many terms.
func NewTermResults(terms int) TermResults {
	return TermResults{results: make([]termResult, 1+terms), request: 1}
}

// Forget must be called whenever the frame's values change.
func (r *TermResults) Forget() { r.request++ }

// Terms returns those that must all hold for the program to, or nil if it is not lowered to Go.
func (p *Program) Terms() []*expr.Node {
	switch {
	case p.test == nil || p.custom:
		return nil
	case p.terms == nil:
		return []*expr.Node{p.source}
	}
	return p.source.Args
}

// TestSharing is [Program.Test], with a number for each of [Program.Terms]. A term whose
// number is not 0 is run once in a request. Each condition pays its steps all the same.
func (p *Program) TestSharing(f *Frame, numbers []int32, known *TermResults) Truth {
	terms := p.terms
	if terms == nil {
		terms = []test{p.test}
	}
	if !f.beginLowered() {
		return p.testInCEL(f)
	}
	result := True
	for i := 0; i < len(terms) && result != False; i++ {
		if got := known.of(f, terms[i], numbers[i]); got != True {
			result = got
		}
	}
	if f.stepsLeft < 0 {
		return p.testInCEL(f)
	}
	return result
}

func (r *TermResults) of(f *Frame, term test, number int32) Truth {
	if number == 0 {
		return term(f)
	}
	result := &r.results[number]
	if result.request == r.request {
		f.stepsLeft -= int(result.steps)
		return result.truth
	}
	// The term pays for its locals even if an earlier one has, since in another condition none may have.
	f.condition++
	before := f.stepsLeft
	truth := term(f)
	if f.stepsLeft >= 0 {
		*result = termResult{r.request, int32(before - f.stepsLeft), truth}
	}
	return truth
}
