package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"sync"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// lent knows until when each resource may have a grant, which spares most decisions a
// query. It only rules grants out: one that it still lists is read from the store.
type lent struct {
	mu sync.RWMutex
	// until is in Unix time, by the start of a resource's key.
	until map[uint64]int64
}

func (l *lent) mark(key [sha256.Size]byte, until int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	start := binary.BigEndian.Uint64(key[:])
	if known, ok := l.until[start]; !ok || until > known {
		l.until[start] = until
	}
}

// loneGrants is for a database to which nobody else adds.
func loneGrants(ctx context.Context, db database) (*Grants, error) {
	g := &Grants{db: db, lent: &lent{until: map[uint64]int64{}}, byResource: loneFinder(db, "resource_key"), byGrantee: loneFinder(db, "grantee_key")}
	var key string
	var until int64
	return g, db.eachRow(ctx, `SELECT resource_key, valid_until FROM ward_grants WHERE revoked IS NULL`, nil, []any{&key, &until}, func() bool {
		// A query would not find a key of any other form either.
		if sum, err := hex.DecodeString(key); err == nil && len(sum) == sha256.Size {
			g.lent.mark([sha256.Size]byte(sum), until)
		}
		return true
	})
}

// lookup asks for the grants under some keys that last at least until a Unix time.
type lookup struct {
	keys  []string
	until int64
}

// finder answers a lookup, by key. The answer may be shared, and must not be changed.
type finder func(context.Context, lookup) (map[string]Found, error)

func sharedGrants(db database) *Grants {
	return &Grants{db: db, byResource: sharedFinder(db, "resource_key"), byGrantee: sharedFinder(db, "grantee_key")}
}

// sharedFinder makes one query of the lookups that come together.
func sharedFinder(db database, column string) finder {
	shared := &together[lookup, map[string]Found]{read: func(ctx context.Context, lookups []lookup) (map[string]Found, error) {
		all := lookup{until: lookups[0].until}
		for _, one := range lookups {
			all.keys, all.until = append(all.keys, one.keys...), min(all.until, one.until)
		}
		found := map[string]Found{}
		return found, find(ctx, db, found, column, `= ANY($1)`, all.keys, all.until)
	}}
	return shared.ask
}

func loneFinder(db database, column string) finder {
	return func(ctx context.Context, l lookup) (map[string]Found, error) {
		found := map[string]Found{}
		for _, key := range l.keys {
			if err := find(ctx, db, found, column, `= $1`, key, l.until); err != nil {
				return nil, err
			}
		}
		return found, nil
	}
}

// MayBeOn takes no I/O. If it is false, no grant on the resource is live.
func (g *Grants) MayBeOn(resource access.ResourceRef, now time.Time) bool {
	if g.lent == nil {
		return true
	}
	key := resourceSum(resource)
	g.lent.mu.RLock()
	defer g.lent.mu.RUnlock()
	until, ok := g.lent.until[binary.BigEndian.Uint64(key[:])]
	return ok && until >= now.Unix()
}

// Found is the grants under one key, not yet decoded, so that one that is damaged
// fails only the decisions that need it.
type Found struct{ made [][]byte }

// Grants decodes them.
func (f Found) Grants() ([]Grant, error) {
	var grants []Grant
	for _, made := range f.made {
		grant, err := decodeGrant(made, nil)
		if err != nil {
			return nil, err
		}
		grants = append(grants, grant)
	}
	return grants, nil
}

// OnEach returns, for each resource, its grants that are neither revoked nor long over.
func (g *Grants) OnEach(ctx context.Context, resources []access.ResourceRef, now time.Time) ([]Found, error) {
	keys := make([]string, len(resources))
	for i, resource := range resources {
		keys[i] = resourceKey(resource)
	}
	byKey, err := g.byResource(ctx, lookup{slices.Compact(slices.Sorted(slices.Values(keys))), now.Unix()})
	if err != nil {
		return nil, err
	}
	found := make([]Found, len(keys))
	for i, key := range keys {
		found[i] = byKey[key]
	}
	return found, nil
}

func find(ctx context.Context, db database, into map[string]Found, column, test string, keys any, until int64) error {
	query := `SELECT ` + column + `, made FROM ward_grants WHERE ` + column + ` ` + test + ` AND valid_until >= $2 AND revoked IS NULL`
	var key string
	var made []byte // Scan makes a new one for each row.
	return db.eachRow(ctx, query, []any{keys, until}, []any{&key, &made}, func() bool {
		into[key] = Found{append(into[key].made, made)}
		return true
	})
}
