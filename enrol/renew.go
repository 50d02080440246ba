package enrol

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// longestPause also bounds what is missed while the machine sleeps, since timers then stop.
const longestPause = 30 * time.Second

// Renewer renews the identity that [Join] saved in a folder. It is an
// [identity.Source] that follows the folder, as one from [identity.Load] does.
type Renewer struct {
	identity.Source
	dir  string
	urls []string
}

// NewRenewer loads an identity. The addresses are those of --listen at one or more
// of the site's PDPs, and are tried in order.
func NewRenewer(dir string, addresses ...string) (*Renewer, error) {
	urls, err := urlsOf(addresses)
	if err != nil {
		return nil, err
	}
	source, err := identity.Load(dir)
	if err != nil {
		return nil, err
	}
	svid, err := source.GetX509SVID()
	if err != nil {
		return nil, err
	}
	if !identity.Renewable(svid.Certificates[0]) {
		return nil, fmt.Errorf("%s did not enrol, so it cannot renew itself: enrol it, or issue it again", svid.ID)
	}
	return &Renewer{source, dir, urls}, nil
}

// Renew replaces the key, the certificate and the bundle now, trying each address
// once. If it fails, the identity is as it was.
func (r *Renewer) Renew(ctx context.Context) (*x509svid.SVID, error) {
	current, err := r.GetX509SVID()
	if err != nil {
		return nil, err
	}
	key, csr, err := newRequest()
	if err != nil {
		return nil, err
	}
	client := mtls.NewClient(r.Source)
	defer client.CloseIdleConnections()
	// A replica that is silent must leave time for the others.
	share := time.Until(current.Certificates[0].NotAfter) / time.Duration(len(r.urls)+1)
	issued, err := askAny(ctx, r.urls, min(max(share, time.Second), callTimeout), func(ctx context.Context, url string) (*wardv1.IssuedIdentity, error) {
		reply, err := wardv1connect.NewIdentityServiceClient(client, url, mtls.BoundedReplies()).Renew(ctx, &wardv1.RenewRequest{Csr: csr})
		return reply.GetIdentity(), err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot renew %s: %w", current.ID, err)
	}
	return save(r.dir, issued, key, current.ID.TrustDomain(), current.ID)
}

// Run renews at once, and then whenever about half of the time left has gone,
// until ctx ends. After a failure it tries again, at growing intervals of up to 30
// seconds. It outlasts even expiry, to take up an identity that is enrolled into the
// folder anew. It reports to log, or if that is nil to [slog.Default].
func (r *Renewer) Run(ctx context.Context, log *slog.Logger) {
	log = cmp.Or(log, slog.Default())
	for pause := firstPause; ctx.Err() == nil; {
		svid, err := r.Renew(ctx)
		if err == nil {
			log.Info("renewed the identity", "id", svid.ID.String(), "until", svid.Certificates[0].NotAfter)
			pause = firstPause
			r.awaitHalfLife(ctx, svid.Certificates[0])
		} else if ctx.Err() == nil {
			log.Warn("cannot renew the identity; trying again", "why", err)
			pause = min(2*pause, r.longestRetry())
			sleep(ctx, pause/2+rand.N(pause/2))
		}
	}
}

// awaitHalfLife sleeps for 40 to 50% of the time that leaf has left; its start is backdated,
// and so is no guide. The jitter spreads out agents that started together.
func (r *Renewer) awaitHalfLife(ctx context.Context, leaf *x509.Certificate) {
	wait := max(time.Duration(float64(time.Until(leaf.NotAfter))*(0.4+rand.Float64()/10)), firstPause)
	due := time.Now().Round(0).Add(wait)
	for left := wait; left > 0 && sleep(ctx, min(left, longestPause)); left = time.Until(due) {
		// Another process may have put a shorter-lived one there.
		if svid, err := r.GetX509SVID(); err != nil || svid.Certificates[0].NotAfter.Before(leaf.NotAfter) {
			return
		}
	}
}

// longestRetry bounds the pause after a failure. It shrinks as expiry nears, to leave time for more tries.
func (r *Renewer) longestRetry() time.Duration {
	svid, err := r.GetX509SVID()
	if err != nil {
		return longestPause
	}
	return min(max(time.Until(svid.Certificates[0].NotAfter)/4, firstPause), longestPause)
}
