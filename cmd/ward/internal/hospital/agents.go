package hospital

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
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
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Kinds are the agents that serve, in the order in which they start.
var Kinds = []agents.Kind{agents.YellowPages, agents.Database, agents.Classifier, agents.Petitioner, agents.Training}

// Folder returns where an agent has its identity and its state.
func (h *Hospital) Folder(kind agents.Kind) string {
	return filepath.Join(h.Data, "agents", string(kind))
}

// Node issues an identity, and goes through the files as a real agent would.
func (h *Hospital) Node(kind agents.Kind) (*agents.Node, error) {
	svid, err := h.authority.Issue(kind.Name(), 24*time.Hour)
	if err != nil {
		return nil, err
	}
	if err := identity.Save(h.Folder(kind), svid, h.authority.Bundle()); err != nil {
		return nil, err
	}
	source, err := identity.Load(h.Folder(kind))
	if err != nil {
		return nil, err
	}
	client, err := pep.NewClient(h.pdp.Address(), pep.WithIdentity(source), pep.WithTimeout(30*time.Second))
	if err != nil {
		return nil, err
	}
	node := &agents.Node{
		Site: h.Site, PDP: client, YellowPages: h.addresses[agents.YellowPages],
		Data: h.Folder(kind), Interval: h.Interval, Middleware: h.Middleware, Log: h.Log.With("agent", kind),
	}
	h.stops = append(h.stops, func() error { node.Close(); client.Close(); return nil })
	return node, nil
}

// StartAgents starts them all, with the Yellow Pages told of those of the known
// sites, and waits until the site's own are listed.
func (h *Hospital) StartAgents(ctx context.Context, known ...*Hospital) (err error) {
	h.peers = map[string]string{}
	for _, other := range known {
		h.peers[other.Site] = other.addresses[agents.YellowPages]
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
	if err := h.AwaitNode(ctx, h); err != nil {
		return errors.Join(err, h.Stop())
	}
	return nil
}

// StartAgent starts one, at its old address if it has run before.
func (h *Hospital) StartAgent(kind agents.Kind) error {
	node, err := h.Node(kind)
	if err != nil {
		return err
	}
	if node.Listener, err = net.Listen("tcp", cmp.Or(h.addresses[kind], "127.0.0.1:0")); err != nil {
		return err
	}
	h.addresses[kind] = node.Advertised()
	h.running[kind] = h.inBackground(func(ctx context.Context) error {
		defer node.Listener.Close()
		switch kind {
		case agents.YellowPages:
			return yellowpages.Run(ctx, node, yellowpages.Options{Peers: h.peers})
		case agents.Database:
			return database.Run(ctx, node, database.Options{FieldsOut: h.FieldsOut})
		case agents.Classifier:
			return classifier.Run(ctx, node)
		case agents.Petitioner:
			return petitioner.Run(ctx, node)
		}
		return training.Run(ctx, node)
	})
	return nil
}

// StopAgent stops one that is running.
func (h *Hospital) StopAgent(kind agents.Kind) error { return h.running[kind]() }

// SignIn gives one of the site's people the [Password], and signs them in at the desk.
func (h *Hospital) SignIn(ctx context.Context, name string) (context.Context, error) {
	if err := passwords.Set(ctx, passwords.In(h.Data), name+"@"+h.Site, Password); err != nil {
		return nil, err
	}
	session, err := h.DeskNode.PDP.SignIn(ctx, name, Password)
	if err != nil {
		return nil, err
	}
	return h.DeskNode.PDP.ActFor(ctx, session.Token)
}

// WriteDesk sets a folder up for "ward agent clinician", and returns it.
func (h *Hospital) WriteDesk() (string, error) {
	identity, err := filepath.Abs(h.Folder(agents.Clinician))
	if err != nil {
		return "", err
	}
	dir := filepath.Join(h.Data, "desk")
	return dir, config.Desk{Site: h.Site, PDP: h.pdp.Address(), YellowPages: h.addresses[agents.YellowPages], Identity: identity}.Write(dir)
}

// AwaitNode waits until this site's Yellow Pages list all of a site's agents where they are now.
func (h *Hospital) AwaitNode(ctx context.Context, of *Hospital) error {
	return Await(ctx, fmt.Sprintf("%s to list the agents of %s", h.Site, of.Site), func() (bool, error) {
		nodes, err := h.Desk.Nodes(pep.AsSelf(ctx))
		return slices.ContainsFunc(nodes, func(node *pb.Node) bool {
			return node.Site == of.Site && !slices.ContainsFunc(Kinds, func(kind agents.Kind) bool { return node.Agents[string(kind)] != of.addresses[kind] })
		}), err
	})
}

// AwaitClassifier waits until they list that very classifier.
func (h *Hospital) AwaitClassifier(ctx context.Context, built *pb.Classifier) error {
	return Await(ctx, fmt.Sprintf("%s to list %s", h.Site, built.Ref.Name), func() (bool, error) {
		listings, err := h.Desk.Find(pep.AsSelf(ctx), built.Question)
		return agents.Listed(listings, built.Ref).GetClassifier().GetBuild() == built.Build, err
	})
}

// Await asks until something has happened, for two minutes at most.
func Await(ctx context.Context, what string, happened func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		done, err := happened()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return errors.Join(fmt.Errorf("gave up waiting for %s", what), err)
		case <-time.After(pause):
		}
	}
}
