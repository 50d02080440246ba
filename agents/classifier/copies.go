package classifier

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const copyTimeout = 10 * time.Second

// keepCopies drops the copies that are no longer listed as they were, and asks for
// each listed classifier that has none. Its maker's policy says whether it may be had.
func (a *agent) keepCopies(ctx context.Context) error {
	found, err := a.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{})
	if err != nil {
		return err
	}
	held, err := copies.All(a.state.Now())
	if err != nil {
		return err
	}
	current := map[string]bool{}
	for _, trained := range held {
		id := a.node.ClassifierID(trained.Classifier.Ref)
		if proto.Equal(agents.Listed(found.Listings, trained.Classifier.Ref).GetClassifier(), trained.Classifier) {
			current[id] = true
		} else if err := copies.Delete(a.state.Now(), id); err != nil {
			return err
		}
	}
	var copying errgroup.Group
	copying.SetLimit(8)
	for _, listing := range found.Listings {
		if ref := listing.Classifier.Ref; ref.Site != a.node.Site && !current[a.node.ClassifierID(ref)] {
			copying.Go(func() error {
				if err := a.copy(ctx, listing.Classifier); err != nil && connect.CodeOf(err) != connect.CodePermissionDenied {
					return fmt.Errorf("cannot copy %s: %w", a.node.ClassifierID(ref), err)
				}
				return nil
			})
		}
	}
	return copying.Wait()
}

func (a *agent) copy(ctx context.Context, listed *pb.Classifier) error {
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
