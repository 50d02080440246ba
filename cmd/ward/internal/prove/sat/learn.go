package sat

import "slices"

// learn adds a clause that rules out the cause of the conflict, and goes back to the level at
// which that clause forces its first literal.
func (s *Solver) learn(conflict clauseID) {
	lits := s.minimise(s.analyse(conflict))
	s.order.decay()
	if len(lits) == 1 {
		s.backtrack(0)
		s.assign(lits[0], noClause)
		return
	}
	slices.SortStableFunc(lits[1:], func(a, b Lit) int { return s.levelOf(b) - s.levelOf(a) })
	glue := int32(1)
	for i, l := range lits[1:] {
		if s.levelOf(l) != s.levelOf(lits[i]) {
			glue++
		}
	}
	s.backtrack(s.levelOf(lits[1]))
	s.assign(lits[0], s.attach(lits, glue))
}

func (s *Solver) levelOf(l Lit) int { return int(s.states[l.variable()].level) }

// analyse resolves the conflict with reasons until only one literal of the latest level is left,
// which it puts first. It leaves the variables of the others marked as seen.
func (s *Solver) analyse(conflict clauseID) []Lit {
	lits := make([]Lit, 1, 16)
	causes := s.clauses[conflict].lits
	var latest Lit
	unresolved, position := 0, len(s.trail)-1
	for {
		for _, l := range causes {
			state := &s.states[l.variable()]
			if l == latest || state.seen || state.level == 0 {
				continue
			}
			state.seen = true
			s.order.bump(l.variable())
			if int(state.level) == len(s.levelStarts) {
				unresolved++
			} else {
				lits = append(lits, l)
			}
		}
		for !s.states[s.trail[position].variable()].seen {
			position--
		}
		latest = s.trail[position]
		state := &s.states[latest.variable()]
		state.seen = false
		unresolved--
		if unresolved == 0 {
			lits[0] = latest.Not()
			return lits
		}
		causes = s.clauses[state.reason].lits
	}
}

// minimise leaves out each literal whose reason holds nothing that the clause lacks, and clears
// the marks of analyse.
func (s *Solver) minimise(lits []Lit) []Lit {
	lacks := func(l Lit) bool { return !s.states[l.variable()].seen && s.levelOf(l) > 0 }
	needed := append(make([]Lit, 0, len(lits)), lits[0])
	for _, l := range lits[1:] {
		reason := s.states[l.variable()].reason
		if reason == noClause || slices.ContainsFunc(s.clauses[reason].lits, lacks) {
			needed = append(needed, l)
		}
	}
	for _, l := range lits {
		s.states[l.variable()].seen = false
	}
	return needed
}
