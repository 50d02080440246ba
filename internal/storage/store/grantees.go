package store

import (
	"context"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// noGranteeKey marks a grant that a release before schema version 3 stored, as a replica that has
// not been upgraded yet still does. Every look-up by grantee reads those that are live.
const noGranteeKey = ""

// granteeKey files a grant under its resource's type and the narrowest thing that it says of its
// receiver. Those to a role alone share a key, since only the policy knows who holds a role.
func granteeKey(resourceType string, to access.Grantee) string {
	receiver := "role"
	switch {
	case to.Subject != "":
		receiver = "subject " + to.Subject
	case to.Organisation != "":
		receiver = "organisation " + to.Organisation
	}
	return resourceKey(access.ResourceRef{Type: resourceType, ID: receiver})
}

// MayBeFor returns the grants on a type of resource that are neither revoked nor long over, and
// that could be for a subject of an organisation. It may return others too. The names must be in NFC.
func (g *Grants) MayBeFor(ctx context.Context, resourceType, subject, organisation string, now time.Time) (grants []Grant, _ error) {
	keys := []string{noGranteeKey, granteeKey(resourceType, access.Grantee{})}
	if subject != "" {
		keys = append(keys, granteeKey(resourceType, access.Grantee{Subject: subject}))
	}
	if organisation != "" {
		keys = append(keys, granteeKey(resourceType, access.Grantee{Organisation: organisation}))
	}
	byKey, err := g.byGrantee(ctx, lookup{keys, now.Unix()})
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		found, err := byKey[key].Grants()
		if err != nil {
			return nil, err
		}
		grants = append(grants, found...)
	}
	return grants, nil
}

// keyByGrantee gives a key to each live grant that has none, so that look-ups need not read it for ever.
func keyByGrantee(ctx context.Context, db database) error {
	var ids, keys []string
	var id string
	var made []byte
	// In order, so that replicas that start together do not deadlock.
	const unkeyed = `SELECT id, made FROM ward_grants WHERE grantee_key = $1 AND valid_until >= $2 AND revoked IS NULL ORDER BY id`
	err := db.eachRow(ctx, unkeyed, []any{noGranteeKey, time.Now().Unix()}, []any{&id, &made}, func() bool {
		// A damaged grant is reported by the look-ups that read it.
		if grant, err := decodeGrant(made, nil); err == nil {
			ids, keys = append(ids, id), append(keys, granteeKey(grant.Resource.Type, grant.To))
		}
		return true
	})
	if err != nil || len(ids) == 0 {
		return err
	}
	tx, err := db.begin(ctx)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	for i, id := range ids {
		if _, err := tx.ExecContext(ctx, `UPDATE ward_grants SET grantee_key = $1 WHERE id = $2`, keys[i], id); err != nil {
			return err
		}
	}
	return tx.Commit()
}
