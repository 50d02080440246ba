package clinician

import (
	"cmp"
	"context"
	"errors"

	"github.com/wardpolicy/ward/agents"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// TrainWithProgress is [Desk.Train] that calls report with each step as it happens, in
// the caller's goroutine. [agents.DescribeStep] words a step. Ending ctx abandons the build.
func (d *Desk) TrainWithProgress(ctx context.Context, request *pb.BuildRequest, report func(*pb.BuildStep)) (*pb.BuildResponse, error) {
	training, err := agents.Dial(ctx, d.node, d.node.Site, agents.Training, rpc.NewTrainingProgressServiceClient)
	if err != nil {
		return nil, err
	}
	stream, err := training.FollowBuild(ctx, &pb.FollowBuildRequest{Build: request})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	for stream.Receive() {
		report(stream.Msg().Step)
		if built := stream.Msg().Built; built != nil {
			return built, nil
		}
	}
	return nil, cmp.Or(stream.Err(), errors.New("the training agent ended the build without a classifier"))
}
