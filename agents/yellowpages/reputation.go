package yellowpages

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	worst, best = 1, 5
	// neutralVotes keep the first few ratings from settling a reputation.
	neutralVotes = 2
	// maxVotes is the most that one site weighs, whatever count it claims.
	maxVotes = 50
)

func tallyKey(c *pb.Classifier) string {
	return c.GetRef().GetSite() + "/" + c.GetRef().GetName() + "/" + c.GetBuild()
}

// reputation is the mean of all sites' ratings, from 0 to 1.
func reputation(all []*pb.Page, c *pb.Classifier) (mean float64, ratings uint32) {
	points, votes := neutralVotes*0.5, float64(neutralVotes)
	for _, page := range all {
		tally := page.Tallies[tallyKey(c)]
		count, sum := uint64(tally.GetCount()), tally.GetSum()
		if count == 0 || count > 1e6 || sum < count*worst || sum > count*best {
			continue
		}
		weight := float64(min(count, maxVotes))
		points += weight * (float64(sum)/float64(count) - worst) / (best - worst)
		votes += weight
		ratings += tally.Count
	}
	return points / votes, ratings
}

// vote is a rating that the policy has allowed.
type vote struct {
	classifier *pb.Classifier
	score      uint32
	uncounted  bool
}

// leaveUncounted meets the obligation "leave_uncounted".
func leaveUncounted(_ context.Context, obligation pep.Obligation, allowed vote) (vote, error) {
	allowed.score, allowed.uncounted = 0, true
	return allowed, obligation.Parameters.Decode(&struct{}{})
}

func (a *agent) Rate(ctx context.Context, request *pb.RateRequest) (*pb.RateResponse, error) {
	if len(request.Ratings) == 0 || len(request.Ratings) > maxEntries {
		return nil, agents.Invalid("give from 1 to %d ratings", maxEntries)
	}
	rater, _ := pep.SubjectFromContext(ctx)
	search := &pb.FindClassifiersRequest{Case: request.Case}
	for _, rating := range request.Ratings {
		search.Only = append(search.Only, rating.Classifier)
	}
	found, err := a.FindClassifiers(ctx, search)
	if err != nil {
		return nil, err
	}
	votes := make([]vote, len(request.Ratings))
	for i, rating := range request.Ratings {
		listing := agents.Listed(found.Listings, rating.Classifier)
		if rating.Score < worst || rating.Score > best {
			return nil, agents.Invalid("a score is from %d to %d", worst, best)
		}
		if listing == nil {
			return nil, agents.NoSuch()
		}
		raters, err := a.raters(ctx, rater.ID, request.Case, listing)
		if err != nil {
			return nil, err
		}
		votes[i], err = pep.Release(ctx, a.guard, a.node.OnClassifier("rate", listing.Classifier, raters...), vote{classifier: listing.Classifier, score: rating.Score})
		if err != nil {
			return nil, err
		}
	}
	defer a.wake.Soon()
	return &pb.RateResponse{}, a.state.Change(ctx, func(tx state.Tx) error {
		for _, cast := range votes {
			if err := a.recordVote(tx, a.runKey(rater.ID, request.Case, tallyKey(cast.classifier)), cast); err != nil {
				return err
			}
		}
		return nil
	})
}

// raters returns a list of just the caller if they have run the classifier on the case, and
// its database says that the diagnosis is confirmed. Otherwise it returns nil.
func (a *agent) raters(ctx context.Context, caller string, on *pb.CaseRef, listing *pb.Listing) ([]string, error) {
	if !listing.HasRun {
		return nil, nil
	}
	database, err := agents.Dial(ctx, a.node, on.GetSite(), agents.Database, rpc.NewDatabaseServiceClient)
	if err != nil {
		return nil, err
	}
	read, err := database.ReadCase(ctx, &pb.ReadCaseRequest{Id: on.GetId()})
	if err != nil || !read.Record.GetValidated() {
		return nil, err
	}
	return []string{caller}, nil
}

// recordVote puts a score on the site's own page, in place of the run's earlier one.
func (a *agent) recordVote(tx state.Tx, run string, cast vote) error {
	earlier, err := runs.Get(tx, run)
	if err != nil {
		return err
	}
	page, err := pages.Get(tx, a.node.Site)
	if err != nil {
		return err
	}
	before := page.Tallies[tallyKey(cast.classifier)]
	after := &pb.Tally{Count: before.GetCount(), Sum: before.GetSum() + uint64(cast.score) - uint64(earlier.GetScore())}
	if earlier.GetScore() > 0 {
		after.Count--
	}
	if cast.score > 0 {
		after.Count++
	}
	proto.Merge(page, &pb.Page{Tallies: map[string]*pb.Tally{tallyKey(cast.classifier): after}})
	if err := runs.Put(tx, run, &pb.StoredRun{Score: cast.score, Uncounted: cast.uncounted}); err != nil {
		return err
	}
	return pages.Put(tx, a.node.Site, page)
}
