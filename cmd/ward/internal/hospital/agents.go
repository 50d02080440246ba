package hospital

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/classifier"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/agents/database"
	"github.com/wardpolicy/ward/agents/petitioner"
	"github.com/wardpolicy/ward/agents/training"
	"github.com/wardpolicy/ward/agents/yellowpages"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Kinds are the agents that serve, in the order in which they start.
var Kinds = []agents.Kind{agents.YellowPages, agents.Database, agents.Classifier, agents.Petitioner, agents.Training}

// Folder returns where an agent has its state.
func (h *Hospital) Folder(kind agents.Kind) string {
	return filepath.Join(h.Data, "agents", string(kind))
}

// identity returns one that is renewed until the hospital stops.
func (h *Hospital) identity(name string) (identity.Source, error) {
	source, release, err := h.pdp.Identity(h.intact, name)
	if err == nil {
		h.onStop(func() error { release(); return nil })
	}
	return source, err
}

// Node returns a place in the network under a kind's identity. It asks the PDP over mutual TLS,
// as an agent in a process of its own does.
func (h *Hospital) Node(kind agents.Kind) (*agents.Node, error) {
	source, err := h.identity(kind.Name())
	if err != nil {
		return nil, err
	}
	client, err := pep.NewClient(h.pdp.Address(), pep.WithIdentity(source), pep.WithTimeout(30*time.Second))
	if err != nil {
		return nil, err
	}
	node := &agents.Node{
		Site: h.Site, PDP: client, YellowPages: h.Address(),
		Data: h.Folder(kind), Interval: h.Interval, Middleware: h.Middleware, Log: h.Log.With("agent", kind),
	}
	h.onStop(func() error { node.Close(); client.Close(); return nil })
	return node, nil
}

// StartAgents starts them all, with the known sites among the Peers, and waits until the site's own
// are listed. If it fails, the hospital has stopped.
func (h *Hospital) StartAgents(ctx context.Context, known ...*Hospital) error {
	peers := map[string]string{}
	maps.Copy(peers, h.Peers)
	for _, other := range known {
		peers[other.Site] = other.Address()
	}
	h.Peers = peers
	err := h.startAgents(ctx)
	if err == nil {
		err = h.awaitOwnAgents(ctx)
	}
	if err != nil || h.intact.Err() != nil {
		return errors.Join(err, h.Stop())
	}
	return nil
}

func (h *Hospital) startAgents(ctx context.Context) (err error) {
	if err := h.followTrust(ctx); err != nil {
		return err
	}
	for _, kind := range Kinds {
		if err := h.StartAgent(kind); err != nil {
			return err
		}
	}
	if h.DeskNode, err = h.Node(agents.Clinician); err != nil {
		return err
	}
	if h.Desk, err = clinician.New(h.DeskNode); err != nil {
		return err
	}
	if err := h.startPage(); err != nil {
		return err
	}
	return h.keepDesk()
}

// awaitOwnAgents ends early if a part fails. It has no time limit, since what keeps an agent
// from being listed, such as a rule, can be mended while the hospital runs.
func (h *Hospital) awaitOwnAgents(ctx context.Context) error {
	const patience = 10 * time.Second
	warning := time.AfterFunc(patience, func() {
		h.Log.Warn("the agents are not listed yet; the policy must let them register, and this machine must reach its own address", "address", h.Address())
	})
	defer warning.Stop()
	return poll(ctx, func() (bool, error) {
		if h.intact.Err() != nil {
			return true, nil
		}
		bounded, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		defer context.AfterFunc(h.intact, cancel)()
		return h.lists(bounded, h)
	})
}

// lists reports whether this site's Yellow Pages list all of a site's agents where they are now.
func (h *Hospital) lists(ctx context.Context, of *Hospital) (bool, error) {
	nodes, err := h.Desk.Nodes(pep.AsSelf(ctx))
	return slices.ContainsFunc(nodes, func(node *pb.Node) bool {
		elsewhere := func(kind agents.Kind) bool { return node.Agents[string(kind)] != of.Address() }
		return node.Site == of.Site && !slices.ContainsFunc(Kinds, elsewhere)
	}), err
}

// StartAgent starts one, at the address that they all share.
func (h *Hospital) StartAgent(kind agents.Kind) error {
	node, err := h.Node(kind)
	if err != nil {
		return err
	}
	node.Listener, node.Address = h.port.Line(kind.Name()), h.Address()
	h.running[kind] = h.inBackground(func(ctx context.Context) error {
		defer node.Listener.Close()
		err := h.runAgent(ctx, kind, node)
		// One that is told to stop while it starts has not failed.
		if err == nil || errors.Is(err, context.Canceled) {
			return nil
		}
		return fmt.Errorf("the %s agent: %w", kind, err)
	})
	return nil
}

func (h *Hospital) runAgent(ctx context.Context, kind agents.Kind, node *agents.Node) error {
	switch kind {
	case agents.YellowPages:
		return yellowpages.Run(ctx, node, yellowpages.Options{Peers: h.Peers, MorePeers: h.trusted.endpoints, Wake: h.trusted.changed})
	case agents.Database:
		return database.Run(ctx, node, database.Options{FieldsOut: h.FieldsOut, FieldsHome: h.FieldsHome})
	case agents.Classifier:
		return classifier.Run(ctx, node)
	case agents.Petitioner:
		return petitioner.Run(ctx, node)
	}
	return training.Run(ctx, node)
}

// checkFields refuses, before anything has started, the fields that the database would.
func (h *Hospital) checkFields(context.Context) error {
	if err := (database.Options{FieldsOut: h.FieldsOut}).Check(); err != nil {
		return SettingError{"fields-out", err}
	}
	if err := (database.Options{FieldsHome: h.FieldsHome}).Check(); err != nil {
		return SettingError{"fields-home", err}
	}
	return nil
}

// StopAgent stops one that is running.
func (h *Hospital) StopAgent(kind agents.Kind) error { return h.running[kind]() }
