package hospital

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wardpolicy/ward/agents"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const joiningTimeout = 30 * time.Second

// ErrNoAnswer marks a site that has no Yellow Pages at its bundle endpoint, or none that will talk to this one.
var ErrNoAnswer = errors.New("the site's Yellow Pages do not answer")

// AwaitJoining waits until the Yellow Pages of a node's site, and those of one that it trusts, list each other.
func AwaitJoining(ctx context.Context, node *agents.Node, other *wardv1.TrustedSite) error {
	ctx, cancel := context.WithTimeout(ctx, joiningTimeout)
	defer cancel()
	theirs := rpc.NewYellowPagesServiceClient(node.Client(other.GetId(), agents.YellowPages), "https://"+sharedAddress(other), agents.ClientOptions())
	if _, err := theirs.ListNodes(ctx, &pb.ListNodesRequest{}); err != nil {
		return fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	for _, side := range []struct {
		pages      rpc.YellowPagesServiceClient
		at, wanted string
	}{{node.Directory(), node.Site, other.GetId()}, {theirs, other.GetId(), node.Site}} {
		err := poll(ctx, func() (bool, error) {
			listed, err := side.pages.ListNodes(ctx, &pb.ListNodesRequest{})
			return slices.ContainsFunc(listed.GetNodes(), func(n *pb.Node) bool { return n.GetSite() == side.wanted }), err
		})
		if err != nil {
			return fmt.Errorf("each has admitted the other, but after %v %s does not list the agents of %s", joiningTimeout, side.at, side.wanted)
		}
	}
	return nil
}
