package site

import (
	"context"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Act is an administrative act, as the audit log has it.
type Act struct {
	Kind audit.Kind
	// Caller is a SPIFFE id, or "".
	Caller string
	// Name is the site, agent or person that the act is about.
	Name   string
	Detail string
}

func (s *Site) recordOf(act Act) *audit.Record {
	record := s.newRecord(act.Kind, act.Caller)
	record.Name, record.Detail = text.Shorten(act.Name, 2048), text.Shorten(act.Detail, 4096)
	return record
}

// Now is the site's clock.
func (s *Site) Now() time.Time { return s.config.Now() }

// Record logs an act that changes no state, such as a sign-in.
func (s *Site) Record(ctx context.Context, act Act) error { return s.record(ctx, s.recordOf(act)) }

// HasReplicas reports whether other servers may share the state.
func (s *Site) HasReplicas() bool { return s.config.Database != "" }

// State returns the state as it is now, on every replica. It must not be changed.
func (s *Site) State(ctx context.Context) (*store.State, error) {
	if state := s.store.Shared.Cached(); state != nil {
		return state, nil
	}
	return fromStore(ctx, s, s.store.Shared.Read)
}

// notYetLogged is the kind of the records that are stored with their change, so that
// no crash can come between the two.
const notYetLogged = "unlogged"

// Change changes the state, and returns once the act is in the audit log. An error
// from change comes back as it is, and changes nothing; change may be called more
// than once. An act with no kind is not logged.
func (s *Site) Change(ctx context.Context, change func(draft *store.State) (Act, error)) error {
	var refused error
	err := s.withStore(ctx, func(ctx context.Context) error {
		err := s.store.Shared.Update(ctx, func(draft *store.State) error {
			var act Act
			if act, refused = change(draft); refused != nil || act.Kind == "" {
				return refused
			}
			record := s.recordOf(act)
			return draft.Put(notYetLogged, record.ID, record)
		})
		if refused != nil {
			return nil
		}
		return err
	})
	if refused != nil {
		return refused
	} else if err != nil {
		return unfinished(err, "the change may not have been made, because the store cannot be written; repeat it until it succeeds")
	}
	return unfinished(s.logChanges(context.WithoutCancel(ctx)), "the change is made, but the audit log cannot be written; it is logged with the next change, or at the next start")
}

// logChanges also catches up with those that a crash or a failing log left unlogged.
func (s *Site) logChanges(ctx context.Context) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	state, err := s.State(ctx)
	if err != nil {
		return err
	}
	var records []*audit.Record
	for _, id := range state.Names(notYetLogged) {
		records = append(records, new(audit.Record))
		if _, err := state.Get(notYetLogged, id, records[len(records)-1]); err != nil {
			return err
		}
	}
	if err := s.record(ctx, records...); err != nil || len(records) == 0 {
		return err
	}
	return s.withStore(ctx, func(ctx context.Context) error {
		return s.store.Shared.Update(ctx, func(draft *store.State) error {
			for _, record := range records {
				draft.Delete(notYetLogged, record.ID)
			}
			return nil
		})
	})
}
