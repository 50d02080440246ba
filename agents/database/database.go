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
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/agents/protocols"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// atOnce is how many decisions one call asks for in parallel, so that the PDP can log them in one write.
const atOnce = 16

// Options are the site's choices.
type Options struct {
	// FieldsOut are the only fields that an anonymised case keeps. By default it keeps none.
	FieldsOut []string
	// FieldsHome are further fields that it keeps if the obligation says that it stays at this
	// site, as when the site trains on its own cases.
	FieldsHome []string
}

// Check refuses a field whose name says that it identifies a patient. That only catches a slip: an
// anonymised case drops every field that is not listed, whatever its name.
func (o Options) Check() error {
	for _, name := range slices.Concat(o.FieldsOut, o.FieldsHome) {
		if field.Identifies(name) {
			return fmt.Errorf("the field %q identifies a patient, so it cannot be among those that an anonymised case keeps; if it does not, import it under another name", field.Name(name))
		}
	}
	return nil
}

func fieldNames(headings []string) (names []string) {
	for _, heading := range headings {
		names = append(names, field.Name(heading))
	}
	return names
}

type agent struct {
	node  *agents.Node
	state *state.File
	// Only lending can meet "discard_after_use", so it has a guard of its own.
	guard, lending *pep.Guard

	fieldsOut, fieldsHome []string
	key                   []byte
	newErrands            atomic.Bool
	wake                  agents.Wake

	mu        sync.Mutex
	referrals map[string]referral
}

// Run serves until ctx ends.
func Run(ctx context.Context, node *agents.Node, options Options) (err error) {
	if err := options.Check(); err != nil {
		return err
	}
	a := &agent{node: node, fieldsOut: fieldNames(options.FieldsOut), fieldsHome: fieldNames(options.FieldsHome), wake: agents.NewWake(), referrals: map[string]referral{}}
	protocol, err := protocols.Load()
	if err != nil {
		return err
	}
	if a.state, err = state.Open(node.Data, "database", node.Site, a.upgradeTo2); err != nil {
		return err
	}
	defer a.state.Close()
	if err := a.state.Change(ctx, a.loadKey); err != nil {
		return err
	}
	anonymise, review := pep.WithObligation("anonymise", a.anonymise), pep.WithEffect("review", a.noteForReview)
	a.guard = pep.New(node.PDP, anonymise, review, pep.WithCursorKey(a.key))
	a.lending = pep.New(node.PDP, anonymise, review, pep.WithEffect("discard_after_use", acceptPromise))

	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_database_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewDatabaseServiceHandler(a, o) },
		More: []func(connect.HandlerOption) (string, http.Handler){
			func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewCaseServiceHandler(a, o) },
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

func (a *agent) upgradeTo2(tx state.Tx) error {
	if err := a.addIndex(tx); err != nil {
		return err
	}
	return a.upgradeLoans(tx)
}

func (a *agent) round(ctx context.Context) error {
	return errors.Join(a.node.Register(ctx), a.endOverdueGrants(ctx), a.runErrands(ctx))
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
