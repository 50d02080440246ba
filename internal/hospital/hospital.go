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

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/livepolicy"
	"github.com/wardpolicy/ward/internal/passwords"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/store"
	"github.com/wardpolicy/ward/internal/trust"
	"github.com/wardpolicy/ward/internal/users"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Password is that of everyone who is signed in here.
const Password = "made-up patients"

const bundleRefresh = 30 * time.Second

// Member returns the facts about a full member of the network.
func Member() access.Attributes { return access.Attributes{"member": true, "in_eea": true} }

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

	authority   *identity.Authority
	source      identity.Source
	site        *site.Site
	trust       *trust.Registry
	pdp, public string
	peers       map[string]string
	addresses   map[agents.Kind]string
	running     map[agents.Kind]func() error
	// StopPDP leaves the agents running.
	StopPDP func() error
	stops   []func() error
}

// Start serves the site's PDP, which holds the site itself to be a member.
func Start(ctx context.Context, config Config) (_ *Hospital, err error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler)).With("site", config.Site)
	h := &Hospital{Config: config, addresses: map[agents.Kind]string{}, running: map[agents.Kind]func() error{}}
	if err := h.startPDP(ctx); err != nil {
		return nil, errors.Join(err, h.Stop())
	}
	return h, nil
}

func (h *Hospital) startPDP(ctx context.Context) (err error) {
	policy, err := pdp.LoadFS(h.Policy, h.Site)
	if err != nil {
		return err
	} else if h.authority, err = identity.Open(h.Data, h.Site); err != nil {
		return err
	} else if h.source, err = h.authority.PDPSource(); err != nil {
		return err
	} else if h.site, err = site.Open(ctx, site.Config{Location: store.Location{Data: h.Data}, Policy: policy, Log: h.Log}); err != nil {
		return err
	}
	h.stops = append(h.stops, h.site.Close)
	if h.trust, err = trust.New(h.site, h.source, h.Log); err != nil {
		return err
	} else if err := h.SetFacts(ctx, h.Site, Member()); err != nil {
		return err
	}
	passwordFile, err := filepath.Abs(passwords.In(h.Data))
	if err != nil {
		return err
	}
	signIn, err := passwords.Open(passwordFile, h.site, h.Log)
	if err != nil {
		return err
	}
	serving := server.Config{Site: h.site, Identity: h.source, Address: "127.0.0.1:0", PublicAddress: "127.0.0.1:0", Log: h.Log}
	h.trust.Mount(&serving, bundleRefresh)
	users.Mount(&serving, users.Config{Trust: h.trust, Module: signIn})
	listening, err := server.Listen(serving)
	if err != nil {
		return err
	}
	h.pdp, h.public = listening.Address(), listening.PublicAddress()
	h.StopPDP = h.inBackground(listening.Serve)
	h.inBackground(func(ctx context.Context) error { h.trust.Follow(ctx, bundleRefresh); return nil })
	withdraw, err := admin.Announce(h.Data, admin.Announcement{Site: h.Site, Address: h.pdp, Passwords: passwordFile})
	if err == nil {
		h.stops = append(h.stops, func() error { withdraw(); return nil })
	}
	return err
}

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

// Admit has this site trust another, as their admins would after comparing fingerprints.
func (h *Hospital) Admit(ctx context.Context, other *Hospital, facts access.Attributes) error {
	return h.trust.Add(ctx, "", trust.Admission{Site: other.Site, URL: other.public, Fingerprint: trust.Fingerprint(other.authority.Bundle()), Facts: facts})
}

// Remove ends that trust.
func (h *Hospital) Remove(ctx context.Context, other string) error {
	return h.trust.Remove(ctx, "", other, "")
}

// SetFacts changes what this site holds about one that it trusts.
func (h *Hospital) SetFacts(ctx context.Context, of string, facts access.Attributes) error {
	return h.trust.SetFacts(ctx, "", of, facts)
}

// FollowFolder serves DATA/policy from now on, and first writes it if it is not there.
func (h *Hospital) FollowFolder(ctx context.Context) error {
	dir := filepath.Join(h.Data, "policy")
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		if err := os.CopyFS(dir, h.Policy); err != nil {
			return err
		}
	}
	watcher, compiled, err := livepolicy.Open(ctx, dir, h.Site, h.Log)
	if err != nil {
		return err
	} else if err := h.site.Install(ctx, compiled); err != nil {
		return err
	}
	h.inBackground(func(ctx context.Context) error { watcher.Run(ctx, h.site); return nil })
	return nil
}

// Decisions reads those that a filter picks from the site's audit log, oldest first.
func (h *Hospital) Decisions(ctx context.Context, filter audit.Filter) (records []*audit.Record, err error) {
	log, err := store.OpenReader(ctx, store.Location{Data: h.Data})
	if err != nil {
		return nil, err
	}
	defer log.Close()
	filter.Kinds = []audit.Kind{audit.KindDecision}
	for entry, err := range filter.Select(ctx, log) {
		if err != nil {
			return nil, err
		}
		records = append(records, entry.Record)
	}
	return records, nil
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
