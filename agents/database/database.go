// Package database is the agent that holds a site's cases.
package database

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/agents/protocols"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	cases   state.Table[*pb.Case]               = "cases"
	secrets state.Table[*wrapperspb.BytesValue] = "secrets"
)

// atOnce is how many decisions one call asks for in parallel, so that the PDP can log them in one write.
const atOnce = 16

// Options are the site's choices.
type Options struct {
	// FieldsOut are the only fields that an anonymised case keeps. By default it keeps none.
	FieldsOut []string
}

type agent struct {
	node  *agents.Node
	state *state.File
	// Only lending can meet "discard_after_use", so it has a guard of its own.
	guard, lending *pep.Guard

	fieldsOut  []string
	key        []byte
	wake       agents.Wake
	newErrands atomic.Bool

	mu        sync.Mutex
	referrals map[string]referral
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node, options Options) (err error) {
	a := &agent{node: node, wake: agents.NewWake(), referrals: map[string]referral{}}
	for _, name := range options.FieldsOut {
		name = field.Name(name)
		if slices.Contains(identifiers, name) {
			return fmt.Errorf("the field %q identifies a patient, so it cannot be among those that an anonymised case keeps", name)
		}
		a.fieldsOut = append(a.fieldsOut, name)
	}
	protocol, err := protocols.Load()
	if err != nil {
		return err
	}
	if a.state, err = state.Open(node.Data, "database", node.Site, a.upgradeLoans); err != nil {
		return err
	}
	defer a.state.Close()
	if err := a.state.Change(ctx, a.loadKey); err != nil {
		return err
	}
	anonymise, review := pep.WithObligation("anonymise", a.anonymise), pep.WithEffect("review", a.noteForReview)
	a.guard = pep.New(node.PDP, anonymise, review)
	a.lending = pep.New(node.PDP, anonymise, review, pep.WithEffect("discard_after_use", acceptPromise))

	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_database_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewDatabaseServiceHandler(a, o) },
		More: []func(connect.HandlerOption) (string, http.Handler){
			func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewLoanServiceHandler(a, o) },
		},
		Round: a.round, Wake: a.wake,
		Roles: &lcc.Host{
			Protocol: protocol, ID: string(agents.Database), Roles: []string{"database_download", "database_update", "resource_manager"},
			Ways:    map[string]lcc.Way{"read": a.readInProtocol, "update": updating(a.update).InProtocol},
			Results: map[string]string{"getCaseRecordByID": "read"},
		},
	})
}

func (a *agent) round(ctx context.Context) error {
	return errors.Join(a.node.Register(ctx), a.runErrands(ctx))
}

func (a *agent) loadKey(tx state.Tx) error {
	kept, err := secrets.Get(tx, "pseudonyms")
	if kept != nil || err != nil {
		a.key = kept.GetValue()
		return err
	}
	a.key = make([]byte, 32)
	rand.Read(a.key)
	return secrets.Put(tx, "pseudonyms", wrapperspb.Bytes(a.key))
}

func (a *agent) find(id string) (*pb.Case, error) {
	stored, err := cases.Get(a.state.Now(), norm.NFC.String(id))
	if stored == nil && err == nil {
		return nil, agents.NoSuch()
	}
	return stored, err
}

// onCase describes an access. The attributes come from the stored case, never from the caller.
func onCase(operation string, stored *pb.Case, why access.Attributes) access.Request {
	attributes := access.Attributes{
		"visibility": agents.Visibility(stored.Public), "physician": stored.Physician, "validated": stored.Validated, "withdrawn": stored.Withdrawn,
	}
	if age, known := readAge(stored.Fields["age"]); known {
		attributes["age"] = age
	}
	return access.Request{Resource: access.Resource{Type: "case", ID: stored.Id, Attributes: attributes}, Operation: operation, Context: why}
}

func readAge(value string) (float64, bool) {
	age, ok := field.Number(value)
	return age, ok && age >= 0 && age < 150
}
