package database

import (
	"context"
	"errors"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// physicians remembers, for one call, which cases each physician may update.
type physicians map[string]sqlfilter.Clause

// isStranded reports whether the policy would not let a case's own physician update it, as when
// the name is mistyped or the person has left. It asks for a filter, since the record of a decision
// would say that the physician had asked for the case.
func (a *agent) isStranded(ctx context.Context, known physicians, record *pb.Case) (bool, error) {
	theirs, asked := known[record.Physician]
	if !asked {
		physician := access.Subject{ID: record.Physician, Organisation: a.node.Site}
		// A verified subject's attributes are the facts about its site.
		if caller, _ := pep.SubjectFromContext(ctx); caller.Organisation == a.node.Site {
			physician.Attributes = caller.Attributes
		}
		var err error
		theirs, err = clauseOf(a.guard.Filter(pep.AsSelf(ctx), access.Request{Subject: physician, Resource: access.Resource{Type: "case"}, Operation: "update"}))
		if errors.Is(err, pep.ErrDenied) {
			return true, nil
		}
		if err != nil {
			return false, err
		}
		known[record.Physician] = theirs
	}
	admitted, err := a.admits(theirs, record)
	return !admitted, err
}

// checkPhysician refuses to give a case to someone with whom it would be stranded.
func (a *agent) checkPhysician(ctx context.Context, known physicians, record *pb.Case) error {
	stranded, err := a.isStranded(ctx, known, record)
	if err != nil || !stranded {
		return err
	}
	return agents.Invalid("%s cannot be the physician of case %s, since the policy would not let them update it: check the spelling, and that they are a clinician here",
		text.Quote(record.Physician), text.Quote(record.Id))
}

// mayReassign asks whether the caller, who may not update a case, may still give it another physician.
func (a *agent) mayReassign(ctx context.Context, stored *pb.Case) (bool, error) {
	stranded, err := a.isStranded(ctx, physicians{}, stored)
	if err != nil {
		return false, err
	}
	request := onCase("reassign", stored, nil)
	request.Resource.Attributes["stranded"] = stranded
	err = refuseStandIn(stored, a.guard.Enforce(ctx, request))
	if errors.Is(err, pep.ErrDenied) {
		return false, nil
	}
	return err == nil, err
}
