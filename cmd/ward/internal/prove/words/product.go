package words

import (
	"cmp"
	"container/heap"
	"encoding/binary"
	"slices"
	"unicode/utf8"
)

// product runs the automata of some constraints side by side.
type product struct {
	constraints []constraint
	budget      *budget
	joints      map[string]*joint
}

// joint is a state of a product.
type joint struct {
	states   []*state // by constraint
	accepts  bool
	distance int
	threats  int // how many of the automata that must refuse the string may yet accept it
	moves    []*move
	expanded bool
}

type move struct {
	class class
	best  rune
	to    *joint
}

// joint is nil if some constraint can no longer be met.
func (p *product) joint(states []*state) *joint {
	key := make([]byte, 0, 64)
	accepts, distance, threats := true, 0, 0
	for i, s := range states {
		holds := p.constraints[i].holds
		if s == never && holds || s == always && !holds {
			return nil
		}
		key = binary.AppendVarint(key, int64(s.id))
		if !holds && s != never {
			threats++
		}
		if s.accepts == holds {
			continue
		}
		accepts = false
		if holds {
			distance += max(s.distance, 1)
		} else {
			distance++
		}
	}
	j, known := p.joints[string(key)]
	if !known {
		j = &joint{states: slices.Clone(states), accepts: accepts, distance: distance, threats: threats}
		p.joints[string(key)] = j
	}
	return j
}

// moves has one move for each joint that a rune leads to from j.
func (p *product) moves(j *joint) []*move {
	if j.expanded {
		return j.moves
	}
	var cuts []rune
	for _, s := range j.states {
		for _, e := range s.outgoing() {
			cuts = append(cuts, e.from)
		}
	}
	cuts = append(sortedCuts(cuts), utf8.MaxRune+1)
	p.budget.spend(len(cuts) * len(j.states) / 8)

	moveTo := map[*joint]*move{}
	next := make([]*state, len(j.states))
	for i, low := range cuts[:len(cuts)-1] {
		for k, s := range j.states {
			next[k] = s.after(low)
		}
		to := p.joint(next)
		if to == nil {
			continue
		}
		if moveTo[to] == nil {
			moveTo[to] = &move{to: to}
			j.moves = append(j.moves, moveTo[to])
		}
		moveTo[to].class = append(moveTo[to].class, span{low, cuts[i+1]})
	}
	for _, m := range j.moves {
		m.best = m.class.best()
	}
	j.moves = slices.DeleteFunc(j.moves, func(m *move) bool { return m.best == noRune })
	slices.SortStableFunc(j.moves, func(a, b *move) int { return cmp.Compare(rankOf(a.best), rankOf(b.best)) })
	j.expanded = true
	return j.moves
}

// path is a way from the start of a product to a joint.
type path struct {
	before   *path
	last     *move
	at       *joint
	length   int
	cost     int
	priority int
	serial   int
}

// eagerness is the worth of getting one rune nearer. It is above the cost of any rune that can be
// seen, so the search presses on while it can: its string is short, if not always the shortest.
const eagerness = costOfVisible + 1

// explore returns the moves of a natural string that meets the constraints and has one of the
// lengths. If it has not found one, then either the budget is spent or there is none.
func explore(constraints []constraint, allowed lengths, budget *budget) (moves []*move, found bool) {
	p := &product{constraints: constraints, budget: budget, joints: map[string]*joint{}}
	var starts []*state
	for _, c := range constraints {
		starts = append(starts, c.start)
	}
	start := p.joint(starts)
	if start == nil {
		return nil, false
	}
	emptyWillDo := start.accepts && allowed.allow(0)

	type place struct {
		at     *joint
		length int
	}
	placeOf := func(at *joint, length int) place { return place{at, min(length-1, allowed.alikeAfter())} }
	visited := map[place]bool{}
	pending, serial := &frontier{{at: start}}, 0
	for pending.Len() > 0 && !budget.spent() {
		here := heap.Pop(pending).(*path)
		if emptyWillDo && here.cost > costOfEmpty {
			break
		}
		if visited[placeOf(here.at, here.length)] {
			continue
		}
		visited[placeOf(here.at, here.length)] = true
		if here.length > 0 && here.at.accepts && allowed.allow(here.length) {
			return here.moves(), true
		}
		if here.length >= allowed.most {
			continue
		}
		for _, m := range p.moves(here.at) {
			budget.spend(1)
			if visited[placeOf(m.to, here.length+1)] {
				continue
			}
			serial++
			next := &path{before: here, last: m, at: m.to, length: here.length + 1, cost: here.cost + costOf(m.best), serial: serial}
			next.priority = next.cost + eagerness*max(m.to.distance, min(allowed.least, 1<<28)-next.length)
			heap.Push(pending, next)
		}
	}
	return nil, emptyWillDo
}

func (p *path) moves() []*move {
	moves := make([]*move, p.length)
	for ; p.length > 0; p = p.before {
		moves[p.length-1] = p.last
	}
	return moves
}

// frontier is a heap of paths: the most promising first, and among equals the oldest.
type frontier []*path

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return cmp.Or(f[i].priority-f[j].priority, f[i].at.threats-f[j].at.threats, f[i].serial-f[j].serial) < 0
}
func (f *frontier) Push(p any) { *f = append(*f, p.(*path)) }
func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
