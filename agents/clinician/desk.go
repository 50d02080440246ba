// Package clinician is the agent at a clinician's desk, the paper's GUI agent.
//
// Each method takes the context of a person who has signed in, from
// [pep.Client.ActFor]. It holds no record and makes no decision: the agents that it
// calls judge that person. [agents.Reason] words an error for them.
package clinician

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/agents/protocols"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// Desk names a case as ID at this site and SITE/ID elsewhere, and a classifier likewise.
type Desk struct {
	node     *agents.Node
	protocol *lcc.Protocol
}

// New returns the desk of a node, which needs no listener.
func New(node *agents.Node) (*Desk, error) {
	protocol, err := protocols.Load()
	return &Desk{node, protocol}, err
}

func (d *Desk) split(name string) (site, id string) {
	if site, id, away := strings.Cut(name, "/"); away {
		return site, id
	}
	return d.node.Site, name
}

func (d *Desk) caseRef(name string) *pb.CaseRef {
	site, id := d.split(name)
	return &pb.CaseRef{Site: site, Id: id}
}

func (d *Desk) classifierRef(name string) *pb.ClassifierRef {
	site, id := d.split(name)
	return &pb.ClassifierRef{Site: site, Name: id}
}

func (d *Desk) database(ctx context.Context, site string) (rpc.DatabaseServiceClient, error) {
	return agents.Dial(ctx, d.node, site, agents.Database, rpc.NewDatabaseServiceClient)
}

// Nodes lists the network's sites and their agents.
func (d *Desk) Nodes(ctx context.Context) ([]*pb.Node, error) {
	listed, err := d.node.Directory().ListNodes(ctx, &pb.ListNodesRequest{})
	return listed.GetNodes(), err
}

// Find lists the classifiers for a question, or for "" all of them.
func (d *Desk) Find(ctx context.Context, question string) ([]*pb.Listing, error) {
	found, err := d.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{Question: field.Name(question)})
	return found.GetListings(), err
}

// Update changes the case that the request's id names.
func (d *Desk) Update(ctx context.Context, request *pb.UpdateCaseRequest) error {
	site, id := d.split(request.Id)
	database, err := d.database(ctx, site)
	if err == nil {
		_, err = database.UpdateCase(ctx, &pb.UpdateCaseRequest{
			Id: id, Fields: request.Fields, Validated: request.Validated, Public: request.Public, Physician: request.Physician,
		})
	}
	return err
}

// Withdraw erases a case.
func (d *Desk) Withdraw(ctx context.Context, name string) error {
	site, id := d.split(name)
	database, err := d.database(ctx, site)
	if err == nil {
		_, err = database.WithdrawCase(ctx, &pb.WithdrawCaseRequest{Id: id})
	}
	return err
}

// Train has this site build a classifier.
func (d *Desk) Train(ctx context.Context, request *pb.BuildRequest) (*pb.BuildResponse, error) {
	training, err := agents.Dial(ctx, d.node, d.node.Site, agents.Training, rpc.NewTrainingServiceClient)
	if err != nil {
		return nil, err
	}
	return training.Build(ctx, request)
}

// Retire removes a classifier.
func (d *Desk) Retire(ctx context.Context, name string) error {
	site, id := d.split(name)
	holder, err := agents.Dial(ctx, d.node, site, agents.Classifier, rpc.NewClassifierServiceClient)
	if err == nil {
		_, err = holder.Retire(ctx, &pb.RetireRequest{Name: id})
	}
	return err
}

// Scores are ratings from 1 to 5, by classifier.
type Scores map[string]uint32

func (d *Desk) ratings(name string, scores Scores) *pb.RateRequest {
	request := &pb.RateRequest{Case: d.caseRef(name)}
	for classifier, score := range scores {
		request.Ratings = append(request.Ratings, &pb.Rating{Classifier: d.classifierRef(classifier), Score: score})
	}
	slices.SortFunc(request.Ratings, func(a, b *pb.Rating) int {
		return cmp.Or(cmp.Compare(a.Classifier.Site, b.Classifier.Site), cmp.Compare(a.Classifier.Name, b.Classifier.Name))
	})
	return request
}

// Rate scores classifiers on a case whose diagnosis is recorded.
func (d *Desk) Rate(ctx context.Context, name string, scores Scores) error {
	_, err := d.node.Directory().Rate(ctx, d.ratings(name, scores))
	return err
}
