package pdp

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

// numberTerms finds the terms that many rules have, so that a request works each out once.
func (p *Policy) numberTerms(finder *sieve.Finder) {
	terms, uses := map[*eval.Program][]*sieve.Term{}, map[*sieve.Term]int{}
	for rank := range p.rules {
		rest := p.rules[rank].rest
		if rest == nil {
			continue
		}
		if terms[rest] == nil {
			terms[rest] = costlyTerms(finder, rest)
		}
		for _, term := range terms[rest] {
			uses[term]++
		}
	}
	isCommon := func(term *sieve.Term) bool { return term != nil && uses[term] > leafSize }
	numbers, starts := map[*sieve.Term]int32{}, map[*eval.Program]int32{}
	p.termNumbers = []int32{0}
	for rank := range p.rules {
		r := &p.rules[rank]
		if starts[r.rest] == 0 && slices.ContainsFunc(terms[r.rest], isCommon) {
			starts[r.rest] = int32(len(p.termNumbers))
			for _, term := range terms[r.rest] {
				if isCommon(term) && numbers[term] == 0 {
					numbers[term] = int32(len(numbers) + 1)
				}
				p.termNumbers = append(p.termNumbers, numbers[term])
			}
		}
		r.terms = starts[r.rest]
	}
	p.commonTerms = len(numbers)
}

// costlyTerms has nil for a term that is as quick to run as to remember.
func costlyTerms(finder *sieve.Finder, rest *eval.Program) (terms []*sieve.Term) {
	for _, n := range rest.Terms() {
		isScalar := func(arg *expr.Node) bool { return arg.Size == 1 && arg.Type.Item == nil }
		isQuick := n.Op != expr.OpMethod && !slices.ContainsFunc(n.Args, func(arg *expr.Node) bool { return !isScalar(arg) })
		if isQuick {
			terms = append(terms, nil)
		} else {
			terms = append(terms, finder.Term(n))
		}
	}
	return terms
}

func (e *evaluation) testRest(r *rule) eval.Truth {
	if r.terms == 0 {
		return r.rest.Test(e.frame)
	}
	return r.rest.TestSharing(e.frame, e.policy.termNumbers[r.terms:], &e.terms)
}
