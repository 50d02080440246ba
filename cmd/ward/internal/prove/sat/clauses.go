package sat

import (
	"cmp"
	"slices"
)

type clauseID int32

const noClause clauseID = 0

// clause has two literals or more, and watches the first two. While one of three or more is the
// reason for a literal, that literal is its first.
type clause struct {
	lits   []Lit // nil once it is forgotten
	glue   int32 // over how many levels its literals lay when it was learnt
	cursor int32 // where the last search for a literal to watch ended
}

type watch struct {
	clause  clauseID
	blocker Lit  // another of its literals: while that is true, the clause needs no visit
	isPair  bool // the clause has no literal besides the two, so it never needs a visit
}

const (
	lastingGlue      = 2 // a clause with no more glue is never forgotten, and so no pair is
	firstLearntLimit = 2000
	learntLimitStep  = 300
)

// attach stores a clause and watches it. One that was not learnt has no glue.
func (s *Solver) attach(lits []Lit, glue int32) clauseID {
	id := clauseID(len(s.clauses))
	if last := len(s.freed) - 1; last >= 0 {
		id, s.freed = s.freed[last], s.freed[:last]
	} else {
		s.clauses = append(s.clauses, clause{})
	}
	s.clauses[id] = clause{lits: lits, glue: glue}
	s.watches[lits[0]] = append(s.watches[lits[0]], watch{id, lits[1], len(lits) == 2})
	s.watches[lits[1]] = append(s.watches[lits[1]], watch{id, lits[0], len(lits) == 2})
	if glue > lastingGlue {
		s.learnt = append(s.learnt, id)
	}
	return id
}

// forget drops the half of the learnt clauses with the most glue, but none that is a reason.
func (s *Solver) forget() {
	slices.SortStableFunc(s.learnt, func(a, b clauseID) int { return cmp.Compare(s.clauses[b].glue, s.clauses[a].glue) })
	half := len(s.learnt) / 2
	kept := s.learnt[:0]
	var watched []Lit
	for i, id := range s.learnt {
		lits := s.clauses[id].lits
		isReason := s.isTrue[lits[0]] && s.states[lits[0].variable()].reason == id
		if i >= half || isReason {
			kept = append(kept, id)
			continue
		}
		watched = append(watched, lits[:2]...)
		s.clauses[id] = clause{}
		s.freed = append(s.freed, id)
	}
	s.learnt = kept
	s.learntLimit += learntLimitStep

	slices.Sort(watched)
	for _, l := range slices.Compact(watched) {
		s.watches[l] = slices.DeleteFunc(s.watches[l], func(w watch) bool { return s.clauses[w.clause].lits == nil })
	}
}
