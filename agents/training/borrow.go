package training

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	loanTimeout  = 5 * time.Minute
	maxLoanSize  = 16 << 20
	maxLoanCases = 20_000
)

// loan is what one site has lent.
type loan struct {
	cases []*pb.Case
	// contents are the lender's word, since the cases come anonymised.
	contents *pb.Contents
}

// describe adds a site's loan to the description of a classifier. A lender speaks only for itself.
func (l loan) describe(c *pb.Classifier, site string) {
	c.Cases[site] = agents.Band(len(l.cases))
	if len(l.contents.PrivateFrom) > 0 {
		c.Contents.PrivateFrom = append(c.Contents.PrivateFrom, site)
	}
	if len(l.contents.ChildrenFrom) > 0 {
		c.Contents.ChildrenFrom = append(c.Contents.ChildrenFrom, site)
	}
}

// homeFields returns the fields that were lent only because the training is at the lender's own site.
func (l loan) homeFields() map[string]bool {
	names := map[string]bool{}
	for _, record := range l.cases {
		for _, name := range record.HomeFields {
			names[name] = true
		}
	}
	return names
}

// borrowAll returns what each site lends, and for each site that fails the reason.
// Only this site's failure is an error, and only if the classifier is not global.
func (a *agent) borrowAll(ctx context.Context, c *pb.Classifier, request *pb.BuildRequest, report reporter) (loans map[string]loan, absent map[string]string, err error) {
	listed, err := a.node.Directory().ListNodes(pep.AsSelf(ctx), &pb.ListNodesRequest{})
	if err != nil {
		return nil, nil, err
	}
	for _, site := range request.Without {
		if !slices.ContainsFunc(listed.Nodes, func(node *pb.Node) bool { return node.Site == site }) {
			return nil, nil, agents.Invalid("there is no site %q to leave out", site)
		}
	}
	named := &pb.Classifier{Ref: &pb.ClassifierRef{Site: c.Ref.Site}, Build: c.Build, Scope: c.Scope, Public: c.Public}
	if c.Public {
		named.Ref.Name = c.Ref.Name
	}
	loans, absent = map[string]loan{}, map[string]string{}
	var mu sync.Mutex
	var borrowing sync.WaitGroup
	for _, node := range listed.Nodes {
		home := node.Site == a.node.Site
		if !home && c.Scope == pb.Scope_SCOPE_LOCAL || slices.Contains(request.Without, node.Site) {
			continue
		}
		mu.Lock()
		report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_ASKING, Site: node.Site})
		mu.Unlock()
		borrowing.Go(func() {
			lent, failure := a.borrow(ctx, node.Site, &pb.LendCasesRequest{
				Question: c.Question, Classifier: named, WillDiscard: true,
				PublicOnly: !home || c.Scope == pb.Scope_SCOPE_GLOBAL, AdultsOnly: request.AdultsOnly,
			})
			mu.Lock()
			defer mu.Unlock()
			if failure == nil {
				loans[node.Site] = lent
				report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_LENT, Site: node.Site, Cases: agents.Band(len(lent.cases))})
				return
			}
			absent[node.Site] = agents.Reason(failure)
			report(&pb.BuildStep{Stage: pb.BuildStage_BUILD_STAGE_ABSENT, Site: node.Site, Reason: absent[node.Site]})
			if home && c.Scope != pb.Scope_SCOPE_GLOBAL {
				err = failure
			}
		})
	}
	borrowing.Wait()
	return loans, absent, err
}

func (a *agent) borrow(ctx context.Context, site string, request *pb.LendCasesRequest) (lent loan, err error) {
	ctx, cancel := context.WithTimeout(ctx, loanTimeout)
	defer cancel()
	database, err := agents.Dial(ctx, a.node, site, agents.Database, rpc.NewDatabaseServiceClient)
	if err != nil {
		return loan{}, err
	}
	stream, err := database.LendCases(ctx, request)
	if err != nil {
		return loan{}, err
	}
	defer stream.Close()
	for size := 0; stream.Receive(); {
		if contents := stream.Msg().Contents; contents != nil {
			lent.contents = contents
			return lent, nil
		}
		record := stream.Msg().Record
		size += proto.Size(record)
		if size > maxLoanSize || len(lent.cases) == maxLoanCases || record.GetFields()[request.Question] == "" {
			cancel()
			return loan{}, errors.New("it sent more than 16 MiB or 20,000 cases, or a case with no answer")
		}
		lent.cases = append(lent.cases, record)
	}
	return loan{}, cmp.Or(stream.Err(), errors.New("its database keeps no record of loans, and must be upgraded"))
}
