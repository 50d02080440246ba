package database

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	// errands are written in the transaction that gives rise to them, and deleted once they
	// are done, so they outlast any outage here or at the other end.
	errands state.Table[*pb.StoredErrand] = "errands"
	// classifiedAt is kept by case, so that a withdrawn id goes only to sites that have it already.
	classifiedAt state.Table[*pb.StoredSites] = "classified_at"
)

// errandTimeout is also the longest that a change to a case waits for other sites.
const errandTimeout = 5 * time.Second

func (a *agent) addErrand(tx state.Tx, errand *pb.StoredErrand) error {
	a.newErrands.Store(true)
	errand.Key = rand.Text()
	return errands.Put(tx, errand.Key, errand)
}

// noteClassifying remembers that a site's Yellow Pages are about to learn a case's id.
func (a *agent) noteClassifying(ctx context.Context, id, site string) error {
	if site == a.node.Site {
		return nil
	}
	return a.state.Change(ctx, func(tx state.Tx) error {
		noted, err := classifiedAt.Get(tx, id)
		if err != nil || slices.Contains(noted.GetSites(), site) {
			return err
		}
		return classifiedAt.Put(tx, id, &pb.StoredSites{Sites: append(noted.GetSites(), site)})
	})
}

// forgetRuns leaves an errand for each site's Yellow Pages that may know a case.
func (a *agent) forgetRuns(tx state.Tx, id string) error {
	noted, err := classifiedAt.Get(tx, id)
	if err != nil {
		return err
	}
	for _, site := range append(noted.GetSites(), a.node.Site) {
		if err := a.addErrand(tx, &pb.StoredErrand{Site: site, ForgetCase: id}); err != nil {
			return err
		}
	}
	return classifiedAt.Delete(tx, id)
}

// announce tries the errands if there are new ones, so that a recall has usually taken effect by the time that
// the change is answered. It leaves what fails to the next round.
func (a *agent) announce(ctx context.Context) {
	if a.newErrands.Swap(false) && a.runErrands(pep.AsSelf(ctx)) != nil {
		a.wake.Soon()
	}
}

func (a *agent) runErrands(ctx context.Context) error {
	all, err := errands.All(a.state.Now())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, errandTimeout)
	defer cancel()
	// Each agent has a queue of its own, so that one that is down holds up no other.
	type receiver struct {
		site    string
		forgets bool
	}
	queues := map[receiver][]*pb.StoredErrand{}
	for _, errand := range all {
		to := receiver{errand.Site, errand.ForgetCase != ""}
		queues[to] = append(queues[to], errand)
	}
	var running errgroup.Group
	for to, queue := range queues {
		running.Go(func() error {
			for _, errand := range queue {
				if err := a.runErrand(ctx, errand); err != nil {
					return fmt.Errorf("cannot tell %s of a case that was withdrawn or restricted: %w", to.site, err)
				}
				if err := errands.Delete(a.state.Now(), errand.Key); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return running.Wait()
}

func (a *agent) runErrand(ctx context.Context, errand *pb.StoredErrand) error {
	if errand.ForgetCase != "" {
		pages, err := agents.Dial(ctx, a.node, errand.Site, agents.YellowPages, rpc.NewErasureServiceClient)
		if err == nil {
			_, err = pages.ForgetCase(ctx, &pb.ForgetCaseRequest{Id: errand.ForgetCase})
		}
		return err
	}
	holder, err := agents.Dial(ctx, a.node, errand.Site, agents.Classifier, rpc.NewRecallServiceClient)
	if err == nil {
		_, err = holder.ReviewLoans(ctx, &pb.ReviewLoansRequest{})
	}
	return err
}
