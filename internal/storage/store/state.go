package store

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// State is a site's small, rarely changed facts, such as whom it trusts: JSON values
// by kind and name. One that Shared.Read returned must not be changed.
type State struct {
	version int64
	values  map[string]map[string]json.RawMessage
}

// Get decodes a value, and reports whether there is one.
func (s *State) Get(kind, name string, into any) (bool, error) {
	value, found := s.values[kind][name]
	if !found {
		return false, nil
	}
	if err := json.Unmarshal(value, into); err != nil {
		return false, fmt.Errorf("the stored %s %q is damaged: %w", kind, name, err)
	}
	return true, nil
}

// Names returns the names of one kind, in order.
func (s *State) Names(kind string) []string { return slices.Sorted(maps.Keys(s.values[kind])) }

// Put sets a value in a draft.
func (s *State) Put(kind, name string, value any) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if s.values[kind] == nil {
		s.values[kind] = map[string]json.RawMessage{}
	}
	s.values[kind][name] = encoded
	return nil
}

// Delete removes a value from a draft.
func (s *State) Delete(kind, name string) { delete(s.values[kind], name) }

// Shared holds the State, which all replicas see change at once.
type Shared struct {
	db       database
	newest   atomic.Pointer[State]
	changing sync.Mutex
	// reads is nil if no other server can change the state, so that reading it is free.
	reads *together[struct{}, *State]
}

func sharedState(db database) *Shared {
	s := &Shared{db: db}
	s.reads = &together[struct{}, *State]{read: func(ctx context.Context, _ []struct{}) (*State, error) { return s.load(ctx, s.newest.Load()) }}
	return s
}

// Cached returns the state if that takes no I/O, and otherwise nil.
func (s *Shared) Cached() *State {
	if s.reads == nil {
		return s.newest.Load()
	}
	return nil
}

// Read returns the same pointer for as long as the state is the same.
func (s *Shared) Read(ctx context.Context) (*State, error) {
	if s.reads != nil {
		return s.reads.ask(ctx, struct{}{})
	}
	// A read that overlapped a change could otherwise cache the older state.
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.load(ctx, s.newest.Load())
}

func (s *Shared) load(ctx context.Context, known *State) (*State, error) {
	state, have := &State{}, int64(-1)
	if known != nil {
		have = known.version
	}
	var content []byte
	err := oneRow(ctx, s.db, `SELECT version, CASE WHEN version = $1 THEN NULL ELSE content END FROM ward_state`, []any{have}, &state.version, &content)
	if err != nil || state.version == have {
		return known, err
	}
	if err := json.Unmarshal(content, &state.values); err != nil {
		return nil, fmt.Errorf("the stored state is damaged: %w", err)
	}
	s.newest.CompareAndSwap(known, state)
	return state, nil
}

// Update stores what change makes of a draft, unless it fails. If another replica
// gets in first, change is called again on the newer state.
func (s *Shared) Update(ctx context.Context, change func(draft *State) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	for {
		current, err := s.load(ctx, s.newest.Load())
		if err != nil {
			return err
		}
		draft := &State{version: current.version + 1, values: map[string]map[string]json.RawMessage{}}
		for kind, values := range current.values {
			draft.values[kind] = maps.Clone(values)
		}
		if err := change(draft); err != nil {
			return err
		}
		if stored, err := s.replace(ctx, draft); stored || err != nil {
			return err
		}
	}
}

func (s *Shared) replace(ctx context.Context, draft *State) (stored bool, err error) {
	content, err := json.Marshal(draft.values)
	if err != nil {
		return false, err
	}
	rows, err := s.db.exec(ctx, `UPDATE ward_state SET version = $1, content = $2 WHERE version = $3`, draft.version, string(content), draft.version-1)
	if err != nil {
		s.newest.Store(nil) // It may have been stored all the same.
	} else if rows == 1 {
		s.newest.Store(draft)
	}
	return rows == 1, err
}
