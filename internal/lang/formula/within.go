package formula

import (
	"slices"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// within says a test of a hierarchy by tests of names against its members.
func (r *Request) within(n *expr.Node, in *scope, wanted bool) *Formula {
	given, _ := r.valueOf(n.Args[0], in).fixed()
	h, isHierarchy := given.(*expr.Hierarchy)
	member := r.valueOf(n.Args[1], in)
	tops, isList := r.listOf(n.Args[2], in, loopVariable{name: "item", depth: in.loops()})
	if !isList {
		top := r.valueOf(n.Args[2], in)
		tops = list{r.isKnown(top), []run{{when: True, item: top}}}
	}
	if !isHierarchy {
		if f := r.withinOpen(n, member, tops, wanted); f != nil {
			return f
		}
	}
	if !isHierarchy || !isText(member) || slices.ContainsFunc(tops.runs, func(part run) bool { return !part.isText() }) {
		return r.truthOf(r.opaque(n, in), wanted)
	}
	return r.And(tops.known, r.where(member, func(x choice) *Formula {
		var alternatives []*Formula
		for _, part := range tops.runs {
			var found *Formula
			if part.constants != nil {
				found = r.below(h, x.term, expr.ConstantStrings(part.constants).Items)
			} else {
				found = r.where(part.item, func(top choice) *Formula { return r.belowTerm(h, x.term, top.term) })
			}
			alternatives = append(alternatives, r.inRun(part, found))
		}
		if wanted {
			return r.Or(alternatives...)
		}
		return r.And(r.isMember(h, x.term), r.Or(alternatives...).Not())
	}))
}

func isText(v value) bool {
	return !slices.ContainsFunc(v, func(c choice) bool { return c.term.Kind() != expr.KindString })
}

func (part run) isText() bool {
	if part.constants == nil {
		return isText(part.item)
	}
	for item := range expr.Items(part.constants) {
		if item.Type() != types.StringType {
			return false
		}
	}
	return true
}

// subtree names the members at or below some tops, or with no tops all of them.
type subtree struct {
	of   *expr.Hierarchy
	tops string
}

func (b *Builder) isMember(h *expr.Hierarchy, x *Term) *Formula {
	if name, isKnown := x.Text(); isKnown {
		_, found := slices.BinarySearch(h.Members, name)
		return truth(found)
	}
	if b.subtrees[subtree{of: h}] == nil {
		b.subtrees[subtree{of: h}] = b.texts(h.Members)
	}
	return b.among(x, b.subtrees[subtree{of: h}])
}

// below is true if x is one of the tops or lies below one.
func (r *Request) below(h *expr.Hierarchy, x *Term, tops []string) *Formula {
	if name, isKnown := x.Text(); isKnown {
		found, _ := h.Within(name, tops, nil)
		return truth(found)
	}
	key := subtree{h, hashOf(tops...)}
	if r.subtrees[key] == nil {
		r.subtrees[key] = r.texts(reachable(tops, r.policy.childrenIn(h)))
	}
	return r.among(x, r.subtrees[key])
}

func (r *Request) belowTerm(h *expr.Hierarchy, x, top *Term) *Formula {
	if name, isKnown := top.Text(); isKnown {
		return r.below(h, x, []string{name})
	}
	if name, isKnown := x.Text(); isKnown {
		return r.among(top, r.texts(reachable([]string{name}, h.Parents)))
	}
	key := openPair{h, x, top}
	if r.pairs[key] != nil {
		return r.pairs[key]
	}
	alternatives, children := []*Formula{r.equal(x, top)}, r.policy.childrenIn(h)
	for _, member := range h.Members {
		if r.step() && len(children[member]) > 0 {
			below := r.below(h, x, []string{member})
			alternatives = append(alternatives, r.And(r.equal(top, textTerm(member)), below))
			if below.Term != nil {
				// In a deep hierarchy the subtrees' sizes add up to the square of its own.
				const membersPerStep = 4
				r.stepsLeft -= len(below.Term.Choices) / membersPerStep
			}
		}
	}
	below := r.Or(alternatives...)
	if r.stepsLeft >= 0 {
		r.pairs[key] = below
	}
	return below
}

// openPair is a member and a top that are both open. Its formula has the hierarchy's size.
type openPair struct {
	of     *expr.Hierarchy
	x, top *Term
}

// reachable returns the starts, and all that the edges lead to from them.
func reachable(starts []string, edges map[string][]string) (found []string) {
	seen := map[string]bool{}
	for due := slices.Clone(starts); len(due) > 0; due = due[1:] {
		if !seen[due[0]] {
			seen[due[0]], found = true, append(found, due[0])
			due = append(due, edges[due[0]]...)
		}
	}
	return found
}
