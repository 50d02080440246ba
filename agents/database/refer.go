package database

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	referralLifetime = time.Minute
	maxReferrals     = 10_000
)

// referral is a case that another site's classifier is to run on. That agent comes
// for it, so that this site's policy judges the one who really gets it.
type referral struct {
	id, by, to string
	// form is the one in which its referrer may read it.
	form pb.Form
	ends time.Time
}

func (a *agent) ReferCase(ctx context.Context, request *pb.ReferCaseRequest) (*pb.ReferCaseResponse, error) {
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	if err := a.enforce(ctx, "refer", stored, access.Attributes{"referred_to": request.Site}); err != nil {
		return nil, err
	}
	read, err := release(ctx, a.guard, stored, nil)
	if err != nil {
		return nil, err
	}
	referrer, _ := pep.SubjectFromContext(ctx)
	ticket, now := rand.Text(), time.Now()

	a.mu.Lock()
	defer a.mu.Unlock()
	maps.DeleteFunc(a.referrals, func(_ string, r referral) bool { return now.After(r.ends) })
	if len(a.referrals) >= maxReferrals || len(request.Site) > 255 {
		return nil, connect.NewError(connect.CodeResourceExhausted, errors.New("too many referrals are open, or the site's name is too long"))
	}
	a.referrals[ticket] = referral{stored.Id, referrer.ID, request.Site, read.Form, now.Add(referralLifetime)}
	return &pb.ReferCaseResponse{Referral: &pb.Referral{Site: a.node.Site, Ticket: ticket}}, nil
}

func (a *agent) CollectCase(ctx context.Context, request *pb.CollectCaseRequest) (*pb.CollectCaseResponse, error) {
	a.mu.Lock()
	referred := a.referrals[request.Ticket]
	delete(a.referrals, request.Ticket)
	a.mu.Unlock()
	if time.Now().After(referred.ends) {
		// No case's id has a slash.
		referred = referral{id: "referral/unknown"}
	}
	stored, err := a.lookUp(referred.id)
	if err != nil {
		return nil, err
	}
	released, err := release(ctx, a.guard, stored, access.Attributes{"referred_by": referred.by, "referred_to": referred.to})
	if err != nil {
		return nil, err
	}
	return &pb.CollectCaseResponse{Record: a.inForm(referred.form, released)}, nil
}
