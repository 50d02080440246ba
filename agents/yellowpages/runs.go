package yellowpages

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"

	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	// runs has an entry for each case, clinician and classifier that have met. None of it leaves the site.
	runs    state.Table[*pb.StoredRun]          = "runs"
	secrets state.Table[*wrapperspb.BytesValue] = "secrets"
)

// caseKey begins the key of each of a case's runs. It is a keyed hash, so that the file holds no case's id.
func (a *agent) caseKey(on *pb.CaseRef) string {
	keyed := hmac.New(sha256.New, a.key)
	fmt.Fprintf(keyed, "%q %q", on.GetSite(), norm.NFC.String(on.GetId()))
	return fmt.Sprintf("%x ", keyed.Sum(nil)[:16])
}

func (a *agent) runKey(clinician string, on *pb.CaseRef, tally string) string {
	return a.caseKey(on) + fmt.Sprintf("%q %q", clinician, tally)
}

// loadKey makes the key on first use, and then also hashes the ids in runs that were stored without one.
func (a *agent) loadKey(tx state.Tx) error {
	kept, err := secrets.Get(tx, "runs")
	if kept != nil || err != nil {
		a.key = kept.GetValue()
		return err
	}
	a.key = []byte(rand.Text())
	plainKeys, err := runs.Keys(tx, "")
	if err != nil {
		return err
	}
	for _, plain := range plainKeys {
		var clinician, tally string
		on := new(pb.CaseRef)
		if _, err := fmt.Sscanf(plain, "%q %q %q %q", &clinician, &on.Site, &on.Id, &tally); err != nil {
			return fmt.Errorf("one of the stored runs is damaged: %w", err)
		}
		run, err := runs.Get(tx, plain)
		if err != nil {
			return err
		}
		if err := errors.Join(runs.Delete(tx, plain), runs.Put(tx, a.runKey(clinician, on, tally), run)); err != nil {
			return err
		}
	}
	return secrets.Put(tx, "runs", wrapperspb.Bytes(a.key))
}

func (a *agent) RecordRun(ctx context.Context, request *pb.RecordRunRequest) (*pb.RecordRunResponse, error) {
	if err := a.guard.Enforce(ctx, onPage("record_run", a.node.Site)); err != nil {
		return nil, err
	}
	return &pb.RecordRunResponse{}, a.state.Change(ctx, func(tx state.Tx) error {
		for _, classifier := range request.Classifiers {
			key := a.runKey(request.Clinician, request.Case, tallyKey(classifier))
			run, err := runs.Get(tx, key)
			if err == nil && run == nil {
				err = runs.Put(tx, key, new(pb.StoredRun))
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// ForgetCase leaves the tallies as they are, since they name no case.
func (a *agent) ForgetCase(ctx context.Context, request *pb.ForgetCaseRequest) (*pb.ForgetCaseResponse, error) {
	peer, _ := pep.PeerFromContext(ctx)
	if err := a.guard.Enforce(ctx, onPage("forget_case", peer.Site)); err != nil {
		return nil, err
	}
	return &pb.ForgetCaseResponse{}, a.state.Change(ctx, func(tx state.Tx) error {
		keys, err := runs.Keys(tx, a.caseKey(&pb.CaseRef{Site: peer.Site, Id: request.Id}))
		for _, key := range keys {
			err = errors.Join(err, runs.Delete(tx, key))
		}
		return err
	})
}
