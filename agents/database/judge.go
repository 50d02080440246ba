package database

import (
	"context"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// standIn is a private case that does not exist. Every stored case has a site, and it has none.
func standIn(id string) *pb.Case {
	return &pb.Case{Id: text.Shorten(id, 2*maxIDBytes)}
}

func isStandIn(record *pb.Case) bool { return record.Site == "" }

// onCase describes an access. The attributes come from the stored case, never from the caller.
func onCase(operation string, stored *pb.Case, why access.Attributes) access.Request {
	attributes := access.Attributes{
		"visibility": agents.Visibility(stored.Public), "physician": stored.Physician, "validated": stored.Validated, "withdrawn": stored.Withdrawn,
	}
	if age, known := readAge(stored.Fields["age"]); known {
		attributes["age"] = age
	}
	if isStandIn(stored) {
		attributes["missing"] = true
	}
	return access.Request{Resource: access.Resource{Type: "case", ID: stored.Id, Attributes: attributes}, Operation: operation, Context: why}
}

func readAge(value string) (float64, bool) {
	age, ok := field.Number(value)
	return age, ok && age >= 0 && age < 150
}

// refuseStandIn returns the outcome of a decision on a case. A stand-in is refused, whatever the policy has said.
func refuseStandIn(record *pb.Case, outcome error) error {
	if isStandIn(record) {
		return agents.Missing(outcome)
	}
	return outcome
}

// enforce returns nil if the caller may do an operation to a case.
func (a *agent) enforce(ctx context.Context, operation string, stored *pb.Case, why access.Attributes) error {
	return refuseStandIn(stored, a.guard.Enforce(ctx, onCase(operation, stored, why)))
}

// release returns a case as the caller may read it. Every case that leaves the agent goes through it, or through a page of a list.
func release(ctx context.Context, guard *pep.Guard, stored *pb.Case, why access.Attributes) (*pb.Case, error) {
	released, err := pep.Release(ctx, guard, onCase("read", stored, why), stored)
	if err := refuseStandIn(stored, err); err != nil {
		return nil, err
	}
	return released, nil
}
