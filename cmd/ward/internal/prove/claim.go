package prove

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Claim is something said of every valid request that a rule's selectors and conditions are true of.
type Claim struct {
	// Covers is read only for its Resource, Selectors and Terms.
	Covers *model.Rule
	// Allowed, if set, is what each decision must be.
	Allowed *bool
	// Obligations are actions that each allowed decision must carry.
	Obligations []string
	// NoGrants and NoPolicySet leave out the requests that come with either.
	NoGrants, NoPolicySet bool
}

// Verdict is the answer to a claim.
type Verdict struct {
	Result Result
	// Example and Decision are set for [Refuted].
	Example  *Example
	Decision access.Decision
	// Terms say, for [Undecided], what could not be reasoned about.
	Terms []string
}

// Prover proves claims about one policy. It is for one goroutine.
type Prover struct {
	*reading
	actions []action
}

// NewProver does little work of its own.
func NewProver(policy *pdp.Policy) *Prover {
	return &Prover{newReading(formula.NewBuilder(), policy), actionsOf(policy.Compiled())}
}

// Prove is undecided once ctx has ended.
func (p *Prover) Prove(ctx context.Context, claim Claim) Verdict {
	var doubts, doubtsOfCover []string
	coversSome := false
	asked := map[[2]*formula.Formula]bool{}
	for _, on := range p.actions {
		if !claim.Covers.Covers(on.resource) {
			continue
		}
		request := p.open(ctx, on)
		covered := p.builder.And(request.Matches(claim.Covers, true), request.Valid)
		if claim.NoPolicySet {
			covered = p.builder.And(covered, p.builder.NoPolicySet())
		}
		if covered == formula.False {
			continue
		}
		decision := request.decide(grantsUnless(claim.NoGrants))
		broken := p.breaks(claim, decision)
		if asked[[2]*formula.Formula{covered, broken}] {
			continue // Types that inherit one another often come to the same.
		}
		asked[[2]*formula.Formula{covered, broken}] = true
		q := newInquiry(p.builder, on, decision)
		refutes := func(e *Example) bool {
			decided, ok := e.decide(p.engine)
			return ok && claim.isBrokenBy(decided) && p.matches(ctx, claim.Covers, e)
		}
		example, outcome := q.find(ctx, refutes, covered, broken)
		if example != nil {
			example.shrink(func() bool { return refutes(example) })
			decided, _ := example.decide(p.engine)
			return Verdict{Result: Refuted, Example: example, Decision: decided}
		}
		doubts = withTerms(doubts, outcome.Terms)
		if !coversSome {
			example, outcome = q.find(ctx, func(e *Example) bool { return p.matches(ctx, claim.Covers, e) }, covered)
			coversSome, doubtsOfCover = example != nil, withTerms(doubtsOfCover, outcome.Terms)
		}
	}
	if !coversSome {
		doubts = withTerms(doubts, doubtsOfCover)
	}
	switch {
	case ctx.Err() != nil:
		return Verdict{Result: Undecided, Terms: []string{ctx.Err().Error()}}
	case len(doubts) > 0:
		return Verdict{Result: Undecided, Terms: doubts}
	case !coversSome:
		return Verdict{Result: Vacuous}
	}
	return Verdict{Result: Proved}
}

// grantsUnless is the number of grants that a question must allow for. One is enough, since a
// request that several would allow is allowed by one of them alone.
func grantsUnless(noGrants bool) int {
	if noGrants {
		return 0
	}
	return 1
}

func (p *Prover) breaks(claim Claim, d formula.Decision) *formula.Formula {
	var ways []*formula.Formula
	if claim.Allowed != nil {
		ways = append(ways, d.Allowed.Is(!*claim.Allowed))
	}
	for _, wanted := range claim.Obligations {
		lacks := []*formula.Formula{d.Allowed}
		for _, o := range d.Obligations {
			if o.Rule.Obligation.Action == wanted {
				lacks = append(lacks, o.Applies.Not())
			}
		}
		ways = append(ways, p.builder.And(lacks...))
	}
	return p.builder.Or(ways...)
}

func (c Claim) isBrokenBy(d access.Decision) bool {
	lacks := func(wanted string) bool {
		return !slices.ContainsFunc(d.Obligations, func(o access.Obligation) bool { return o.Action == wanted })
	}
	return c.Allowed != nil && d.Allowed != *c.Allowed || d.Allowed && slices.ContainsFunc(c.Obligations, lacks)
}
