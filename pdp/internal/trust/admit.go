package trust

import (
	"context"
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
	// Profile is the endpoint's, and is https_spiffe if it is "".
	Profile string
	// Domain is whose bundle an https_web endpoint serves, or with no URL, the Workload API.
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
		detail := fmt.Sprintf("trust domain %s, fingerprint %s, endpoint %q, facts %s", admitted.Domain, Fingerprint(admitted.Bundle), admitted.URL, r.showFacts(admitted.Facts))
		if admitted.Web {
			detail += ", profile " + profileWeb
		}
		return site.Act{Kind: audit.KindSiteAdded, Caller: caller, Name: admitted.ID, Detail: detail}, v.put(admitted)
	})
	if err == nil && admitted.URL != "" {
		r.refreshes.Store(admitted.ID, refresh{at: time.Now()})
	}
	return err
}

// inspect believes nothing of what it fetches until the fingerprint has matched.
func (r *Registry) inspect(ctx context.Context, a Admission) (s *Site, err error) {
	s = &Site{ID: text.NFC(a.Site), EndpointID: a.EndpointID, Web: a.Profile == profileWeb, AddedAt: time.Now().UTC()}
	switch {
	case s.ID == r.id:
		return nil, errors.New(`it is this site; "ward trust facts" sets its facts`)
	case s.ID == "" || len(s.ID) > 255 || strings.ContainsAny(s.ID, "@/ ") || text.Safe(s.ID) != s.ID:
		return nil, errors.New(`a site's id has at most 255 bytes, and no "@", "/", space or control character`)
	case !isFingerprint(a.Fingerprint):
		return nil, errors.New("a fingerprint is 32 hexadecimal digits, in eight groups")
	case a.Profile != "" && a.Profile != profileSPIFFE && !s.Web:
		return nil, fmt.Errorf("an endpoint's profile is %s or %s, not %s", profileSPIFFE, profileWeb, text.Quote(a.Profile))
	case s.Web && (a.URL == "" || a.Domain == "" || a.EndpointID != ""):
		return nil, fmt.Errorf("an %s endpoint needs its URL and the trust domain whose bundle it serves, and has no SPIFFE id", profileWeb)
	case !s.Web && (a.URL == "") == (a.Domain == ""):
		return nil, fmt.Errorf("give either its bundle endpoint, or the trust domain under which the Workload API has its bundle; only the profile %s takes both", profileWeb)
	}
	if a.Domain != "" {
		if s.Domain, err = spiffeid.TrustDomainFromString(a.Domain); err != nil {
			return nil, err
		}
	}
	if a.URL != "" {
		err = r.fetchFirst(ctx, s, a.URL)
	} else if s.Bundle, err = r.source.GetX509BundleForTrustDomain(s.Domain); err != nil {
		err = fmt.Errorf("no Workload API offers this server a bundle for %s; federate its registration with that domain, or give the site's endpoint", s.Domain)
	}
	switch {
	case err != nil:
		return nil, err
	case s.Bundle.Empty():
		return nil, errNoKeys
	case !sameFingerprint(a.Fingerprint, Fingerprint(s.Bundle)):
		// The one that was fetched is not shown, or it would be pasted in without the phone call.
		return nil, errors.New(`its bundle does not have that fingerprint; ask its admin to read out "ward trust fingerprint" again, and if that still differs, someone else is answering`)
	}
	return s, nil
}

// fetchFirst fills in a new site from its endpoint.
func (r *Registry) fetchFirst(ctx context.Context, s *Site, address string) (err error) {
	if s.URL, err = endpointURL(address); err != nil {
		return err
	}
	fetch := fetchUnknown
	if s.Web {
		fetch = r.fetchWeb
	}
	f, err := fetch(ctx, s)
	switch {
	case err != nil:
		return err
	case f.bundle.Empty():
		return errNoKeys
	case f.additionsErr != nil:
		return f.additionsErr
	case f.Site != "" && f.Site != s.ID:
		return fmt.Errorf("the site at that endpoint calls itself %s", text.Quote(f.Site))
	}
	s.Domain = f.bundle.TrustDomain()
	s.take(f)
	return nil
}

// take keeps the highest number, so that a bundle with none does not let an older one back in.
func (s *Site) take(f *fetched) {
	s.Bundle, s.Authorities, s.Sequence, s.Revoked = f.bundle, rawAuthorities(f.bundle), max(s.Sequence, f.sequence), f.Revoked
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
