package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/config"
	"github.com/wardpolicy/ward/internal/enrolment"
)

// identityOptions say where the PDP's identity comes from.
type identityOptions struct {
	workloadAPI                      string
	svidTTL, pdpTTL, caTTL, caNotice time.Duration
	// There is a note under the Workload API, and otherwise a keeper.
	note   *admin.WorkloadNote
	keeper *enrolment.Keeper
}

func (o *identityOptions) addSettings(cmd *cobra.Command) {
	const day = 24 * time.Hour
	o.svidTTL, o.pdpTTL, o.caTTL, o.caNotice = time.Hour, day, 3650*day, day
	flags := cmd.Flags()
	flags.StringVar(&o.workloadAPI, "workload-api", "", "the `URL` of a SPIFFE Workload API, such as unix:///run/spire/agent.sock, to use instead of the embedded authority")
	flags.Var(config.Duration(&o.svidTTL, 4*time.Second), "svid-ttl", "the `DURATION` for which an enrolled agent's certificate lasts")
	flags.Var(config.Duration(&o.pdpTTL, 4*time.Second), "pdp-ttl", "the `DURATION` for which the server's own certificate lasts")
	flags.Var(config.Duration(&o.caTTL, time.Second), "ca-ttl", "the `DURATION` for which an authority lasts; it rotates after two thirds")
	flags.Var(config.Duration(&o.caNotice, time.Second), "ca-notice", "the `DURATION` for which a new authority is in the bundle before it signs")
}

// schedule refuses settings under which a rotation would cut somebody off.
func (o *identityOptions) schedule(bundleRefresh time.Duration) (identity.Schedule, error) {
	schedule := identity.Schedule{Lifetime: o.caTTL, Notice: o.caNotice, Overlap: max(o.svidTTL, o.pdpTTL)}
	switch {
	case o.caNotice < o.svidTTL:
		return schedule, fmt.Errorf("--ca-notice (%v) must be at least --svid-ttl (%v), so that every agent fetches a new authority before it signs", o.caNotice, o.svidTTL)
	case o.caNotice/2 < bundleRefresh:
		return schedule, fmt.Errorf("--ca-notice (%v) must be at least twice --trust-refresh (%v), so that every site fetches a new authority before it signs", o.caNotice, bundleRefresh)
	case o.caTTL/3-schedule.Overlap < o.caNotice:
		return schedule, fmt.Errorf("a third of --ca-ttl (%v) must cover a rotation: --ca-notice (%v), and the longer of --svid-ttl and --pdp-ttl (%v)", o.caTTL, o.caNotice, schedule.Overlap)
	}
	return schedule, nil
}

// openIdentity runs before the store is open. Under plaintext it gives no source, but
// still binds the data folder to its site.
func (s *serving) openIdentity(ctx context.Context, site string, hosts []string) (identity.Source, error) {
	if s.identities.workloadAPI != "" {
		return s.openWorkloadAPI(ctx, site)
	}
	schedule, err := s.identities.schedule(s.bundleRefresh)
	if err != nil {
		return nil, err
	}
	authority, err := s.openAuthority(site, identity.WithPDPLifetime(s.identities.pdpTTL))
	if err != nil || s.server.Plaintext {
		return nil, err
	}
	keeper := &enrolment.Keeper{Authority: authority, Schedule: schedule, Log: s.log}
	s.identities.keeper = keeper
	return onceStoreIsOpen(sync.OnceValues(func() (identity.Source, error) {
		keeper.Site = s.server.Site
		if err := keeper.Start(ctx); err != nil {
			return nil, err
		}
		return authority.PDPSource(hosts...)
	})), nil
}

// onceStoreIsOpen is a source that is made on first use. The data folder's authority
// may have retired or expired, and only the store knows its successor.
type onceStoreIsOpen func() (identity.Source, error)

func (open onceStoreIsOpen) GetX509SVID() (*x509svid.SVID, error) {
	source, err := open()
	if err != nil {
		return nil, err
	}
	return source.GetX509SVID()
}

func (open onceStoreIsOpen) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	source, err := open()
	if err != nil {
		return nil, err
	}
	return source.GetX509BundleForTrustDomain(domain)
}

func (s *serving) openWorkloadAPI(ctx context.Context, site string) (identity.Source, error) {
	if s.server.Plaintext {
		return nil, errors.New("--plaintext uses no identity, so it cannot go with --workload-api")
	}
	note, err := admin.ReadWorkloadNote(s.data)
	switch {
	case err != nil:
		return nil, err
	case note == nil:
		note = &admin.WorkloadNote{Site: site, TrustDomain: cmp.Or(s.trustDomain, site)}
	case note.Site != site || note.TrustDomain != cmp.Or(s.trustDomain, note.TrustDomain):
		return nil, fmt.Errorf("the data folder %q belongs to site %q in trust domain %q: give each its own", s.data, note.Site, note.TrustDomain)
	}
	note.Address = s.identities.workloadAPI
	source, err := workload.Open(ctx, note.Address, "spiffe://"+note.TrustDomain+"/pdp")
	if err != nil {
		return nil, fmt.Errorf("cannot get the PDP's identity in trust domain %q (--trust-domain): %w", note.TrustDomain, err)
	}
	s.onStop(func() { source.Close() })
	s.identities.note = note
	return source, nil
}

func (s *serving) addIdentityServices(context.Context) error {
	if err := identity.Ready(s.server.Identity); err != nil {
		return err
	}
	if keeper := s.identities.keeper; keeper != nil {
		s.inBackground(keeper.Run)
	} else if err := s.identities.note.Write(s.data); err != nil {
		// Only now is the folder locked, and so known to be no other server's.
		return err
	}
	service := &enrolment.Service{Site: s.server.Site, Trust: s.trust, Keeper: s.identities.keeper, TTL: s.identities.svidTTL}
	s.server.Services = append(s.server.Services, service.Services()...)
	return nil
}
