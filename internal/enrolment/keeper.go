package enrolment

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/store"
)

// kindAuthority is the sealed keyring in the stored state, by its lineage. So a site
// that has lost its first authority can start afresh.
const kindAuthority = "authority"

// Keeper rotates the embedded authority, in step with the other replicas.
type Keeper struct {
	Site      *site.Site
	Authority *identity.Authority
	Schedule  identity.Schedule
	Log       *slog.Logger

	uncopied atomic.Bool
}

// Start takes up what happened while this replica was away.
func (k *Keeper) Start(ctx context.Context) error {
	if err := k.advance(ctx, "", k.Schedule); err != nil {
		return err
	}
	state, err := k.Site.State(ctx)
	if err == nil && len(state.Names(kindAuthority)) > 1 {
		k.Log.Warn("this store has also been used with another authority; all replicas need copies of one DATA/identity")
	}
	return err
}

// Run keeps to the schedule until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	ticks, failing := time.Tick(min(time.Second, k.Schedule.Notice/8)), false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		err := k.advance(ctx, "", k.Schedule)
		if err != nil && !failing && ctx.Err() == nil {
			k.Log.Error("cannot follow the authority's rotation", "why", err)
		}
		failing = err != nil
	}
}

var errNothingDue = errors.New("nothing is due")

// advance stores and audits whatever steps are due, and then puts the stored keyring in force.
func (k *Keeper) advance(ctx context.Context, caller string, schedule identity.Schedule) error {
	var shared []byte
	var steps []string
	plan := func(state *store.State) (next []byte, err error) {
		shared = nil
		if _, err := state.Get(kindAuthority, k.Authority.Lineage(), &shared); err != nil {
			return nil, err
		} else if next, steps, err = k.Authority.Advance(shared, schedule); err == nil && next == nil {
			err = errNothingDue
		}
		return next, err
	}
	// Nearly always nothing is due, which takes no lock to find out.
	state, err := k.Site.State(ctx)
	if err == nil {
		_, err = plan(state)
	}
	if err == nil {
		err = k.Site.Change(ctx, func(draft *store.State) (act site.Act, err error) {
			next, err := plan(draft)
			if err != nil {
				return act, err
			}
			if shared = next; len(steps) > 0 {
				act = site.Act{Kind: audit.KindAuthorityRotated, Caller: caller, Name: k.Authority.TrustDomain().IDString(), Detail: strings.Join(steps, "; ")}
			}
			return act, draft.Put(kindAuthority, k.Authority.Lineage(), shared)
		})
	}
	if err != nil && err != errNothingDue {
		return err
	}
	for _, step := range steps {
		k.Log.Info("the authority is rotating", "step", step)
	}
	return k.adopt(shared)
}

func (k *Keeper) adopt(shared []byte) error {
	err := k.Authority.Adopt(shared)
	uncopied := errors.Is(err, identity.ErrNotCopied)
	if before := k.uncopied.Swap(uncopied); !uncopied {
		return err
	} else if !before {
		k.Log.Warn("commands that take --data will not follow a rotation", "why", err)
	}
	return nil
}
