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

var (
	errStale  = agents.Conflict("a case that it was trained on has been withdrawn or restricted, so it must be built again")
	errNoCopy = connect.NewError(connect.CodeNotFound, errors.New("there is no copy of it here"))
)

type agent struct {
	node  *agents.Node
	guard *pep.Guard
	state *state.File
	// registering keeps an older catalogue from overtaking a newer.
	registering sync.Mutex
	wake        agents.Wake
	// reviewed is closed once the lenders have been tried, for what they recalled while this agent was down.
	reviewed chan struct{}
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node) (err error) {
	a := &agent{node: node, guard: pep.New(node.PDP), wake: agents.NewWake(), reviewed: make(chan struct{})}
	if a.state, err = state.Open(node.Data, "classifier", node.Site, upgrade); err != nil {
		return err
	}
	defer a.state.Close()
	markReviewed := sync.OnceFunc(func() { close(a.reviewed) })
	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_classifier_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewClassifierServiceHandler(a, o) },
		More: []func(connect.HandlerOption) (string, http.Handler){
			func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewRecallServiceHandler(a, o) },
		},
		Round: func(ctx context.Context) error {
			unreviewed := a.review(ctx, "")
			markReviewed()
			if err := a.register(ctx); err != nil {
				return err
			}
			return errors.Join(unreviewed, a.keepCopies(ctx))
		},
		Wake: a.wake,
	})
}

// upgrade takes the exact figures of their cases out of classifiers that were stored with them.
func upgrade(tx state.Tx) error {
	for _, table := range []state.Table[*pb.Trained]{own, copies} {
		ids, err := table.Keys(tx, "")
		if err != nil {
			return err
		}
		for _, id := range ids {
			trained, err := table.Get(tx, id)
			if err != nil {
				return err
			}
			upgradeTrained(trained)
			if err := table.Put(tx, id, trained); err != nil {
				return err
			}
		}
	}
	return nil
}

func upgradeTrained(trained *pb.Trained) {
	if agents.Upgrade(trained.Classifier) {
		logit.Blur(trained.Model)
	}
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
	upgradeTrained(request.Trained)
	c := request.Trained.Classifier
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("install", c)); err != nil {
		return nil, err
	}
	// A lender that cannot be asked now is asked in the next round.
	defer a.wake.Soon()
	if verdicts, _ := a.askLenders(ctx, []*pb.Classifier{c}, ""); verdicts[0].recalled() {
		return nil, agents.Conflict("a case was withdrawn or restricted during the training; build it again")
	}
	err := a.state.Change(ctx, func(tx state.Tx) error {
		existing, err := own.Get(tx, c.Ref.Name)
		if err != nil {
			return err
		}
		if existing != nil && !existing.Classifier.Stale {
			return agents.Conflict("there is a classifier of that name already; retire it, or choose another")
		}
		return own.Put(tx, c.Ref.Name, request.Trained)
	})
	if err != nil {
		return nil, err
	}
	return &pb.InstallResponse{}, a.register(ctx)
}

// admit returns one of this site's classifiers, if the policy allows the operation on it.
func (a *agent) admit(ctx context.Context, operation, name string) (*pb.Trained, error) {
	trained, err := own.Get(a.state.Now(), name)
	if err != nil {
		return nil, err
	}
	if trained == nil {
		return nil, a.node.RefuseMissingClassifier(ctx, a.guard, operation, &pb.ClassifierRef{Site: a.node.Site, Name: name})
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier(operation, trained.Classifier)); err != nil {
		return nil, err
	}
	return trained, nil
}

func (a *agent) Retire(ctx context.Context, request *pb.RetireRequest) (*pb.RetireResponse, error) {
	if _, err := a.admit(ctx, "retire", request.Name); err != nil {
		return nil, err
	}
	if err := own.Delete(a.state.Now(), request.Name); err != nil {
		return nil, err
	}
	return &pb.RetireResponse{}, a.register(ctx)
}

func (a *agent) Run(ctx context.Context, request *pb.RunRequest) (*pb.RunResponse, error) {
	select {
	case <-a.reviewed:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	trained, err := a.admitRun(ctx, request)
	if err != nil {
		return nil, err
	}
	if trained.Classifier.Stale {
		return nil, errStale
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

// admitRun returns the classifier or the copy that the caller may run.
func (a *agent) admitRun(ctx context.Context, request *pb.RunRequest) (*pb.Trained, error) {
	if request.Classifier.GetSite() == a.node.Site {
		return a.admit(ctx, "execute", request.Classifier.Name)
	}
	// A visitor cannot be shown to the maker from here, so for them there are no copies.
	if subject, _ := pep.SubjectFromContext(ctx); subject.Organisation != a.node.Site {
		return nil, a.node.RefuseMissingClassifier(ctx, a.guard, "execute", request.Classifier)
	}
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Classifier)); err != nil {
		return nil, err
	}
	trained, err := copies.Get(a.state.Now(), a.node.ClassifierID(request.Classifier))
	if err != nil {
		return nil, err
	}
	if trained == nil || trained.Classifier.Build != request.Build {
		a.wake.Soon()
		return nil, errNoCopy
	}
	if err := a.guard.Enforce(ctx, a.node.OnClassifier("execute", trained.Classifier)); err != nil {
		return nil, err
	}
	return trained, a.askMaker(ctx, trained.Classifier)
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
