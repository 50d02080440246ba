package hospital

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// adminName is the identity under which the hospital itself reads and changes its trust.
const adminName = "admin/hospital"

// Facts are what a site holds to be true of a site's people and agents, by attribute.
type Facts = map[string]string

// Member returns the facts about a full member of the network.
func Member() Facts { return Facts{"member": "true", "in_eea": "true"} }

func (h *Hospital) connectAsAdmin(context.Context) error {
	source, err := h.identity(adminName)
	if err != nil {
		return err
	}
	client, err := admin.NewClient(h.pdp.Address(), source)
	if err != nil {
		return err
	}
	h.onStop(func() error { client.HTTP.CloseIdleConnections(); return nil })
	h.trust = wardv1connect.NewTrustServiceClient(client.HTTP, client.URL, mtls.BoundedReplies())
	return nil
}

// Own returns the site as "ward trust list" shows it, with its fingerprint and its facts.
func (h *Hospital) Own(ctx context.Context) (*wardv1.TrustedSite, error) {
	listed, err := h.trust.ListSites(ctx, &wardv1.ListSitesRequest{})
	if err != nil {
		return nil, err
	}
	return listed.GetSites()[0], nil
}

// stateOwnFacts sets only those that differ, so that a plain restart adds nothing to the audit log.
func (h *Hospital) stateOwnFacts(ctx context.Context) error {
	own, err := h.Own(ctx)
	if err != nil {
		return err
	}
	held, changes := own.GetFacts().AsMap(), maps.Clone(h.Facts)
	maps.DeleteFunc(changes, func(name, value string) bool { return held[name] != nil && fmt.Sprint(held[name]) == value })
	if len(changes) == 0 {
		return nil
	}
	err = h.SetFacts(ctx, h.Site, changes)
	if refusal, ok := errors.AsType[*connect.Error](err); ok && refusal.Code() == connect.CodeInvalidArgument {
		return SettingError{"facts", errors.New(refusal.Message())}
	}
	if err == nil {
		h.Log.Info("set the site's own facts", "names", slices.Sorted(maps.Keys(changes)))
	}
	return err
}

// SetFacts changes what this site holds about one that it trusts.
func (h *Hospital) SetFacts(ctx context.Context, of string, facts Facts) error {
	_, err := h.trust.SetFacts(ctx, &wardv1.SetFactsRequest{Id: of, Facts: facts})
	return err
}

// trustedSites are those that the PDP trusted when it was last asked.
type trustedSites struct {
	// changed wakes the Yellow Pages.
	changed agents.Wake

	mu    sync.Mutex
	sites []*wardv1.TrustedSite
}

// followTrust has the Yellow Pages greet a site as soon as it is admitted, or its facts change.
func (h *Hospital) followTrust(ctx context.Context) error {
	h.trusted.changed = agents.NewWake()
	if h.OnlyPeers {
		return nil
	}
	look := func(ctx context.Context) error {
		listed, err := h.trust.ListSites(ctx, &wardv1.ListSitesRequest{})
		if err == nil {
			h.trusted.replace(listed.GetSites())
		}
		return err
	}
	if err := look(ctx); err != nil {
		return err
	}
	h.eachSecond("cannot follow which sites are trusted", look)
	return nil
}

func (t *trustedSites) replace(sites []*wardv1.TrustedSite) {
	t.mu.Lock()
	defer t.mu.Unlock()
	same := func(a, b *wardv1.TrustedSite) bool {
		return a.GetId() == b.GetId() && proto.Equal(a.GetAddedAt(), b.GetAddedAt()) && proto.Equal(a.GetFacts(), b.GetFacts())
	}
	if !slices.EqualFunc(t.sites, sites, same) {
		t.changed.Soon()
	}
	t.sites = sites
}

// endpoints returns each site's bundle endpoint, where a hospital in one process has its Yellow Pages too.
func (t *trustedSites) endpoints() map[string]string {
	t.mu.Lock()
	defer t.mu.Unlock()
	addresses := map[string]string{}
	for _, site := range t.sites {
		if address := sharedAddress(site); address != "" {
			addresses[site.GetId()] = address
		}
	}
	return addresses
}

// sharedAddress returns the HOST:PORT of a site's bundle endpoint, or "" if that cannot be a hospital's.
func sharedAddress(site *wardv1.TrustedSite) string {
	endpoint, err := url.Parse(site.GetUrl())
	if err != nil || endpoint.Host == "" || site.GetProfile() == "https_web" {
		return ""
	}
	return net.JoinHostPort(endpoint.Hostname(), cmp.Or(endpoint.Port(), "443"))
}
