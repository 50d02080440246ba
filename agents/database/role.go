package database

import (
	"context"
	"errors"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// CheckRole asks the PDP whether the caller may play a function role on a case, whose attributes
// only this agent has. It meets no obligation, since each access is judged again when it is made.
func (a *agent) CheckRole(ctx context.Context, request *pb.CheckRoleRequest) (*pb.CheckRoleResponse, error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Database)); err != nil {
		return nil, err
	}
	subject, _ := pep.SubjectFromContext(ctx)
	classifiers, err := a.describeClassifiers(ctx, subject, request)
	if err != nil {
		return nil, err
	}
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	decision, err := a.node.PDP.CheckRole(ctx, access.RoleRequest{
		Subject: subject, FunctionRole: request.Role, Resources: append([]access.Resource{onCase("", stored, nil).Resource}, classifiers...),
	})
	if err != nil {
		return nil, err
	}
	if err := roleRefusal(decision, stored); err != nil {
		return nil, err
	}
	return &pb.CheckRoleResponse{}, a.noteClassifying(ctx, stored.Id, subject.Organisation)
}

// roleRefusal returns nil if a role is allowed on a case that exists.
func roleRefusal(decision access.RoleDecision, stored *pb.Case) error {
	denied := decision.Denied()
	switch {
	case len(denied) > 0 && denied[0].Resource.Type != "case":
		return &pep.Refusal{Decision: denied[0].Decision, Denied: denied}
	case len(denied) > 0:
		return refuseStandIn(stored, &pep.Refusal{Decision: denied[0].Decision, Denied: denied})
	case !decision.Allowed:
		return &pep.Refusal{Cause: errors.New(decision.Error)}
	}
	return refuseStandIn(stored, nil)
}

func (a *agent) describeClassifiers(ctx context.Context, subject access.Subject, request *pb.CheckRoleRequest) (resources []access.Resource, err error) {
	if subject.Organisation != a.node.Site {
		// A visitor's token is not this agent's to pass on, and their runs are listed at home.
		ctx = pep.AsSelf(ctx)
	}
	found, err := a.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{Case: &pb.CaseRef{Site: a.node.Site, Id: request.Id}, Only: request.Classifiers})
	if err != nil {
		return nil, err
	}
	for _, ref := range request.Classifiers {
		listing := agents.Listed(found.Listings, ref)
		if listing == nil {
			return nil, agents.NoSuch()
		}
		// The role confirms the diagnosis before it rates, so having run it is enough here.
		var raters []string
		if listing.HasRun {
			raters = []string{subject.ID}
		}
		resources = append(resources, a.node.OnClassifier("", listing.Classifier, raters...).Resource)
	}
	return resources, nil
}
