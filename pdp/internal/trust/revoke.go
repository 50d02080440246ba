package trust

import (
	"context"
	"crypto/x509"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// Revoke bars one of this site's agents or admins, by a name such as "agent/records",
// until it is reinstated. The certificates that it has now are barred for ever.
func (r *Registry) Revoke(ctx context.Context, caller, name, reason string) error {
	id, err := r.ownID(name)
	if err != nil {
		return err
	}
	if id.String() == caller {
		return site.Refusef(site.ErrInvalid, "an admin cannot revoke the identity that it is using; use another")
	}
	return r.change(ctx, func(v *View) (site.Act, error) {
		own := v.byID[r.id]
		own.Revoked = slices.DeleteFunc(own.Revoked, func(old Revocation) bool { return old.ID == id })
		own.Revoked = append(own.Revoked, Revocation{ID: id, At: time.Now().UTC()})
		return site.Act{Kind: audit.KindAgentRevoked, Caller: caller, Name: id.String(), Detail: reason}, v.put(own)
	})
}

// Reinstate lets a revoked name be used again, with a certificate that is issued after it returns.
func (r *Registry) Reinstate(ctx context.Context, caller, name string) error {
	id, err := r.ownID(name)
	if err != nil {
		return err
	}
	svid, err := r.source.GetX509SVID()
	if err != nil {
		return err
	}
	// Whatever was issued while the name was barred stays barred.
	now := time.Now().UTC()
	err = r.change(ctx, func(v *View) (site.Act, error) {
		own := v.byID[r.id]
		i := slices.IndexFunc(own.Revoked, func(old Revocation) bool { return old.ID == id && !old.Reinstated })
		if i < 0 {
			return site.Act{}, site.Refusef(site.ErrNotFound, "%s is not revoked", id)
		}
		own.Revoked[i] = Revocation{id, now, true}
		return site.Act{Kind: audit.KindAgentReinstated, Caller: caller, Name: id.String()}, v.put(own)
	})
	if err == nil {
		pause(ctx, time.Until(firstGoodIssue(now, svid.Certificates[0])))
	}
	return err
}

// firstGoodIssue returns the time from which the authority that made sample issues
// certificates that count as later than a reinstatement. Their times are whole seconds.
// An authority of unknown make may be a SPIRE that names its certificates otherwise.
func firstGoodIssue(reinstated time.Time, sample *x509.Certificate) time.Time {
	from := reinstated.Truncate(time.Second).Add(time.Second)
	if backdating(sample) == 0 {
		return from.Add(spireBackdating)
	}
	return from
}

func (r *Registry) ownID(name string) (spiffeid.ID, error) {
	if err := identity.CheckName(name); err != nil {
		return spiffeid.ID{}, site.Refusef(site.ErrInvalid, "%v", err)
	}
	return spiffeid.FromPath(r.domain, "/"+name)
}
