package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Grant is a grant with its history. It is kept for ever, so that a past decision
// can be made again with the grants of its time.
type Grant struct {
	access.Grant
	Made    Act  `json:"made"`
	Revoked *Act `json:"revoked,omitempty"`
}

// Act says who made or revoked a grant, and when.
type Act struct {
	Time   time.Time `json:"time"`
	Caller string    `json:"caller,omitempty"`
	// User is the person for whom an agent acted.
	User   string `json:"user,omitempty"`
	Reason string `json:"reason,omitempty"`
}

// ErrNoGrant is for an id that no grant has.
var ErrNoGrant = errors.New("there is no such grant")

// Grants holds a site's grants. It caches none, so that a revocation holds at once on
// every replica.
type Grants struct {
	db database
	// lent is nil on a replica.
	lent                  *lent
	byResource, byGrantee finder
}

// resourceKey fits an index, whatever the length and bytes of the id.
func resourceKey(resource access.ResourceRef) string {
	sum := resourceSum(resource)
	return hex.EncodeToString(sum[:])
}

func resourceSum(resource access.ResourceRef) [sha256.Size]byte {
	name := strconv.AppendInt(make([]byte, 0, 128), int64(len(resource.Type)), 10)
	return sha256.Sum256(append(append(append(name, ':'), resource.Type...), resource.ID...))
}

// Add stores a new grant, whose strings must be in NFC.
func (g *Grants) Add(ctx context.Context, grant Grant) error {
	made, err := json.Marshal(grant)
	if err != nil {
		return err
	}
	if g.lent != nil {
		// Beforehand, since a write that fails may have been made all the same.
		g.lent.mark(resourceSum(grant.Resource), grant.ValidUntil.Unix())
	}
	_, err = g.db.exec(ctx, `INSERT INTO ward_grants (id, resource_key, grantee_key, valid_until, made) VALUES ($1, $2, $3, $4, $5)`,
		grant.ID, resourceKey(grant.Resource), granteeKey(grant.Resource.Type, grant.To), grant.ValidUntil.Unix(), made)
	return err
}

// Revoke ends a grant. One that is revoked already stays as it is.
func (g *Grants) Revoke(ctx context.Context, id string, act Act) error {
	revoked, err := json.Marshal(act)
	if err != nil {
		return err
	}
	_, err = g.db.exec(ctx, `UPDATE ward_grants SET revoked = $1 WHERE id = $2 AND revoked IS NULL`, revoked, id)
	return err
}

// Unlogged returns the revoked grants for which MarkLogged has not been called.
func (g *Grants) Unlogged(ctx context.Context) ([]Grant, error) {
	return g.query(ctx, `revoked IS NOT NULL AND NOT revocation_logged ORDER BY id`)
}

// MarkLogged notes that a revocation is in the audit log.
func (g *Grants) MarkLogged(ctx context.Context, id string) error {
	_, err := g.db.exec(ctx, `UPDATE ward_grants SET revocation_logged = TRUE WHERE id = $1`, id)
	return err
}

// Get returns a grant, or ErrNoGrant.
func (g *Grants) Get(ctx context.Context, id string) (Grant, error) {
	found, err := g.query(ctx, `id = $1`, id)
	if err == nil && len(found) == 0 {
		err = ErrNoGrant
	}
	if err != nil {
		return Grant{}, err
	}
	return found[0], nil
}

// Page returns grants of any state in id order, after the given id.
func (g *Grants) Page(ctx context.Context, after string, limit int) ([]Grant, error) {
	return g.query(ctx, `id > $1 ORDER BY id LIMIT $2`, after, limit)
}

// Ping reports whether the grants can be read.
func (g *Grants) Ping(ctx context.Context) error {
	_, err := g.query(ctx, `id = $1`, "")
	return err
}

func (g *Grants) query(ctx context.Context, where string, args ...any) (found []Grant, err error) {
	var made, revoked []byte
	var damaged error
	err = g.db.eachRow(ctx, `SELECT made, revoked FROM ward_grants WHERE `+where, args, []any{&made, &revoked}, func() bool {
		var grant Grant
		grant, damaged = decodeGrant(made, revoked)
		found = append(found, grant)
		return damaged == nil
	})
	if err := cmp.Or(damaged, err); err != nil {
		return nil, err
	}
	return found, nil
}

func decodeGrant(made, revoked []byte) (grant Grant, err error) {
	if err = json.Unmarshal(made, &grant); err == nil && revoked != nil {
		err = json.Unmarshal(revoked, &grant.Revoked)
	}
	if err != nil {
		return Grant{}, fmt.Errorf("a stored grant is damaged: %w", err)
	}
	return grant, nil
}
