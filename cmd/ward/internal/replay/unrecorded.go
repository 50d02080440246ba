package replay

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// A record holds only the attributes and fields that its own revision declared and logged. Of any
// other, nobody knows whether it was sent. So the request is decided twice: each rule whose formula
// still depends on such a gap goes against it, and then for it. If the two agree, it did not matter.

// judge decides recorded requests under one policy.
type judge struct {
	policy  *pdp.Policy
	partial *formula.Policy

	mu sync.Mutex
	// bounds are by the resource type and the gaps.
	bounds map[string]func() bounds
}

// verdict is the strictest and the most lenient decision that a request can have had.
type verdict struct {
	least, most access.Decision
	// needs is empty if they have the same effect.
	needs   []string
	hasGaps bool
}

func newJudge(policy *pdp.Policy) *judge {
	return &judge{policy: policy, partial: formula.NewPolicy(policy.Compiled()), bounds: map[string]func() bounds{}}
}

func (j *judge) decide(past Past) verdict {
	recorded, cause := *past.Decision, past.refusedFor()
	if j.policy.Revision() == past.Revision && past.WhyUnexplained() != "" {
		return verdict{least: recorded, most: recorded}
	}
	if name := undeclaredIn(j.policy.Compiled(), past); name != "" {
		refused := access.Decision{Reason: access.ReasonInvalidRequest, Error: name + model.UndeclaredError}
		return verdict{least: refused, most: refused}
	}
	// A faulty value can only make a decision stricter, so a denial stands whatever the value was.
	v := j.decideAsRecorded(past)
	isLifted := strings.Contains(recorded.Error, model.UndeclaredError) && !j.policy.Compiled().Settings.RefuseUndeclared
	if cause != "" && !isLifted && v.most.Allowed {
		v.least, v.needs = recorded, append(slices.Clip(v.needs), "the value of "+cause+" was never recorded")
	}
	return v
}

func (j *judge) decideAsRecorded(past Past) (v verdict) {
	v.least = j.policy.DecideAt(*past.Request, past.Time, past.Lent)
	v.most = v.least
	gaps := gapsIn(past, j.policy.Compiled())
	if len(gaps) == 0 {
		return v
	}
	b := j.boundsFor(past.Request, gaps)
	least, most := b.least.DecideAt(*past.Request, past.Time, past.Lent), b.most.DecideAt(*past.Request, past.Time, past.Lent)
	// A level that reads a gap may be what makes the request invalid.
	isInvalid := v.least.Reason == access.ReasonInvalidRequest
	mayBeInvalid := b.mayBeFaulty || isInvalid && b.open.OpenLevel(past.Request.Operation)
	if mayBeInvalid && most.Allowed || change.Between(least, most) != change.None {
		if mayBeInvalid {
			least = access.Decision{Reason: access.ReasonInvalidRequest}
		}
		return verdict{least, most, b.needs, true}
	}
	if isInvalid {
		// Its fault may be only that the record lacks something.
		v.least, v.most = most, most
	}
	v.hasGaps = true
	return v
}

func (j *judge) boundsFor(request *access.Request, gaps []gap) bounds {
	const mostKept = 64
	resourceType := text.NFC(request.Resource.Type)
	key := resourceType
	for _, g := range gaps {
		key += fmt.Sprintf(" %q %v", g.path, g.mayBeFaulty)
	}
	j.mu.Lock()
	made := j.bounds[key]
	if made == nil {
		if len(j.bounds) == mostKept {
			clear(j.bounds)
		}
		made = sync.OnceValue(func() bounds { return newBounds(j.partial, resourceType, gaps) })
		j.bounds[key] = made
	}
	j.mu.Unlock()
	return made()
}
