package trust

import (
	"context"
	"crypto/x509"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// kindSite is the kind of a Site in the stored state, by its id.
const kindSite = "site"

// Registry reads the store on every use, so that a change on any replica holds from
// the next request.
type Registry struct {
	site   *site.Site
	source identity.Source
	id     string
	domain spiffeid.TrustDomain
	log    *slog.Logger
	// webRoots verify https_web endpoints. If nil, this machine's authorities do.
	webRoots *x509.CertPool

	newest atomic.Pointer[View]
	// refreshes holds the last refresh of each site, by id.
	refreshes sync.Map
	paths     mtls.Memo[verified]

	// These say which attributes are facts. everFacts has the names that any site has had since the start.
	hasEndpoint bool
	everFacts   sync.Map
	uses        atomic.Pointer[attributeUses]
}

// New returns the registry of a site whose PDP has the given identity.
func New(own *site.Site, source identity.Source, log *slog.Logger) (*Registry, error) {
	svid, err := source.GetX509SVID()
	if err != nil {
		return nil, err
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Registry{site: own, source: source, id: own.Policy().Site(), domain: svid.ID.TrustDomain(), log: log}, nil
}

// View is the trust at one moment. Its errors are refusals of package site.
type View struct {
	registry *Registry
	state    *store.State
	byID     map[string]*Site
	byDomain map[spiffeid.TrustDomain]*Site
}

// View returns the trust as it is now.
func (r *Registry) View(ctx context.Context) (*View, error) {
	state, err := r.site.State(ctx)
	if err != nil {
		return nil, err
	}
	if known := r.newest.Load(); known != nil && known.state == state {
		return known, nil
	}
	view, err := r.viewOf(state)
	if err == nil {
		r.noteFacts(view)
		r.newest.Store(view)
	}
	return view, err
}

func (r *Registry) viewOf(state *store.State) (*View, error) {
	own := &Site{ID: r.id, Domain: r.domain}
	view := &View{r, state, map[string]*Site{r.id: own}, map[spiffeid.TrustDomain]*Site{r.domain: own}}
	for _, id := range state.Names(kindSite) {
		s := new(Site)
		if _, err := state.Get(kindSite, id, s); err != nil {
			return nil, err
		}
		if id == r.id {
			s.Domain = r.domain // The site may have moved to another source of identities.
		} else if s.URL != "" {
			s.Bundle = x509bundle.New(s.Domain)
		}
		for _, raw := range s.Authorities {
			authority, err := x509.ParseCertificate(raw)
			if err != nil {
				return nil, err
			}
			s.Bundle.AddX509Authority(authority)
		}
		view.byID[id], view.byDomain[s.Domain] = s, s
	}
	return view, nil
}

// Own returns this site.
func (v *View) Own() *Site { return v.withBundle(v.byID[v.registry.id]) }

// Site returns this site, or one that it trusts, by its id.
func (v *View) Site(id string) (*Site, error) {
	return v.usable(v.byID[text.NFC(id)], "site", id)
}

// SiteOf returns this site, or the trusted one, to which a trust domain belongs.
func (v *View) SiteOf(domain spiffeid.TrustDomain) (*Site, error) {
	return v.usable(v.byDomain[domain], "trust domain", domain.Name())
}

func (v *View) usable(s *Site, kind, name string) (*Site, error) {
	if s == nil {
		return nil, site.Refusef(site.ErrForbidden, "%s %s is not trusted here", kind, text.Quote(name))
	}
	if s = v.withBundle(s); s.Bundle == nil {
		return nil, site.Refusef(site.ErrForbidden, "there is no bundle for %s %s", kind, text.Quote(name))
	}
	if s.Bundle.Empty() {
		return nil, site.Refusef(site.ErrForbidden, "%s %s is no longer trusted here: its bundle has no keys", kind, text.Quote(name))
	}
	return s, nil
}

// withBundle takes a bundle that is not stored from the PDP's source of identities.
func (v *View) withBundle(s *Site) *Site {
	if s.URL != "" {
		return s
	}
	current := *s
	current.Bundle, _ = v.registry.source.GetX509BundleForTrustDomain(s.Domain) // It stays nil.
	return &current
}

// Verify returns the id and the site of a certificate chain that is live, comes from
// a trusted site, and is not revoked.
func (v *View) Verify(chain []*x509.Certificate) (spiffeid.ID, *Site, error) {
	if len(chain) == 0 {
		return spiffeid.ID{}, nil, site.Refusef(site.ErrUnauthenticated, "there is no certificate")
	}
	id, err := x509svid.IDFromCert(chain[0])
	if err != nil {
		return spiffeid.ID{}, nil, site.Refusef(site.ErrUnauthenticated, "the certificate is no SVID: %v", err)
	}
	home, err := v.SiteOf(id.TrustDomain())
	if err != nil {
		return spiffeid.ID{}, nil, err
	}
	if err := v.registry.verifyChain(chain, home.Bundle, time.Now()); err != nil {
		return spiffeid.ID{}, nil, site.Refusef(site.ErrUnauthenticated, "the certificate of %s is refused: %v", id, err)
	}
	if home.Bars(id, chain[0]) {
		return spiffeid.ID{}, nil, revoked(id)
	}
	return id, home, nil
}

func revoked(id spiffeid.ID) error { return site.Refusef(site.ErrUnauthenticated, "%s is revoked", id) }

// admit refuses one of this site's own callers, already verified, if it is revoked.
func (r *Registry) admit(ctx context.Context, id spiffeid.ID, leaf *x509.Certificate) error {
	view, err := r.View(ctx)
	if err == nil && view.byID[r.id].Bars(id, leaf) {
		return revoked(id)
	}
	return err
}

var errUnchanged = errors.New("nothing has changed")

// change runs on a view of the draft, whose sites it may alter and then put.
func (r *Registry) change(ctx context.Context, change func(*View) (site.Act, error)) error {
	err := r.site.Change(ctx, func(draft *store.State) (site.Act, error) {
		view, err := r.viewOf(draft)
		if err != nil {
			return site.Act{}, err
		}
		return change(view)
	})
	if err == errUnchanged {
		return nil
	}
	return err
}

func (v *View) put(s *Site) error { return v.state.Put(kindSite, s.ID, s) }
