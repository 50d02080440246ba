package demo

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/store"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// hospital is one site: its PDP, and the agent that holds its records.
type hospital struct {
	authority      *identity.Authority
	pdpID, agentID spiffeid.ID
	address        string
	log            logLines
	agent          identity.Source
	client         *pep.Client
	stop           func() error
}

func startHospital(id, data string, files fs.FS, granted []access.Grant) (_ *hospital, err error) {
	h := &hospital{log: make(logLines, 16)}
	if h.authority, err = identity.Open(data, id); err != nil {
		return nil, err
	}
	if err := h.enrolAgent(filepath.Join(data, "agents", "records")); err != nil {
		return nil, err
	}
	opened, err := openSite(id, data, files, granted)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			opened.Close()
		}
	}()
	listening, err := h.listen(opened)
	if err != nil {
		return nil, err
	}
	h.address, h.pdpID = listening.Address(), identity.PDP(h.authority.TrustDomain())
	if h.client, err = pep.NewClient(h.address, pep.WithIdentity(h.agent)); err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- listening.Serve(ctx) }()
	h.stop = sync.OnceValue(func() error {
		h.client.Close()
		cancel()
		return errors.Join(<-stopped, opened.Close())
	})
	return h, nil
}

// enrolAgent goes through the files, as a real agent would.
func (h *hospital) enrolAgent(dir string) error {
	svid, err := h.authority.Issue("agent/records", 24*time.Hour)
	if err != nil {
		return err
	}
	if err := identity.Save(dir, svid, h.authority.Bundle()); err != nil {
		return err
	}
	h.agentID = svid.ID
	h.agent, err = identity.Load(dir)
	return err
}

func openSite(id, data string, files fs.FS, granted []access.Grant) (*site.Site, error) {
	policy, err := pdp.LoadFS(files, id)
	if err != nil {
		return nil, err
	}
	return site.Open(context.Background(), site.Config{
		Location: store.Location{Data: data}, Policy: policy, FileGrants: granted, Now: func() time.Time { return storyTime },
	})
}

func (h *hospital) listen(opened *site.Site) (_ *server.Server, err error) {
	config := server.Config{Site: opened, Address: "127.0.0.1:0", Log: slog.New(slog.NewTextHandler(h.log, nil))}
	if config.Identity, err = h.authority.PDPSource(); err != nil {
		return nil, err
	}
	return server.Listen(config)
}

// logLines keeps a PDP's log, as far as it has room.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}
