package pep

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// A replica that has failed rests before a call tries it first again. The rest
// doubles while it keeps failing, as each such trial can delay a call.
const (
	firstRest   = 500 * time.Millisecond
	longestRest = 8 * time.Second
)

// replica is one of a site's PDPs.
type replica struct {
	url       string
	decisions wardv1connect.DecisionServiceClient
	filters   wardv1connect.FilterService
	resources wardv1connect.ResourceServiceClient
	admin     wardv1connect.AdminServiceClient
	users     wardv1connect.UserServiceClient

	// These are guarded by replicas.mu. Rest is zero while the replica is healthy.
	rest              time.Duration
	failedAt, trialAt time.Time
}

// replicas remembers which of a site's PDPs answer.
type replicas struct {
	mu  sync.Mutex
	all []*replica
}

// order returns the replicas in the order in which to ask them: the healthy ones as they were
// given, and then the others, the longest rested first. With trial, one whose rest is over
// comes first for this call alone, unless a healthy one was given before it.
func (s *replicas) order(now time.Time, trial bool) []*replica {
	s.mu.Lock()
	defer s.mu.Unlock()
	var healthy, resting []*replica
	for _, r := range s.all {
		switch {
		case r.rest == 0:
			healthy = append(healthy, r)
		case trial && len(healthy) == 0 && !now.Before(r.trialAt):
			r.rest = min(2*r.rest, longestRest)
			r.trialAt = now.Add(r.rest)
			healthy = append(healthy, r)
		default:
			resting = append(resting, r)
		}
	}
	slices.SortStableFunc(resting, func(a, b *replica) int { return a.failedAt.Compare(b.failedAt) })
	return append(healthy, resting...)
}

func (s *replicas) failed(r *replica, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.rest = cmp.Or(r.rest, firstRest)
	r.failedAt, r.trialAt = now, now.Add(r.rest)
}

func (s *replicas) answered(r *replica) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.rest = 0
}
