package database

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// borrowers are the two who answer for a loan. Each case is judged for both, and logged under both.
type borrowers struct {
	// agent is the context of the agent that gets the cases.
	agent context.Context
	// person is that of whoever started the training, or nil if the agent acts for nobody.
	person context.Context
	// onlyDenies is set under a policy that has no permit for the person. Its denies still hold.
	onlyDenies bool
	why        access.Attributes
}

// loaned is a case as it was judged, and as it goes out.
type loaned struct{ stored, released *pb.Case }

func (a *agent) LendCases(ctx context.Context, request *pb.LendCasesRequest, stream *connect.ServerStream[pb.LendCasesResponse]) error {
	to, err := a.admitBorrowers(ctx, request)
	if err != nil {
		return err
	}
	lent, err := a.chooseLoan(to, request)
	if err != nil {
		return err
	}
	var contents *pb.Contents
	if request.Classifier != nil {
		if contents, err = a.recordLoan(ctx, request.Classifier, lent); err != nil {
			return err
		}
	}
	for _, one := range lent {
		// A withdrawal holds in a loan that has begun.
		if err := unchanged(a.state.Now(), one.stored); err != nil {
			return err
		}
		if err := stream.Send(&pb.LendCasesResponse{Record: one.released}); err != nil {
			return err
		}
	}
	if contents == nil {
		return nil
	}
	return stream.Send(&pb.LendCasesResponse{Contents: contents})
}

// admitBorrowers refuses a loan as a whole if the person or the agent may not ask for one.
func (a *agent) admitBorrowers(ctx context.Context, request *pb.LendCasesRequest) (to borrowers, err error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Database)); err != nil {
		return to, err
	}
	peer, _ := pep.PeerFromContext(ctx)
	to.agent, to.why = ctx, access.Attributes{"purpose": "training", "borrower": peer.ID.String()}
	if c := request.Classifier; c != nil {
		if c.Ref.GetSite() != peer.Site || len(c.Ref.Name) > 64 || c.Build == "" || len(c.Build) > 64 {
			return to, agents.Invalid("a loan is for one build of a classifier of the caller's own site")
		}
		to.why["classifier_scope"], to.why["classifier_build"] = agents.ScopeName(c.Scope), c.Build
	}
	subject, _ := pep.SubjectFromContext(ctx)
	if subject.ID == peer.ID.String() {
		return to, nil
	}
	to.person, to.why["started_by"] = ctx, subject.ID

	borrowing := agents.Invoke(agents.Database)
	borrowing.Operation = "borrow"
	err = a.guard.Enforce(ctx, borrowing)
	to.onlyDenies = undeclaredOperation(err)
	if err != nil && !to.onlyDenies {
		return to, err
	}
	if to.agent, err = a.node.PDP.ActForPeer(ctx); err != nil {
		return to, err
	}
	return to, a.guard.Enforce(to.agent, agents.Invoke(agents.Database))
}

// undeclaredOperation reports whether a refusal comes from a policy that was written before the operation was.
func undeclaredOperation(err error) bool {
	refusal, refused := errors.AsType[*pep.Refusal](err)
	return refused && refusal.Decision.Reason == access.ReasonInvalidRequest && strings.HasPrefix(refusal.Decision.Error, `operation "`)
}

// chooseLoan returns the cases that are wanted and allowed, in a random order.
func (a *agent) chooseLoan(to borrowers, request *pb.LendCasesRequest) ([]loaned, error) {
	guard := a.guard
	if request.WillDiscard {
		guard = a.lending
	}
	wanted, err := cases.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	wanted = slices.DeleteFunc(wanted, func(stored *pb.Case) bool {
		return !stored.Validated || stored.Fields[request.Question] == "" || request.PublicOnly && !stored.Public || request.AdultsOnly && mayBeAChild(stored)
	})
	// Anonymised cases could be told apart by coming in the order of their ids.
	rand.Shuffle(len(wanted), func(i, j int) { wanted[i], wanted[j] = wanted[j], wanted[i] })

	var lent []loaned
	for stored := range slices.Chunk(wanted, atOnce) {
		released := make([]*pb.Case, len(stored))
		var deciding errgroup.Group
		for i := range stored {
			deciding.Go(func() (err error) {
				released[i], err = to.release(guard, stored[i])
				if errors.Is(err, pep.ErrDenied) {
					return nil
				}
				return err
			})
		}
		if err := deciding.Wait(); err != nil {
			return nil, err
		}
		for i, record := range released {
			// The field is looked for in the released case, or the loan would tell who has a hidden one.
			if record.GetFields()[request.Question] != "" {
				lent = append(lent, loaned{stored[i], record})
			}
		}
	}
	return lent, nil
}

// release returns a case after the obligations of both the agent and the person.
func (to borrowers) release(guard *pep.Guard, stored *pb.Case) (*pb.Case, error) {
	forAgent, err := release(to.agent, guard, stored, to.why)
	if err != nil || to.person == nil {
		return forAgent, err
	}
	forBoth, err := pep.Release(to.person, guard, onCase("read", stored, to.why), forAgent)
	if refusal, refused := errors.AsType[*pep.Refusal](err); refused && to.onlyDenies && refusal.Decision.Reason == access.ReasonNoRule {
		return forAgent, nil
	}
	return forBoth, err
}

func mayBeAChild(stored *pb.Case) bool {
	age, known := readAge(stored.Fields["age"])
	return !known || age < agents.AdultAge
}

// unchanged fails if what the policy reads of a case is no longer as it was judged.
func unchanged(tx state.Tx, judged *pb.Case) error {
	current, err := cases.Get(tx, judged.Id)
	if err == nil && !maps.Equal(onCase("", current, nil).Resource.Attributes, onCase("", judged, nil).Resource.Attributes) {
		return agents.Conflict("a case changed while it was being lent; try again")
	}
	return err
}
