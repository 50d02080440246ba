package database

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func (a *agent) ListAccesses(ctx context.Context, request *pb.ListAccessesRequest) (*pb.ListAccessesResponse, error) {
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	history, err := a.guard.ListAccesses(ctx, onCase("", stored, nil).Resource)
	if err := refuseStandIn(stored, err); err != nil {
		return nil, err
	}
	reply := &pb.ListAccessesResponse{Incomplete: history.Incomplete}
	newest := map[occasion]*pb.Access{}
	for _, logged := range history.Accesses {
		// That read only told the database what an update might change, and released nothing.
		if logged.Request.Context["part_of"] == "update" {
			continue
		}
		o := a.occasionOf(logged)
		if newest[o] == nil {
			newest[o] = &pb.Access{
				Time: timestamppb.New(logged.Time), Subject: o.subject, Organisation: o.organisation, Operation: o.operation, Purpose: o.purpose,
				Justification: o.justification, Allowed: o.allowed, Emergency: o.emergency, Lent: o.lent, InList: o.inList, Form: o.form,
			}
			reply.Accesses = append(reply.Accesses, newest[o])
		}
		newest[o].Times++
	}
	return reply, nil
}

// occasion is all that an access has in common with its repeats.
type occasion struct {
	day, subject, organisation        string
	operation, purpose, justification string
	allowed, emergency, lent, inList  bool
	form                              pb.Form
}

func (a *agent) occasionOf(logged pep.Access) occasion {
	asked, decision := logged.Request, logged.Decision
	o := occasion{
		day: logged.Time.UTC().Format(time.DateOnly), subject: asked.Subject.ID, organisation: cmp.Or(asked.Subject.Organisation, a.node.Site),
		operation: asked.Operation, allowed: decision.Allowed, emergency: logged.Emergency, lent: decision.Grant != "", inList: asked.Context["part_of"] == "list",
	}
	o.purpose, _ = asked.Context["purpose"].(string)
	if o.operation == "read" {
		// The desk states the usual purpose, and the other agents leave it out.
		o.purpose = cmp.Or(o.purpose, "diagnosis")
	}
	o.justification, _ = asked.Context["justification"].(string)
	for _, obligation := range decision.Obligations {
		if obligation.Action == "anonymise" {
			form, _ := obligation.Parameters.Map()["form"].(string)
			o.form = max(o.form, forms[form])
		}
	}
	return o
}
