package sat

import "math/bits"

// restartUnit is the number of conflicts in the shortest run between restarts.
const restartUnit = 100

// search gives a level of its own to each assumption and then to each preference, even if it is
// settled already. So the level tells which comes next, and one that is false in its turn is
// ruled out by those before it, never by a guess.
func (s *Solver) search(assumed, preferred []Lit, steps *int) Result {
	conflicts, runs := 0, uint(1)
	for *steps >= 0 {
		if s.contradictory {
			return Unsatisfiable
		}
		conflict := s.propagate(steps)
		level := len(s.levelStarts)
		switch {
		case conflict != noClause && level == 0:
			s.contradictory = true
		case conflict != noClause:
			s.learn(conflict)
			conflicts++
		case conflicts >= restartUnit*luby(runs):
			conflicts, runs = 0, runs+1
			s.backtrack(len(assumed) + len(preferred))
		case len(s.learnt) > s.learntLimit:
			s.forget()
		case level < len(assumed):
			if s.isFalse(assumed[level]) {
				return Unsatisfiable
			}
			s.decide(assumed[level])
		case level < len(assumed)+len(preferred):
			s.decide(preferred[level-len(assumed)])
		case len(s.trail) == len(s.states)-1:
			return Satisfiable
		default:
			s.decide(s.guess())
		}
	}
	return Unknown
}

// luby is the nth of 1, 1, 2, 1, 1, 2, 4, 1, …, counting from 1.
func luby(n uint) int {
	for n&(n+1) != 0 {
		n -= 1<<(bits.Len(n)-1) - 1
	}
	return int(n+1) / 2
}

func (s *Solver) isFalse(l Lit) bool { return s.isTrue[l.Not()] }
func (s *Solver) isOpen(l Lit) bool  { return !s.isTrue[l] && !s.isFalse(l) }

// guess picks the next literal to try. Some variable must be open.
func (s *Solver) guess() Lit {
	v := s.order.take()
	for !s.isOpen(v.lit()) {
		v = s.order.take()
	}
	if s.states[v].wasTrue {
		return v.lit()
	}
	return v.lit().Not()
}

// decide opens a level, and makes l true in it unless l has a value.
func (s *Solver) decide(l Lit) {
	s.levelStarts = append(s.levelStarts, len(s.trail))
	if s.isOpen(l) {
		s.assign(l, noClause)
	}
}

func (s *Solver) assign(l Lit, reason clauseID) {
	s.isTrue[l] = true
	s.states[l.variable()] = state{level: int32(len(s.levelStarts)), reason: reason, wasTrue: !l.negated()}
	s.trail = append(s.trail, l)
}

// backtrack undoes the levels above the given one.
func (s *Solver) backtrack(level int) {
	if level >= len(s.levelStarts) {
		return
	}
	start := s.levelStarts[level]
	for _, l := range s.trail[start:] {
		s.isTrue[l] = false
		s.order.putBack(l.variable())
	}
	s.trail, s.levelStarts, s.propagated = s.trail[:start], s.levelStarts[:level], start
}

// propagate assigns all that the trail forces, or returns a clause that has become false.
func (s *Solver) propagate(steps *int) clauseID {
	for s.propagated < len(s.trail) {
		falsified := s.trail[s.propagated].Not()
		s.propagated++
		// A long list of watches costs more, so that the budget bounds the time.
		*steps -= 1 + len(s.watches[falsified])/64
		if conflict := s.visitWatches(falsified); conflict != noClause {
			return conflict
		}
	}
	return noClause
}

// visitWatches finds each clause that watches falsified another literal to watch. A clause that
// has none forces its other watched literal, or is the conflict.
func (s *Solver) visitWatches(falsified Lit) clauseID {
	watches := s.watches[falsified]
	kept := watches[:0]
	for i, w := range watches {
		if !s.isTrue[w.blocker] && !w.isPair {
			c := &s.clauses[w.clause]
			if c.lits[0] == falsified {
				c.lits[0], c.lits[1] = c.lits[1], falsified
			}
			w.blocker = c.lits[0]
			if !s.isTrue[w.blocker] && s.replaceSecond(c) {
				s.watches[c.lits[1]] = append(s.watches[c.lits[1]], w)
				continue
			}
		}
		kept = append(kept, w)
		if s.isFalse(w.blocker) {
			s.watches[falsified] = append(kept, watches[i+1:]...)
			return w.clause
		}
		if !s.isTrue[w.blocker] {
			s.assign(w.blocker, w.clause)
		}
	}
	s.watches[falsified] = kept
	return noClause
}

// replaceSecond swaps c's second literal with an unwatched one that is not false, if it has one.
// It goes on from where it last stopped, or a long clause would take quadratic time.
func (s *Solver) replaceSecond(c *clause) bool {
	unwatched := c.lits[2:]
	for range unwatched {
		c.cursor++
		if int(c.cursor) >= len(unwatched) {
			c.cursor = 0
		}
		if !s.isFalse(unwatched[c.cursor]) {
			c.lits[1], unwatched[c.cursor] = unwatched[c.cursor], c.lits[1]
			return true
		}
	}
	return false
}
