// Package classifier is the agent that holds and runs a site's classifiers, and its
// copies of other sites'.
package classifier

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/logit"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// Both tables are keyed by a classifier's id in this site's policy.
const (
	own    state.Table[*pb.Trained] = "classifiers"
	copies state.Table[*pb.Trained] = "copies"
)

type agent struct {
	node  *agents.Node
	guard *pep.Guard
	state *state.File
	// registering keeps an older catalogue from overtaking a newer.
	registering sync.Mutex
	wake        agents.Wake
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node) (err error) {
	a := &agent{node: node, guard: pep.New(node.PDP), wake: agents.NewWake()}
	if a.state, err = state.Open(node.Data, "classifier", node.Site); err != nil {
		return err
	}
	defer a.state.Close()
	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_classifier_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewClassifierServiceHandler(a, o) },
		Round: func(ctx context.Context) error {
			if err := a.register(ctx); err != nil {
				return err
			}
			return a.keepCopies(ctx)
		},
		Wake: a.wake,
	})
}

func (a *agent) register(ctx context.Context) error {
	a.registering.Lock()
	defer a.registering.Unlock()
	all, err := own.All(a.state.Now())
	if err != nil {
		return err
	}
	catalogue := new(pb.Catalogue)
	for _, trained := range all {
		catalogue.Classifiers = append(catalogue.Classifiers, trained.Classifier)
	}
	_, err = a.node.Directory().Register(pep.AsSelf(ctx), &pb.RegisterRequest{Address: a.node.Advertised(), Catalogue: catalogue})
	return err
}

func checkTrained(site string, trained *pb.Trained) error {
	if err := logit.Check(trained.GetModel()); err != nil {
		return agents.Invalid("%v", err)
	}
	return agents.CheckClassifier(site, trained.Classifier)
}

func (a *agent) Install(ctx context.Context, request *pb.InstallRequest) (*pb.InstallResponse, error) {
	if err := checkTrained(a.node.Site, request.Trained); err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("install", request.Trained.Classifier)); err != nil {
		return nil, err
	}
	name := request.Trained.Classifier.Ref.Name
	err := a.state.Change(ctx, func(tx state.Tx) error {
		if existing, err := own.Get(tx, name); err != nil {
			return err
		} else if existing != nil {
			return agents.Conflict("there is a classifier of that name already; retire it, or choose another")
		}
		return own.Put(tx, name, request.Trained)
	})
	if err != nil {
		return nil, err
	}
	return &pb.InstallResponse{}, a.register(ctx)
}

func (a *agent) findOwn(name string) (*pb.Trained, error) {
	trained, err := own.Get(a.state.Now(), name)
	if trained == nil && err == nil {
		return nil, agents.NoSuch()
	}
	return trained, err
}

func (a *agent) Retire(ctx context.Context, request *pb.RetireRequest) (*pb.RetireResponse, error) {
	trained, err := a.findOwn(request.Name)
	if err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("retire", trained.Classifier)); err != nil {
		return nil, err
	}
	if err := own.Delete(a.state.Now(), request.Name); err != nil {
		return nil, err
	}
	return &pb.RetireResponse{}, a.register(ctx)
}

func (a *agent) Copy(ctx context.Context, request *pb.CopyRequest) (*pb.CopyResponse, error) {
	trained, err := a.findOwn(request.Name)
	if err != nil {
		return nil, err
	}
	return pep.Release(ctx, a.guard, a.node.OnClassifier("copy", trained.Classifier), &pb.CopyResponse{Trained: trained})
}

func (a *agent) Run(ctx context.Context, request *pb.RunRequest) (*pb.RunResponse, error) {
	trained, err := a.findHeld(ctx, request)
	if err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("execute", trained.Classifier)); err != nil {
		return nil, err
	}
	if trained.Classifier.Build != request.Build {
		return nil, agents.Conflict("the classifier has been built again since it was listed")
	}
	fields := request.GetFeatures().GetFields()
	if referral := request.GetReferral(); referral != nil {
		if fields, err = a.collect(pep.AsSelf(ctx), referral); err != nil {
			return nil, err
		}
	}
	prediction, err := logit.Predict(trained.Model, fields)
	if err != nil {
		return nil, agents.Invalid("%v", err)
	}
	return &pb.RunResponse{Prediction: prediction}, nil
}

func (a *agent) findHeld(ctx context.Context, request *pb.RunRequest) (*pb.Trained, error) {
	if request.Classifier.GetSite() == a.node.Site {
		return a.findOwn(request.Classifier.Name)
	}
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Classifier)); err != nil {
		return nil, err
	}
	trained, err := copies.Get(a.state.Now(), a.node.ClassifierID(request.Classifier))
	if err == nil && (trained == nil || trained.Classifier.Build != request.Build) {
		a.wake.Soon()
		return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no copy of it here"))
	}
	return trained, err
}

// collect fetches another site's case, which is kept only for this call.
func (a *agent) collect(ctx context.Context, referral *pb.Referral) (map[string]string, error) {
	database, err := agents.Dial(ctx, a.node, referral.Site, agents.Database, rpc.NewDatabaseServiceClient)
	if err != nil {
		return nil, err
	}
	collected, err := database.CollectCase(ctx, &pb.CollectCaseRequest{Ticket: referral.Ticket})
	if connect.CodeOf(err) == connect.CodePermissionDenied {
		return nil, connect.NewError(connect.CodePermissionDenied, errors.New(referral.Site+" does not let this case go to "+a.node.Site))
	}
	return collected.GetRecord().GetFields(), err
}
