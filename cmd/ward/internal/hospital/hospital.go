// Package hospital runs a whole site in one process, on loopback: its PDP and its
// HealthAgents agents, each under its own identity. The demo and the agents' tests use it.
package hospital

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/admin"
	"github.com/wardpolicy/ward/pdp/server"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp"
)

// Password is that of everyone who is signed in here.
const Password = "made-up patients"

// Member returns the facts about a full member of the network.
func Member() Facts { return Facts{"member": "true", "in_eea": "true"} }

// Facts are what a site holds to be true of another's people and agents, by attribute.
type Facts = map[string]string

// Config describes a site.
type Config struct {
	Site, Data string
	Policy     fs.FS
	FieldsOut  []string
	// Interval and Middleware are for each agent's node.
	Interval   time.Duration
	Middleware func(http.Handler) http.Handler
	Log        *slog.Logger
}

// Hospital is a running site. Start and stop its parts from one goroutine.
type Hospital struct {
	Config
	// Desk is the clinician's agent. It is there once the agents have started.
	Desk *clinician.Desk
	// DeskNode is its place in the network.
	DeskNode *agents.Node

	authority *identity.Authority
	pdp       *server.Server
	peers     map[string]string
	addresses map[agents.Kind]string
	running   map[agents.Kind]func() error
	stops     []func() error
}

// Start serves the site's PDP, which holds the site itself to be a member.
func Start(ctx context.Context, config Config) (_ *Hospital, err error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler)).With("site", config.Site)
	h := &Hospital{Config: config, addresses: map[agents.Kind]string{}, running: map[agents.Kind]func() error{}}
	policy, err := pdp.LoadFS(h.Policy, h.Site)
	if err != nil {
		return nil, err
	}
	if h.authority, err = identity.Open(h.Data, h.Site); err != nil {
		return nil, err
	}
	if err := h.startPDP(ctx, server.Config{Policy: policy, Listen: "127.0.0.1:0", PublicListen: "127.0.0.1:0"}); err != nil {
		return nil, err
	}
	h.stops = append(h.stops, h.StopPDP)
	if err := h.SetFacts(ctx, h.Site, Member()); err != nil {
		return nil, errors.Join(err, h.Stop())
	}
	return h, nil
}

func (h *Hospital) startPDP(ctx context.Context, config server.Config) error {
	config.Data, config.Log = h.Data, h.Log
	running, err := server.Start(ctx, config)
	if err == nil {
		h.pdp = running
	}
	return err
}

// StopPDP leaves the agents running.
func (h *Hospital) StopPDP() error { return h.pdp.Stop() }

// inBackground runs work until the hospital stops, or until stop is called.
func (h *Hospital) inBackground(work func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- work(ctx) }()
	stop = sync.OnceValue(func() error { cancel(); return <-ended })
	h.stops = append(h.stops, stop)
	return stop
}

// Stop ends all that was started, latest first.
func (h *Hospital) Stop() (err error) {
	// Each waits a moment for its callers to hang up. The loop below has their errors.
	var draining sync.WaitGroup
	for _, stop := range h.running {
		draining.Go(func() { _ = stop() })
	}
	draining.Wait()
	for _, stop := range slices.Backward(h.stops) {
		err = errors.Join(err, stop())
	}
	h.stops = nil
	return err
}

// asAdmin calls the PDP as "ward trust" does.
func (h *Hospital) asAdmin(ctx context.Context, call func(wardv1connect.TrustServiceClient) error) error {
	client, err := admin.Connect(ctx, admin.Target{Data: h.Data})
	if err != nil {
		return err
	}
	defer client.Close()
	return call(wardv1connect.NewTrustServiceClient(client.HTTP, client.URL))
}

// Admit has this site trust another, as their admins would after comparing fingerprints.
func (h *Hospital) Admit(ctx context.Context, other *Hospital, facts Facts) error {
	return other.asAdmin(ctx, func(theirs wardv1connect.TrustServiceClient) error {
		listed, err := theirs.ListSites(ctx, &wardv1.ListSitesRequest{})
		if err != nil {
			return err
		}
		request := &wardv1.AddSiteRequest{Id: other.Site, Url: other.pdp.PublicAddress(), Fingerprint: listed.GetSites()[0].GetFingerprint(), Facts: facts}
		return h.asAdmin(ctx, func(trust wardv1connect.TrustServiceClient) error {
			_, err := trust.AddSite(ctx, request)
			return err
		})
	})
}

// Remove ends that trust.
func (h *Hospital) Remove(ctx context.Context, other string) error {
	return h.asAdmin(ctx, func(trust wardv1connect.TrustServiceClient) error {
		_, err := trust.RemoveSite(ctx, &wardv1.RemoveSiteRequest{Id: other})
		return err
	})
}

// SetFacts changes what this site holds about one that it trusts.
func (h *Hospital) SetFacts(ctx context.Context, of string, facts Facts) error {
	return h.asAdmin(ctx, func(trust wardv1connect.TrustServiceClient) error {
		_, err := trust.SetFacts(ctx, &wardv1.SetFactsRequest{Id: of, Facts: facts})
		return err
	})
}

// FollowFolder restarts the PDP on DATA/policy, and first writes that if it is not there.
func (h *Hospital) FollowFolder(ctx context.Context) error {
	dir := filepath.Join(h.Data, "policy")
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		if err := os.CopyFS(dir, h.Policy); err != nil {
			return err
		}
	}
	if err := h.StopPDP(); err != nil {
		return err
	}
	return h.startPDP(ctx, server.Config{Dir: dir, Site: h.Site, Listen: h.pdp.Address(), PublicListen: h.pdp.PublicAddress()})
}

// Decisions reads those that a filter picks from the site's audit log, oldest first.
func (h *Hospital) Decisions(ctx context.Context, filter audit.Filter) ([]*audit.Record, error) {
	filter.Kinds = []audit.Kind{audit.KindDecision}
	return store.Records(ctx, store.Location{Data: h.Data}, filter)
}

// VerifyLog is "ward audit verify".
func (h *Hospital) VerifyLog(ctx context.Context) (*audit.Report, error) {
	log, err := store.OpenReader(ctx, store.Location{Data: h.Data})
	if err != nil {
		return nil, err
	}
	defer log.Close()
	keys, err := log.Keys(ctx)
	if err != nil {
		return nil, err
	}
	return audit.Verify(ctx, log, keys, nil)
}
