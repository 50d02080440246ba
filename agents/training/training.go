// Package training is the Training Petitioner: it borrows cases from the sites'
// databases and makes a classifier of them.
//
// It has no store. A borrowed case lives in the memory of one call, and no longer.
package training

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/internal/logit"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// ownWeight is how many borrowed cases one of the site's own counts for, in a specific classifier.
const ownWeight = 3

type agent struct {
	node  *agents.Node
	guard *pep.Guard
	// turn lets one training run at a time, which bounds the memory.
	turn chan struct{}
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node) error {
	a := &agent{node, pep.New(node.PDP), make(chan struct{}, 1)}
	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_training_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewTrainingServiceHandler(a, o) },
		More: []func(connect.HandlerOption) (string, http.Handler){
			func(o connect.HandlerOption) (string, http.Handler) {
				return rpc.NewTrainingProgressServiceHandler(a, o)
			},
		},
	})
}

// reporter is told of each step of a build, by one goroutine at a time.
type reporter func(*pb.BuildStep)

func (a *agent) Build(ctx context.Context, request *pb.BuildRequest) (*pb.BuildResponse, error) {
	return a.build(ctx, request, func(*pb.BuildStep) {})
}

func (a *agent) FollowBuild(ctx context.Context, request *pb.FollowBuildRequest, stream *connect.ServerStream[pb.FollowBuildResponse]) error {
	built, err := a.build(ctx, cmp.Or(request.Build, new(pb.BuildRequest)), func(step *pb.BuildStep) {
		_ = stream.Send(&pb.FollowBuildResponse{Step: step}) // If the caller has gone, ctx ends the build.
	})
	if err != nil {
		return err
	}
	return stream.Send(&pb.FollowBuildResponse{Step: &pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_INSTALLED}, Built: built})
}

func (a *agent) build(ctx context.Context, request *pb.BuildRequest, report reporter) (*pb.BuildResponse, error) {
	maker, _ := pep.SubjectFromContext(ctx)
	classifier := &pb.Classifier{
		Ref: &pb.ClassifierRef{Site: a.node.Site, Name: request.Name}, Build: rand.Text(), Maker: maker.ID,
		Question: field.Name(request.Question), Scope: request.Scope, Public: request.Public || request.Scope == pb.Scope_SCOPE_GLOBAL,
	}
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Training)); err != nil {
		return nil, err
	}
	if err := agents.CheckClassifier(a.node.Site, classifier); err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("create", classifier)); err != nil {
		return nil, err
	}
	if len(a.turn) > 0 {
		report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_WAITING})
	}
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// Each lender judges the person as well as this agent, though she never sees the cases.
	model, absent, err := a.train(ctx, classifier, request, report)
	if err != nil {
		return nil, err
	}
	ctx = pep.AsSelf(ctx)
	holder, err := agents.Dial(ctx, a.node, a.node.Site, agents.Classifier, rpc.NewClassifierServiceClient)
	if err != nil {
		return nil, err
	}
	if _, err := holder.Install(ctx, &pb.InstallRequest{Trained: &pb.Trained{Classifier: classifier, Model: model}}); err != nil {
		return nil, err
	}
	return &pb.BuildResponse{Classifier: classifier, Absent: absent}, nil
}

// train borrows cases and fits a model to them. It also sets c's Cases, Contents and Accuracy.
func (a *agent) train(ctx context.Context, c *pb.Classifier, request *pb.BuildRequest, report reporter) (model *pb.Model, absent map[string]string, err error) {
	loans, absent, err := a.borrowAll(ctx, c, request, report)
	if err != nil {
		return nil, nil, err
	}
	c.Cases, c.Contents = map[string]uint32{}, new(pb.Contents)
	homeFields := loans[a.node.Site].homeFields()
	unwanted := func(name string) bool {
		if len(request.Features) > 0 {
			return !slices.ContainsFunc(request.Features, func(feature string) bool { return field.Name(feature) == name })
		}
		// A diagnosis gives the answer away, and a new case has none. A home field would keep a public classifier at home.
		return name == "diagnosis" || c.Public && homeFields[name]
	}
	var examples []logit.Example
	for _, site := range slices.Sorted(maps.Keys(loans)) {
		weight := 1.0
		if site == a.node.Site && c.Scope == pb.Scope_SCOPE_SPECIFIC {
			weight = ownWeight
		}
		loans[site].describe(c, site)
		examples = append(examples, examplesOf(loans[site].cases, c.Question, unwanted, weight)...)
	}
	for _, feature := range request.Features {
		if !slices.ContainsFunc(examples, func(e logit.Example) bool { return e.Fields[field.Name(feature)] != "" }) {
			return nil, nil, agents.Invalid("no case that was lent has the feature %q", feature)
		}
	}
	report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_FITTING})
	var accuracy float64
	model, err = logit.Train(examples, logit.SecretNoise())
	if err == nil {
		accuracy, err = logit.Accuracy(ctx, examples, func(fold int) {
			report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_VALIDATING, Fold: uint32(fold), Folds: logit.Folds})
		})
	}
	if err != nil {
		return nil, nil, agents.Conflict(fmt.Sprintf("%v; the sites lent %s (only validated cases count, and only if their site lets %q out)", err, agents.DescribeCases(c), c.Question))
	}
	c.Accuracy = agents.RoundAccuracy(accuracy, len(examples))
	c.Contents.HomeFields = homeFields[c.Question] || slices.ContainsFunc(model.Inputs, func(input *pb.Model_Input) bool { return homeFields[input.Field] })
	return model, absent, nil
}

// examplesOf makes examples of cases. They are sorted by content, so the same cases always give the same accuracy.
func examplesOf(lent []*pb.Case, question string, unwanted func(field string) bool, weight float64) (examples []logit.Example) {
	byContent := map[string][]logit.Example{}
	for _, record := range lent {
		fields := maps.Clone(record.Fields)
		maps.DeleteFunc(fields, func(name, _ string) bool { return name == question || unwanted(name) })
		content := fmt.Sprint(record.Fields)
		byContent[content] = append(byContent[content], logit.Example{Fields: fields, Answer: record.Fields[question], Weight: weight})
	}
	for _, content := range slices.Sorted(maps.Keys(byContent)) {
		examples = append(examples, byContent[content]...)
	}
	return examples
}
