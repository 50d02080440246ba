package main

import (
	"context"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/enrol"
)

// renewerOf returns nil unless the agent's identity has enrolled and its folder can be written to.
func renewerOf(site config.Desk, log *slog.Logger, replicas ...string) *enrol.Renewer {
	if site.Identity == "" {
		return nil
	}
	renewer, err := enrol.NewRenewer(site.Identity, append([]string{site.PDP}, replicas...)...)
	if err != nil {
		return nil // It was issued as files. Any other fault is reported where the identity is opened.
	}
	// Without this, a folder that another process renews would cost the site a certificate at each try.
	probe, err := os.MkdirTemp(site.Identity, ".probe-")
	if err != nil {
		log.Warn("cannot write to the identity's folder, so something else must renew it", "why", err)
		return nil
	}
	_ = os.Remove(probe) // One that stays does no harm.
	return renewer
}

// keepRenewed renews an enrolled identity in the background, until stop is called.
func keepRenewed(ctx context.Context, site config.Desk, log *slog.Logger, replicas ...string) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	if renewer := renewerOf(site, log, replicas...); renewer != nil {
		running.Go(func() { renewer.Run(ctx, log) })
	}
	return func() { cancel(); running.Wait() }
}

// renewIfDue is for a command that ends soon. It renews an enrolled identity that is past
// half of its life. A failure is only a warning, as the certificate is still good.
func renewIfDue(ctx context.Context, site config.Desk, log *slog.Logger) {
	renewer := renewerOf(site, slog.New(slog.DiscardHandler))
	if renewer == nil {
		return
	}
	svid, err := renewer.GetX509SVID()
	if err != nil {
		return
	}
	if leaf := svid.Certificates[0]; time.Until(leaf.NotAfter) > leaf.NotAfter.Sub(leaf.NotBefore)/2 {
		return
	}
	if _, err := renewer.Renew(ctx); err != nil {
		log.Warn("cannot renew the identity", "why", err)
	}
}
