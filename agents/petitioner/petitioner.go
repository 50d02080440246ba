// Package petitioner is the Classifier Petitioner: it runs the classifiers that a
// clinician has chosen, wherever they are, and ranks their answers. It keeps no state.
package petitioner

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/agents/protocols"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const runTimeout = 15 * time.Second

type agent struct {
	node  *agents.Node
	guard *pep.Guard
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node) error {
	a := &agent{node, pep.New(node.PDP)}
	protocol, err := protocols.Load()
	if err != nil {
		return err
	}
	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_petitioner_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewPetitionerServiceHandler(a, o) },
		Roles: &lcc.Host{
			Protocol: protocol, ID: string(agents.Petitioner), Roles: []string{"classifier_petitioner"},
			Ways: map[string]lcc.Way{"classify": a.classifyInProtocol, "rate": rating(a.rate).InProtocol},
		},
	})
}

type (
	classifying = agents.Way[*pb.ClassifyRequest, *pb.ClassifyResponse]
	rating      = agents.Way[*pb.RateRequest, *pb.RateResponse]
)

// rate passes ratings on to the Yellow Pages in the caller's name. They decide whether the caller may rate.
func (a *agent) rate(ctx context.Context, request *pb.RateRequest) (agents.Permitted[*pb.RateResponse], error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Petitioner)); err != nil {
		return nil, err
	}
	return func(ctx context.Context) (*pb.RateResponse, error) { return a.node.Directory().Rate(ctx, request) }, nil
}

func (a *agent) classify(ctx context.Context, request *pb.ClassifyRequest) (agents.Permitted[*pb.ClassifyResponse], error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Petitioner)); err != nil {
		return nil, err
	}
	if len(request.Classifiers) == 0 || len(request.Classifiers) > agents.MaxChosen || request.Case.GetId() == "" {
		return nil, agents.Invalid("name a case, and from 1 to %d classifiers", agents.MaxChosen)
	}
	return func(ctx context.Context) (*pb.ClassifyResponse, error) { return a.runAll(ctx, request) }, nil
}

func (a *agent) Classify(ctx context.Context, request *pb.ClassifyRequest) (*pb.ClassifyResponse, error) {
	return classifying(a.classify).Call(ctx, request)
}

// classifyInProtocol takes run(RECORD, CHOICE).
func (a *agent) classifyInProtocol(ctx context.Context, asked lcc.Access) (lcc.Serve, error) {
	parts := asked.Resource.Args()
	if len(parts) != 2 {
		return nil, agents.Invalid("a classification takes a record and a choice of classifiers")
	}
	read, recordErr := lcc.Unpack[*pb.ReadCaseResponse](parts[0])
	choice, choiceErr := lcc.Unpack[*pb.ClassifyRequest](parts[1])
	if err := cmp.Or(recordErr, choiceErr); err != nil {
		return nil, agents.Invalid("%v", err)
	}
	return classifying(a.classify).Grant(ctx, &pb.ClassifyRequest{
		Case: choice.Case, Classifiers: choice.Classifiers, Features: &pb.Features{Fields: read.Record.GetFields()},
	})
}

func (a *agent) runAll(ctx context.Context, request *pb.ClassifyRequest) (*pb.ClassifyResponse, error) {
	found, err := a.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{Only: request.Classifiers})
	if err != nil {
		return nil, err
	}
	var results []*pb.Result
	for _, ref := range request.Classifiers {
		listing := agents.Listed(found.Listings, ref)
		if listing == nil {
			return nil, agents.NoSuch()
		}
		if !slices.ContainsFunc(results, func(r *pb.Result) bool { return r.Listing == listing }) {
			results = append(results, &pb.Result{Listing: listing})
		}
	}
	var running errgroup.Group
	running.SetLimit(8)
	for _, result := range results {
		running.Go(func() (err error) {
			if result.Prediction, result.RanAt, err = a.run(ctx, request, result.Listing.Classifier); err != nil {
				result.Failure = agents.Reason(err)
			}
			return nil
		})
	}
	_ = running.Wait() // Each failure is in its result.
	slices.SortStableFunc(results, func(x, y *pb.Result) int { return cmp.Compare(merit(y), merit(x)) })
	return &pb.ClassifyResponse{Results: results}, a.recordRuns(ctx, request.Case, results)
}

func merit(result *pb.Result) float64 {
	if result.Prediction == nil {
		return -1
	}
	return agents.Merit(result.Listing)
}

// run runs a classifier at this site, so that the case need not travel, or with no copy here at its maker's.
func (a *agent) run(ctx context.Context, request *pb.ClassifyRequest, c *pb.Classifier) (_ *pb.Prediction, site string, err error) {
	ctx, cancel := context.WithTimeout(ctx, runTimeout)
	defer cancel()
	prediction, err := a.runAt(ctx, a.node.Site, &pb.RunRequest{Classifier: c.Ref, Build: c.Build, Input: &pb.RunRequest_Features{Features: request.Features}})
	if c.Ref.Site == a.node.Site || connect.CodeOf(err) != connect.CodeNotFound {
		return prediction, a.node.Site, err
	}
	// Both sites have a say: this one in what its people run, and the maker in who runs it.
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("execute", c)); err != nil {
		return nil, "", err
	}
	database, err := agents.Dial(ctx, a.node, request.Case.Site, agents.Database, rpc.NewDatabaseServiceClient)
	if err != nil {
		return nil, "", err
	}
	referred, err := database.ReferCase(ctx, &pb.ReferCaseRequest{Id: request.Case.Id, Site: c.Ref.Site})
	if err != nil {
		return nil, "", err
	}
	prediction, err = a.runAt(ctx, c.Ref.Site, &pb.RunRequest{Classifier: c.Ref, Build: c.Build, Input: &pb.RunRequest_Referral{Referral: referred.Referral}})
	return prediction, c.Ref.Site, err
}

func (a *agent) runAt(ctx context.Context, site string, request *pb.RunRequest) (*pb.Prediction, error) {
	classifier, err := agents.Dial(ctx, a.node, site, agents.Classifier, rpc.NewClassifierServiceClient)
	if err != nil {
		return nil, err
	}
	reply, err := classifier.Run(ctx, request)
	if chance := reply.GetPrediction().GetProbability(); err == nil && !(chance > 0 && chance <= 1) {
		return nil, agents.Invalid("its answer makes no sense")
	}
	return reply.GetPrediction(), err
}

func (a *agent) recordRuns(ctx context.Context, on *pb.CaseRef, results []*pb.Result) error {
	clinician, _ := pep.SubjectFromContext(ctx)
	record := &pb.RecordRunRequest{Clinician: clinician.ID, Case: on}
	for _, result := range results {
		if result.Prediction != nil {
			record.Classifiers = append(record.Classifiers, result.Listing.Classifier)
		}
	}
	_, err := a.node.Directory().RecordRun(pep.AsSelf(ctx), record)
	return err
}
