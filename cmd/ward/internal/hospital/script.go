package hospital

// This file is for a program that plays a network's admins and people: the demo, and the tests.

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Password is that of everyone whom [Hospital.SignIn] signs in.
const Password = "made-up patients"

// Admit has this site trust another, as their admins would after comparing fingerprints.
func (h *Hospital) Admit(ctx context.Context, other *Hospital, facts Facts) error {
	theirs, err := other.Own(ctx)
	if err != nil {
		return err
	}
	_, err = h.trust.AddSite(ctx, &wardv1.AddSiteRequest{Id: other.Site, Url: other.Address(), Fingerprint: theirs.GetFingerprint(), Facts: facts})
	return err
}

// Remove ends that trust.
func (h *Hospital) Remove(ctx context.Context, other string) error {
	_, err := h.trust.RemoveSite(ctx, &wardv1.RemoveSiteRequest{Id: other})
	return err
}

// SignIn gives one of the site's people the [Password], and signs them in at the desk.
func (h *Hospital) SignIn(ctx context.Context, name string) (context.Context, error) {
	if err := passwords.Set(ctx, passwords.In(h.Data), name+"@"+h.Site, Password); err != nil {
		return nil, err
	}
	session, err := h.DeskNode.PDP.SignIn(ctx, name, Password)
	if err != nil {
		return nil, err
	}
	return h.DeskNode.PDP.ActFor(ctx, session.Token)
}

// Decisions reads those that a filter picks from the site's audit log, oldest first.
func (h *Hospital) Decisions(ctx context.Context, filter audit.Filter) ([]*audit.Record, error) {
	filter.Kinds = []audit.Kind{audit.KindDecision}
	return store.Records(ctx, store.Location{Data: h.Data}, filter)
}

// VerifyLog is "ward audit verify".
func (h *Hospital) VerifyLog(ctx context.Context) (*audit.Report, error) {
	log, err := store.OpenReader(ctx, store.Location{Data: h.Data})
	if err != nil {
		return nil, err
	}
	defer log.Close()
	keys, err := log.Keys(ctx)
	if err != nil {
		return nil, err
	}
	return audit.Verify(ctx, log, keys, nil)
}

// AwaitNode waits until this site's Yellow Pages list all of a site's agents where they are now.
func (h *Hospital) AwaitNode(ctx context.Context, of *Hospital) error {
	return Await(ctx, fmt.Sprintf("%s to list the agents of %s", h.Site, of.Site), func() (bool, error) { return h.lists(ctx, of) })
}

// AwaitClassifier waits until they list that very classifier.
func (h *Hospital) AwaitClassifier(ctx context.Context, built *pb.Classifier) error {
	return Await(ctx, fmt.Sprintf("%s to list %s", h.Site, built.Ref.Name), func() (bool, error) {
		listings, err := h.Desk.Find(pep.AsSelf(ctx), built.Question)
		return agents.Listed(listings, built.Ref).GetClassifier().GetBuild() == built.Build, err
	})
}
