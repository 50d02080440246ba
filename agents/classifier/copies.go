package classifier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// refusals are kept under the key of their copy, for when its maker cannot be asked.
const refusals state.Table[*pb.StoredRefusals] = "refusals"

const (
	copyTimeout  = 10 * time.Second
	copiesAtOnce = 8
)

func (a *agent) Copy(ctx context.Context, request *pb.CopyRequest) (*pb.CopyResponse, error) {
	trained, err := a.admit(ctx, "copy", request.Name)
	if err != nil {
		return nil, err
	}
	if trained.Classifier.Stale {
		return nil, errStale
	}
	// The lenders are asked only for a caller who has got this far, so that no other refusal is slow.
	peer, _ := pep.PeerFromContext(ctx)
	withholding, err := a.withholding(ctx, trained.Classifier, peer.Site)
	if err != nil {
		return nil, err
	}
	copying := a.node.OnClassifier("copy", trained.Classifier)
	if len(withholding) > 0 {
		copying.Context = access.Attributes{"withheld_by": withholding}
	}
	return pep.Release(ctx, a.guard, copying, &pb.CopyResponse{Trained: trained})
}

func (a *agent) CheckCopy(ctx context.Context, request *pb.CheckCopyRequest) (*pb.CheckCopyResponse, error) {
	asHolder, err := a.node.PDP.ActForPeer(ctx)
	if err != nil {
		return nil, err
	}
	trained, err := a.admit(asHolder, "copy", request.Name)
	if err != nil && !errors.Is(err, pep.ErrDenied) {
		return nil, err
	}
	if err != nil || trained.Classifier.Stale || trained.Classifier.Build != request.Build {
		return nil, errNoCopy
	}
	if actsForNobody(ctx) {
		return &pb.CheckCopyResponse{}, nil
	}
	return pep.Release(ctx, a.guard, a.node.OnClassifier("execute", trained.Classifier), &pb.CheckCopyResponse{})
}

func actsForNobody(ctx context.Context) bool {
	subject, _ := pep.SubjectFromContext(ctx)
	peer, _ := pep.PeerFromContext(ctx)
	return subject.ID == peer.ID.String()
}

// checkCopy asks a classifier's maker about this agent, and about the person for whom ctx acts.
func (a *agent) checkCopy(ctx context.Context, c *pb.Classifier) error {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	maker, err := agents.Dial(ctx, a.node, c.Ref.Site, agents.Classifier, rpc.NewRecallServiceClient)
	if err == nil {
		_, err = maker.CheckCopy(ctx, &pb.CheckCopyRequest{Name: c.Ref.Name, Build: c.Build})
	}
	return err
}

// askMaker has the maker judge, and log, the person who is about to run a copy. If the maker
// cannot be reached, only those whom it refused the last time are refused.
func (a *agent) askMaker(ctx context.Context, c *pb.Classifier) error {
	subject, _ := pep.SubjectFromContext(ctx)
	if actsForNobody(ctx) {
		ctx = pep.AsSelf(ctx)
	}
	answer := a.checkCopy(ctx, c)
	if connect.CodeOf(answer) == connect.CodeNotFound {
		return cmp.Or[error](a.dropCopy(ctx, c), errNoCopy)
	}
	barred := refused(answer)
	err := a.state.Change(ctx, func(tx state.Tx) error {
		id := a.node.ClassifierID(c.Ref)
		earlier, err := refusals.Get(tx, id)
		if err != nil {
			return err
		}
		wasBarred := slices.Contains(earlier.GetPeople(), subject.ID)
		switch {
		case barred && !wasBarred:
			return refusals.Put(tx, id, &pb.StoredRefusals{People: append(earlier.GetPeople(), subject.ID)})
		case answer == nil && wasBarred:
			return refusals.Put(tx, id, &pb.StoredRefusals{People: slices.DeleteFunc(earlier.People, func(person string) bool { return person == subject.ID })})
		}
		barred = wasBarred
		return nil
	})
	if err == nil && barred {
		return connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%s does not allow this, or has no such thing", c.Ref.Site))
	}
	return err
}

// dropCopy erases the copy of that very build, if there is one.
func (a *agent) dropCopy(ctx context.Context, c *pb.Classifier) error {
	id := a.node.ClassifierID(c.Ref)
	return a.state.Change(ctx, func(tx state.Tx) error {
		current, err := copies.Get(tx, id)
		if err != nil || current.GetClassifier().GetBuild() != c.Build {
			return err
		}
		return errors.Join(copies.Delete(tx, id), refusals.Delete(tx, id))
	})
}

// keepCopies drops the copies that are no longer listed as they were, or that their makers no longer
// allow. It gets each other listed classifier that its maker and all its lenders let this site have.
func (a *agent) keepCopies(ctx context.Context) error {
	found, err := a.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{})
	if err != nil {
		return err
	}
	held, err := a.dropUnlisted(ctx, found.Listings)
	if err != nil {
		return err
	}
	var keeping errgroup.Group
	keeping.SetLimit(copiesAtOnce)
	for _, listing := range found.Listings {
		c, id := listing.Classifier, a.node.ClassifierID(listing.Classifier.Ref)
		if c.Ref.Site == a.node.Site || c.Stale {
			continue
		}
		keeping.Go(func() error {
			err := a.checkCopy(ctx, c)
			if err == nil && !held[id] {
				err = a.copy(ctx, c)
			}
			if refused(err) || connect.CodeOf(err) == connect.CodeNotFound {
				return a.dropCopy(ctx, c)
			}
			if err != nil {
				return fmt.Errorf("cannot copy %s: %w", id, err)
			}
			return nil
		})
	}
	return keeping.Wait()
}

// dropUnlisted returns the ids of the copies that are left.
func (a *agent) dropUnlisted(ctx context.Context, listings []*pb.Listing) (map[string]bool, error) {
	all, err := copies.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	left := map[string]bool{}
	for _, trained := range all {
		c := trained.Classifier
		if proto.Equal(agents.Listed(listings, c.Ref).GetClassifier(), c) {
			left[a.node.ClassifierID(c.Ref)] = true
		} else if err := a.dropCopy(ctx, c); err != nil {
			return nil, err
		}
	}
	return left, nil
}

// copy asks the lenders first, since the maker hands a model only to a site that they have all agreed to.
func (a *agent) copy(ctx context.Context, listed *pb.Classifier) error {
	verdicts, err := a.askLenders(ctx, []*pb.Classifier{listed}, "")
	if err != nil || verdicts[0].forbidsCopy() {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, copyTimeout)
	defer cancel()
	maker, err := agents.Dial(ctx, a.node, listed.Ref.Site, agents.Classifier, rpc.NewClassifierServiceClient)
	if err != nil {
		return err
	}
	reply, err := maker.Copy(ctx, &pb.CopyRequest{Name: listed.Ref.Name})
	if err != nil {
		return err
	}
	if err := checkTrained(listed.Ref.Site, reply.Trained); err != nil {
		return err
	}
	if !proto.Equal(reply.Trained.Classifier, listed) {
		return errors.New("it is not the one that is listed")
	}
	return copies.Put(a.state.Now(), a.node.ClassifierID(listed.Ref), reply.Trained)
}
