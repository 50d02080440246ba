package trust

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// Admission is what an admin says of a site.
type Admission struct {
	Site string
	// URL is its bundle endpoint, served by EndpointID, or if that is "" by its PDP.
	URL, EndpointID string
	// Domain takes the place of URL where the Workload API has the bundle.
	Domain      string
	Fingerprint string
	Facts       access.Attributes
}

// Add trusts a site whose bundle has the fingerprint. A site that is trusted already
// is admitted afresh, and keeps its other facts.
func (r *Registry) Add(ctx context.Context, caller string, a Admission) error {
	if err := r.checkFacts(a.Facts); err != nil {
		return err
	}
	admitted, err := r.inspect(ctx, a)
	if err != nil {
		return site.Refusef(site.ErrInvalid, "cannot add %s: %v", text.Quote(a.Site), err)
	}
	err = r.change(ctx, func(v *View) (site.Act, error) {
		if other := v.byDomain[admitted.Domain]; other != nil && other.ID != admitted.ID {
			return site.Act{}, site.Refusef(site.ErrInvalid, "trust domain %s already belongs to site %s", admitted.Domain, text.Quote(other.ID))
		}
		admitted.Facts = access.Attributes{}
		if old := v.byID[admitted.ID]; old != nil {
			maps.Copy(admitted.Facts, old.Facts)
		}
		maps.Copy(admitted.Facts, a.Facts)
		detail := fmt.Sprintf("trust domain %s, fingerprint %s, endpoint %q, facts %s", admitted.Domain, Fingerprint(admitted.Bundle), admitted.URL, showFacts(admitted.Facts))
		return site.Act{Kind: audit.KindSiteAdded, Caller: caller, Name: admitted.ID, Detail: detail}, v.put(admitted)
	})
	if err == nil && admitted.URL != "" {
		r.refreshes.Store(admitted.ID, refresh{at: time.Now()})
	}
	return err
}

// inspect believes nothing of what it fetches until the fingerprint has matched.
func (r *Registry) inspect(ctx context.Context, a Admission) (s *Site, err error) {
	s = &Site{ID: text.NFC(a.Site), EndpointID: a.EndpointID, AddedAt: time.Now().UTC()}
	switch {
	case s.ID == r.id:
		return nil, errors.New(`it is this site; "ward trust facts" sets its facts`)
	case s.ID == "" || len(s.ID) > 255 || strings.ContainsAny(s.ID, "@/ ") || text.Safe(s.ID) != s.ID:
		return nil, errors.New(`a site's id has at most 255 bytes, and no "@", "/", space or control character`)
	case !isFingerprint(a.Fingerprint):
		return nil, errors.New("a fingerprint is 32 hexadecimal digits, in eight groups")
	case (a.URL == "") == (a.Domain == ""):
		return nil, errors.New("give either its bundle endpoint, or the trust domain under which the Workload API has its bundle")
	case a.Domain != "":
		if s.Domain, err = spiffeid.TrustDomainFromString(a.Domain); err != nil {
			return nil, err
		}
		if s.Bundle, err = r.source.GetX509BundleForTrustDomain(s.Domain); err != nil {
			return nil, fmt.Errorf("no Workload API offers this server a bundle for %s; federate its registration with that domain, or give the site's endpoint", s.Domain)
		}
	default:
		err = s.fetchFirst(ctx, a.URL)
	}
	if err == nil && !sameFingerprint(a.Fingerprint, Fingerprint(s.Bundle)) {
		// The one that was fetched is not shown, or it would be pasted in without the phone call.
		err = errors.New(`its bundle does not have that fingerprint; ask its admin to read out "ward trust fingerprint" again, and if that still differs, someone else is answering`)
	}
	return s, err
}

func (s *Site) fetchFirst(ctx context.Context, address string) (err error) {
	if s.URL, err = endpointURL(address); err != nil {
		return err
	}
	f, err := fetch(ctx, s.URL, func([]*x509.Certificate) error { return nil })
	if err != nil {
		return fmt.Errorf("%w (the endpoint is the address of its --public-listen)", err)
	}
	if err := checkEndpoint(f.chain, f.bundle, s.EndpointID); err != nil {
		return err
	}
	if f.Site != "" && f.Site != s.ID {
		return fmt.Errorf("the site at that endpoint calls itself %s", text.Quote(f.Site))
	}
	s.Domain = f.bundle.TrustDomain()
	s.take(f)
	return nil
}

func (s *Site) take(f *fetched) {
	s.Bundle, s.Authorities, s.Sequence, s.Revoked = f.bundle, rawAuthorities(f.bundle), f.sequence, f.Revoked
}

// Remove ends the trust in a site.
func (r *Registry) Remove(ctx context.Context, caller, id, reason string) error {
	return r.change(ctx, func(v *View) (site.Act, error) {
		s, err := v.stored(id)
		if err != nil {
			return site.Act{}, err
		} else if s.ID == r.id {
			return site.Act{}, site.Refusef(site.ErrInvalid, "a site cannot stop trusting itself")
		}
		v.state.Delete(kindSite, s.ID)
		return site.Act{Kind: audit.KindSiteRemoved, Caller: caller, Name: s.ID, Detail: reason}, nil
	})
}

func (v *View) stored(id string) (*Site, error) {
	if s := v.byID[text.NFC(id)]; s != nil {
		return s, nil
	}
	return nil, site.Refusef(site.ErrNotFound, "site %s is not trusted here; %s", text.Quote(id), text.Suggest(id, v.ids()))
}
