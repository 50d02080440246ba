package server

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/livepolicy"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// policies are what a server starts with. A watcher is nil if there is no folder to follow.
type policies struct {
	first                  *pdp.Policy
	bundle                 site.Bundle
	candidate              *compiler.Policy
	watcher, shadowWatcher *livepolicy.Watcher
}

func (s *Server) openPolicies(ctx context.Context) (p policies, err error) {
	if kept := bundle.KeptIn(s.config.Data); s.config.Global == "" && kept.Used() {
		return p, fmt.Errorf("this data folder has followed a global bundle, whose rules would be lost without --global\n"+
			"give --global and --global-key; or, to stop following it for good, remove %s", kept)
	}
	p.first = s.config.Policy
	if p.first == nil {
		watcher, compiled, err := s.openFolder(ctx)
		if err != nil {
			return p, err
		}
		p.watcher, p.first, p.bundle = watcher, pdp.New(compiled), watcher.FirstBundle()
	}
	if s.config.Shadow != "" {
		p.shadowWatcher, p.candidate, err = livepolicy.Open(ctx, s.config.Shadow, p.first.Site(), s.config.Log.With("policy", "shadow"))
	}
	return p, err
}

func (s *Server) openFolder(ctx context.Context) (_ *livepolicy.Watcher, _ *compiler.Policy, err error) {
	c := s.config
	if c.Global == "" {
		return livepolicy.Open(ctx, c.Dir, c.Site, c.Log)
	}
	global := livepolicy.Global{Kept: bundle.KeptIn(c.Data), Refresh: c.GlobalRefresh}
	if global.Source, err = bundle.NewSource(c.Global); err != nil {
		return nil, nil, err
	}
	if global.Keys, err = bundle.ReadKeys(c.GlobalKeys); err != nil {
		return nil, nil, err
	}
	return livepolicy.Follow(ctx, c.Dir, c.Site, global, c.Log)
}

// follow keeps the policies in step with their folders, also while the server drains.
func (s *Server) follow(ctx context.Context, p policies) error {
	if p.shadowWatcher != nil {
		s.watch(p.shadowWatcher, s.startShadow(p.candidate))
	}
	if p.watcher == nil {
		return livepolicy.CheckNoReplicaFollows(ctx, s.api.Site)
	}
	if err := p.watcher.Start(ctx, s.api.Site); err != nil {
		return err
	}
	s.watch(p.watcher, s.api.Site)
	return nil
}

func (s *Server) startShadow(candidate *compiler.Policy) *site.Shadow {
	shadow := s.api.Site.Shadow(candidate)
	shadow.OwnDirectories = s.config.ShadowOwnDirectory
	s.inBackground(shadow.Run)
	return shadow
}

func (s *Server) watch(watcher *livepolicy.Watcher, target livepolicy.Target) {
	s.watchers = append(s.watchers, watcher)
	s.inBackground(func(ctx context.Context) { watcher.Run(ctx, target) })
}
