package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"regexp"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/issuer"
	"github.com/wardpolicy/ward/pdp/internal/trust"
)

// identities say where the PDP's own comes from: the embedded authority, which keeper
// rotates, or else the Workload API that note records.
type identities struct {
	keeper *issuer.Keeper
	hosts  []string
	note   *store.WorkloadNote
}

// schedule refuses settings under which a rotation would cut somebody off.
func (c Config) schedule() (identity.Schedule, error) {
	schedule := identity.Schedule{Lifetime: c.CATTL, Notice: c.CANotice, Overlap: max(c.SVIDTTL, c.PDPTTL)}
	switch {
	case c.CANotice < c.SVIDTTL:
		return schedule, fmt.Errorf("--ca-notice (%v) must be at least --svid-ttl (%v), so that every agent fetches a new authority before it signs", c.CANotice, c.SVIDTTL)
	case c.CANotice/2 < c.TrustRefresh:
		return schedule, fmt.Errorf("--ca-notice (%v) must be at least twice --trust-refresh (%v), so that every site fetches a new authority before it signs", c.CANotice, c.TrustRefresh)
	case c.CATTL/3-schedule.Overlap < c.CANotice:
		return schedule, fmt.Errorf("a third of --ca-ttl (%v) must cover a rotation: --ca-notice (%v), and the longer of --svid-ttl and --pdp-ttl (%v)", c.CATTL, c.CANotice, schedule.Overlap)
	}
	return schedule, nil
}

var hostName = regexp.MustCompile(`^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$`)

const maxHostNameBytes = 253

// checkDNSNames refuses a name that would not reach the certificate, or that no client would match.
func (c Config) checkDNSNames() error {
	if len(c.DNSNames) > 0 && c.WorkloadAPI != "" {
		return errors.New("--dns-name cannot go with --workload-api, which makes the certificate: put the name in the server's registration there")
	}
	for _, name := range c.DNSNames {
		ip, err := netip.ParseAddr(name)
		isAddress := err == nil && !ip.IsUnspecified()
		isName := err != nil && len(name) <= maxHostNameBytes && hostName.MatchString(name)
		if !isAddress && !isName {
			return fmt.Errorf("--dns-name %s is no host's name or address: write it in ASCII, as in pdp.example.org, with no scheme, port or final dot", text.Quote(name))
		}
	}
	return nil
}

// openIdentities runs under plaintext too, since it binds the data folder to its site.
func (s *Server) openIdentities(ctx context.Context, site string, hosts []string) (identities, error) {
	if s.config.WorkloadAPI != "" {
		note, err := s.openWorkloadAPI(ctx, site)
		return identities{note: note}, err
	}
	schedule, err := s.config.schedule()
	if err != nil {
		return identities{}, err
	}
	authority, err := store.OpenAuthority(s.config.Data, site, s.config.TrustDomain, identity.WithPDPLifetime(s.config.PDPTTL), identity.WithSharedFile(s.config.Authority))
	return identities{keeper: &issuer.Keeper{Authority: authority, Schedule: schedule, Log: s.config.Log}, hosts: hosts}, err
}

func (s *Server) openWorkloadAPI(ctx context.Context, site string) (*store.WorkloadNote, error) {
	c := s.config
	if c.Plaintext {
		return nil, errors.New("--plaintext uses no identity, so it cannot go with --workload-api")
	}
	note, err := store.ReadWorkloadNote(c.Data)
	switch {
	case err != nil:
		return nil, err
	case note == nil:
		note = &store.WorkloadNote{Site: site, TrustDomain: cmp.Or(c.TrustDomain, site)}
	case note.Site != site || note.TrustDomain != cmp.Or(c.TrustDomain, note.TrustDomain):
		return nil, fmt.Errorf("the data folder %q belongs to site %q in trust domain %q: give each its own", c.Data, note.Site, note.TrustDomain)
	}
	note.Address = c.WorkloadAPI
	source, err := workload.Open(ctx, note.Address, "spiffe://"+note.TrustDomain+"/pdp")
	if err != nil {
		return nil, fmt.Errorf("cannot get the PDP's identity in trust domain %q (--trust-domain): %w", note.TrustDomain, err)
	}
	s.onStop(func() error { source.Close(); return nil })
	s.api.Identity = source
	return note, nil
}

// takeUpIdentity needs the store to be open. The data folder's authority may have retired,
// and only the store knows its successor. And only a locked folder may be given a note.
func (s *Server) takeUpIdentity(ctx context.Context, from identities) (err error) {
	keeper := from.keeper
	if keeper == nil {
		return from.note.Write(s.config.Data)
	}
	keeper.Site = s.api.Site
	if err := keeper.Start(ctx); err != nil {
		return err
	}
	s.inBackground(keeper.Run)
	s.api.Identity, err = keeper.Authority.PDPSource(from.hosts...)
	return err
}

// addIdentityServices adds trust in other sites, and the enrolment and revocation of agents.
func (s *Server) addIdentityServices(ctx context.Context, from identities) (*trust.Registry, error) {
	if err := s.takeUpIdentity(ctx, from); err != nil {
		return nil, err
	}
	if err := identity.Ready(s.api.Identity); err != nil {
		return nil, err
	}
	registry, err := trust.New(s.api.Site, s.api.Identity, s.config.Log)
	if err != nil {
		return nil, err
	}
	registry.Mount(&s.api, s.config.TrustRefresh)
	s.inBackground(func(ctx context.Context) { registry.Follow(ctx, s.config.TrustRefresh) })
	service := &issuer.Service{Site: s.api.Site, Trust: registry, Keeper: from.keeper, TTL: s.config.SVIDTTL}
	s.api.Services = append(s.api.Services, service.Services()...)
	return registry, nil
}

// Identity returns an identity, such as "agent/records", for a part of the program that runs the
// server. It comes from where the server's own does, and is renewed for as long as it is used.
// From the embedded authority, each certificate lasts SVIDTTL and its key stays in memory.
// Call release when it is no longer needed.
func (s *Server) Identity(ctx context.Context, name string) (source identity.Source, release func(), err error) {
	if err := identity.CheckName(name); err != nil {
		return nil, nil, err
	}
	note := s.identities.note
	if note == nil {
		source, err = s.identities.keeper.Authority.Source(name, s.config.SVIDTTL)
		return source, func() {}, err
	}
	opened, err := workload.Open(ctx, note.Address, "spiffe://"+note.TrustDomain+"/"+name)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot get the identity %s: %w", name, err)
	}
	return opened, func() { opened.Close() }, nil
}
