// Package hospital runs a whole site in one process: its PDP and its HealthAgents agents, each
// under its own identity. "ward hospital", the demo and the agents' tests all start one here.
package hospital

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// Config describes a site.
type Config struct {
	Site, Data string
	// Policy never changes. If it is nil, the PDP follows the folder Server.Dir.
	Policy fs.FS
	// Server has the PDP's settings, but for the Site, Data and Log that are given here. The agents
	// share its PublicListen. That and Listen are by default free ports on loopback.
	Server server.Config
	// Advertise is the HOST:PORT at which others reach Server.PublicListen, if that is not the same.
	Advertise string
	// Facts are set at each start as the site's facts about itself.
	Facts Facts
	// Peers are the addresses of other sites' Yellow Pages, by site.
	Peers map[string]string
	// OnlyPeers keeps the Yellow Pages from also looking for each trusted site at its bundle endpoint.
	OnlyPeers bool
	// FieldsOut and FieldsHome are the database's options.
	FieldsOut, FieldsHome []string
	// GUI is the clinicians' web page. There is none unless it has a Listen.
	GUI gui.Config
	// Interval and Middleware are for each agent's node.
	Interval   time.Duration
	Middleware func(http.Handler) http.Handler
	Log        *slog.Logger
}

// SettingError is a failure to start that one setting is to blame for.
type SettingError struct {
	// Flag is the setting's name, such as "public-listen".
	Flag string
	Err  error
}

func (e SettingError) Error() string { return e.Flag + ": " + e.Err.Error() }
func (e SettingError) Unwrap() error { return e.Err }

// Hospital is a running site. Start and stop its parts from one goroutine.
type Hospital struct {
	Config
	// Desk is the clinician's agent. It is there once the agents have started.
	Desk *clinician.Desk
	// DeskNode is its place in the network.
	DeskNode *agents.Node

	port    *mtls.Switchboard
	page    *gui.Page
	pdp     *server.Server
	trust   wardv1connect.TrustServiceClient
	trusted trustedSites

	stopPDP func() error
	running map[agents.Kind]func() error
	stops   []func() error
	// intact ends when a part stops by itself.
	intact    context.Context
	breakDown context.CancelFunc
}

// Start serves the site's PDP. Mistakes in the policy give dsl.Diagnostics as the error.
func Start(ctx context.Context, config Config) (*Hospital, error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	h := &Hospital{Config: config, running: map[agents.Kind]func() error{}}
	h.intact, h.breakDown = context.WithCancel(context.Background())
	for _, step := range []func(context.Context) error{h.checkFields, h.openPort, h.openPage, h.startPDP, h.connectAsAdmin, h.stateOwnFacts} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, h.Stop())
		}
	}
	return h, nil
}

func (h *Hospital) startPDP(ctx context.Context) (err error) {
	config := h.Server
	config.Site, config.Data, config.Log = h.Site, h.Data, h.Log
	config.Listen, config.PublicListener = cmp.Or(config.Listen, anyLoopbackPort), h.port.Line("")
	h.onStop(config.PublicListener.Close)
	if h.Policy != nil {
		config.Site = ""
		if config.Policy, err = pdp.LoadFS(h.Policy, h.Site); err != nil {
			return err
		}
	}
	if h.pdp, err = server.Start(ctx, config); err != nil {
		return blameAddress(err, "listen", config.Listen)
	}
	h.Site, h.stopPDP = h.pdp.Policy().Site(), h.inBackground(h.pdp.Wait)
	return nil
}

// PDP returns the site's server.
func (h *Hospital) PDP() *server.Server { return h.pdp }

// StopPDP leaves the agents running.
func (h *Hospital) StopPDP() error { return h.stopPDP() }

func (h *Hospital) onStop(stop func() error) { h.stops = append(h.stops, stop) }

// inBackground runs work until the hospital stops, or until stop is called. If the work
// ends before that, the hospital has broken down.
func (h *Hospital) inBackground(work func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() {
		err := work(ctx)
		if ctx.Err() == nil {
			h.breakDown()
		}
		ended <- err
	}()
	stop = sync.OnceValue(func() error { cancel(); return <-ended })
	h.onStop(stop)
	return stop
}

// Wait serves until ctx ends or a part fails, and then calls [Hospital.Stop].
func (h *Hospital) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-h.intact.Done():
	}
	return h.Stop()
}

// Stop ends all that was started, latest first, so that the PDP outlives its agents.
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

// eachSecond does a chore in the background. It logs a failure once, until the chore next succeeds.
func (h *Hospital) eachSecond(failure string, chore func(context.Context) error) {
	h.inBackground(func(ctx context.Context) error {
		ticks, failing := time.Tick(time.Second), false
		for {
			select {
			case <-ctx.Done():
				return nil
			case <-ticks:
			}
			err := chore(ctx)
			if err != nil && !failing && ctx.Err() == nil {
				h.Log.Warn(failure, "why", err)
			}
			failing = err != nil
		}
	})
}
