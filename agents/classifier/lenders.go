package classifier

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	askTimeout = 5 * time.Second
	// loansAtOnce is the most that a database takes in one call.
	loansAtOnce = 1000
)

// verdict is what a classifier's lenders say of it. A lender that did not answer is absent.
type verdict map[string]*pb.LoanStanding

func (v verdict) recalled() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(v)), (*pb.LoanStanding).GetRecalled)
}

// forbidsCopy reports whether a lender has taken a case back, or does not let this site hold it.
func (v verdict) forbidsCopy() bool {
	return v.recalled() || slices.ContainsFunc(slices.Collect(maps.Values(v)), (*pb.LoanStanding).GetRefused)
}

// askLenders returns a verdict on each classifier, and the failures of the lenders that did
// not answer. If only is not "", it asks that site alone.
func (a *agent) askLenders(ctx context.Context, classifiers []*pb.Classifier, only string) ([]verdict, error) {
	verdicts, lentTo := make([]verdict, len(classifiers)), map[string][]int{}
	for i, c := range classifiers {
		verdicts[i] = verdict{}
		for _, site := range agents.Lenders(c) {
			if only == "" || site == only {
				lentTo[site] = append(lentTo[site], i)
			}
		}
	}
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(32)
	for site, all := range lentTo {
		for batch := range slices.Chunk(all, loansAtOnce) {
			asking.Go(func() error {
				var loans []*pb.LoanRef
				for _, i := range batch {
					c := classifiers[i]
					loans = append(loans, &pb.LoanRef{Site: c.Ref.Site, Build: c.Build, Untraced: c.Contents.GetUntraced()})
				}
				standings, err := a.askLender(ctx, site, loans)
				if err != nil && !refused(err) {
					return fmt.Errorf("cannot ask %s about the cases that it lent: %w", site, err)
				}
				mu.Lock()
				defer mu.Unlock()
				for n, i := range batch {
					verdicts[i][site] = &pb.LoanStanding{Refused: true}
					if err == nil {
						verdicts[i][site] = standings[n]
					}
				}
				return nil
			})
		}
	}
	return verdicts, asking.Wait()
}

func (a *agent) askLender(ctx context.Context, site string, loans []*pb.LoanRef) ([]*pb.LoanStanding, error) {
	ctx, cancel := context.WithTimeout(pep.AsSelf(ctx), askTimeout)
	defer cancel()
	database, err := agents.Dial(ctx, a.node, site, agents.Database, rpc.NewLoanServiceClient)
	if err != nil {
		return nil, err
	}
	reply, err := database.CheckLoans(ctx, &pb.CheckLoansRequest{Loans: loans})
	if err == nil && len(reply.Standings) != len(loans) {
		return nil, errors.New("its answer makes no sense")
	}
	return reply.GetStandings(), err
}

// refused tells a call that was refused, or not made for want of trust, from one that failed.
func refused(err error) bool {
	return connect.CodeOf(err) == connect.CodePermissionDenied || errors.Is(err, pep.ErrDenied)
}

// withholding returns the lenders of one of this site's classifiers that have not agreed to a site's holding it.
func (a *agent) withholding(ctx context.Context, c *pb.Classifier, holder string) ([]string, error) {
	verdicts, err := a.askLenders(ctx, []*pb.Classifier{c}, "")
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable, errors.New("a site that lent it cases cannot be asked just now"))
	}
	return slices.DeleteFunc(agents.Lenders(c), func(lender string) bool { return slices.Contains(verdicts[0][lender].GetHolders(), holder) }), nil
}

func (a *agent) ReviewLoans(ctx context.Context, _ *pb.ReviewLoansRequest) (*pb.ReviewLoansResponse, error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Classifier)); err != nil {
		return nil, err
	}
	// The next round catches what is being installed or copied just now.
	defer a.wake.Soon()
	peer, _ := pep.PeerFromContext(ctx)
	if err := a.review(ctx, peer.Site); err != nil {
		return nil, err
	}
	return &pb.ReviewLoansResponse{}, a.register(ctx)
}

// review asks the lenders, or only the one that has told of a recall, about all that is held here.
// It erases the model of an own classifier that is recalled, and drops the copies that they forbid.
func (a *agent) review(ctx context.Context, only string) error {
	made, err := own.All(a.state.Now())
	if err != nil {
		return err
	}
	copied, err := copies.All(a.state.Now())
	if err != nil {
		return err
	}
	var held []*pb.Classifier
	for _, trained := range slices.Concat(made, copied) {
		if !trained.Classifier.Stale {
			held = append(held, trained.Classifier)
		}
	}
	verdicts, failures := a.askLenders(ctx, held, only)
	for i, c := range held {
		// A lender that tells of a recall, and then will not say of what, may mean any of its loans.
		recalled := verdicts[i].recalled() || verdicts[i][only].GetRefused()
		switch {
		case c.Ref.Site == a.node.Site && recalled:
			failures = errors.Join(failures, a.markStale(ctx, c))
		case c.Ref.Site != a.node.Site && verdicts[i].forbidsCopy():
			failures = errors.Join(failures, a.dropCopy(ctx, c))
		}
	}
	return failures
}

// markStale erases a model, and keeps its description so that people can see what to build again.
func (a *agent) markStale(ctx context.Context, c *pb.Classifier) error {
	return a.state.Change(ctx, func(tx state.Tx) error {
		current, err := own.Get(tx, c.Ref.Name)
		if err != nil || current.GetClassifier().GetBuild() != c.Build {
			return err
		}
		current.Classifier.Stale, current.Model = true, nil
		return own.Put(tx, c.Ref.Name, current)
	})
}
