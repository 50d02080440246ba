package formula

import (
	"slices"
	"sync"

	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Gaps are attributes and fields that are open in requests whose other parts the engine has bound.
// Each is taken to be valid. It is safe for concurrent use.
type Gaps struct {
	policy *Policy
	paths  [][]string
	// levels are those that read a gap, by operation.
	levels map[string]*expr.Node
	// readers holds a bool for each node that has been met.
	readers sync.Map
	// requests holds a *gappedRequest for each goroutine, since a builder is dear to make.
	requests sync.Pool
}

type gappedRequest struct {
	Request
	uses int
}

// NewGaps takes the requests' resource type, and each gap as its root and then its names:
// "resource", "patient", "name".
func NewGaps(policy *Policy, resource *model.Resource, paths [][]string) *Gaps {
	g := &Gaps{policy: policy, paths: paths, levels: map[string]*expr.Node{}}
	for name, operation := range resource.Operations {
		if operation.Level != nil && slices.ContainsFunc(paths, operation.Level.Source().Reads) {
			g.levels[name] = operation.Level.Source()
		}
	}
	g.requests.New = func() any { return new(gappedRequest) }
	return g
}

// OpenLevel reports whether an operation's level can depend on a gap.
func (g *Gaps) OpenLevel(operation string) bool { return g.levels[operation] != nil }

// AreReadBy reports whether an expression can depend on a gap, if only through the level.
func (g *Gaps) AreReadBy(n *expr.Node) bool {
	if reads, done := g.readers.Load(n); done {
		return reads.(bool)
	}
	var reads bool
	if isAroundLongLocal(n) {
		reads = slices.ContainsFunc(n.Args, g.AreReadBy)
	} else {
		isLevel := func(v *expr.Variable) bool { return v.Slot == model.SlotLevel }
		reads = slices.ContainsFunc(g.paths, n.Reads) || len(g.levels) > 0 && slices.ContainsFunc(n.Variables(), isLevel)
	}
	g.readers.Store(n, reads)
	return reads
}

// Meets says whether a rule's conditions let it apply whatever the gaps hold, and whether they may
// for some values. The frame has the rest of the request, and any level that is not open.
func (g *Gaps) Meets(rule *model.Rule, frame *eval.Frame) (surely, perhaps bool) {
	r := g.requests.Get().(*gappedRequest)
	defer g.requests.Put(r)
	// A builder keeps every constant that it has met.
	const mostUses, mostFormulas = 1000, 50_000
	if r.uses%mostUses == 0 || len(r.marks) > mostFormulas {
		r.Request = Request{Builder: NewBuilder(), policy: g.policy, gaps: g, answers: map[question]*Formula{}, values: map[question]value{}}
		r.subject = &person{holds: func(role string) *Formula {
			return r.inList(textTerm(role), r.frame.Values[model.SlotRoles].Boxed().(traits.Lister))
		}}
	}
	r.uses++
	clear(r.answers)
	clear(r.values)

	// This runs for each record of a log, so a long loop is given up early.
	const mostSteps = 2000
	r.frame, r.stepsLeft = frame, mostSteps
	isPermit, met := rule.Kind == model.Permit, True
	for _, term := range rule.Terms {
		holds := r.is(term.Node, nil, term.Unless != isPermit).Is(isPermit)
		if r.stepsLeft < 0 {
			holds, r.stepsLeft = r.holds(r.variable("a condition that is too long", expr.Bool)), mostSteps
		}
		met = r.And(met, holds)
		if met == False {
			break
		}
	}
	r.frame = nil
	return met == True, met != False
}

// readWithGaps leaves the whole of an attribute open if a gap lies in it. An expression that reads
// only its other fields has been folded before it comes to this.
func (r *Request) readWithGaps(v *expr.Variable) value {
	if v.Slot == model.SlotLevel {
		if level := r.gaps.levels[r.frame.Values[model.SlotOperation].Text()]; level != nil {
			return r.valueOf(level, nil)
		}
	}
	given := &r.frame.Values[v.Slot]
	for _, path := range r.gaps.paths {
		if path[0] != v.Root || path[1] != v.Field || len(path) > 2 && !given.Present() {
			continue
		}
		return r.orDefault(r.field(r.root(v.Root), v.Field, v.Type), v.Type, v.MayBeAbsent && len(path) == 2, nil)
	}
	return known(given.Boxed())
}
