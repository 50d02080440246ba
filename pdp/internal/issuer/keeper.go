package issuer

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/site"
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

// plan is the keyring that should be in force.
type plan struct {
	shared []byte
	// stored is false if shared has yet to be stored. Steps then says how it came about.
	stored bool
	steps  []string
}

func (k *Keeper) plan(state *store.State, schedule identity.Schedule) (plan, error) {
	var shared []byte
	if _, err := state.Get(kindAuthority, k.Authority.Lineage(), &shared); err != nil {
		return plan{}, err
	}
	next, steps, err := k.Authority.Advance(shared, schedule)
	if next == nil {
		return plan{shared, true, nil}, err
	}
	return plan{next, false, steps}, err
}

// advance stores and audits whatever steps are due, and then puts the stored keyring in force.
func (k *Keeper) advance(ctx context.Context, caller string, schedule identity.Schedule) error {
	// Nearly always nothing is due, which takes no lock to find out.
	state, err := k.Site.State(ctx)
	if err != nil {
		return err
	}
	p, err := k.plan(state, schedule)
	if err == nil && !p.stored {
		err = k.Site.Change(ctx, func(draft *store.State) (act site.Act, err error) {
			if p, err = k.plan(draft, schedule); err != nil {
				return act, err
			} else if p.stored {
				return act, errNothingDue
			}
			if len(p.steps) > 0 {
				act = site.Act{Kind: audit.KindAuthorityRotated, Caller: caller, Name: k.Authority.TrustDomain().IDString(), Detail: strings.Join(p.steps, "; ")}
			}
			return act, draft.Put(kindAuthority, k.Authority.Lineage(), p.shared)
		})
	}
	if err != nil && err != errNothingDue {
		return err
	}
	for _, step := range p.steps {
		k.Log.Info("the authority is rotating", "step", step)
	}
	return k.adopt(p.shared)
}

func (k *Keeper) adopt(shared []byte) error {
	err := k.Authority.Adopt(shared)
	uncopied := errors.Is(err, identity.ErrNotCopied)
	warned := k.uncopied.Swap(uncopied)
	if !uncopied {
		return err
	}
	if !warned {
		k.Log.Warn("commands that take --data will not follow a rotation", "why", err)
	}
	return nil
}
