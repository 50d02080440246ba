package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/bundle"
	"github.com/wardpolicy/ward/internal/config"
	"github.com/wardpolicy/ward/internal/livepolicy"
)

// policyOptions say where the policy comes from, beside its folder.
type policyOptions struct {
	global  globalOptions
	refresh time.Duration
	shadow  string
	// These are set once the policy is open.
	watcher, shadowWatcher *livepolicy.Watcher
	candidate              *compiler.Policy
}

func (o *policyOptions) addSettings(cmd *cobra.Command) {
	o.refresh = 30 * time.Second
	o.global.addFlags(cmd)
	cmd.Flags().Var(config.Duration(&o.refresh, time.Second), "global-refresh", "the `DURATION` between fetches of a --global URL")
	cmd.Flags().StringVar(&o.shadow, "shadow", "", "judge each request under the policy in this `DIR` too, and count and log where it differs")
	config.MarkPathsOrURLs(cmd.Flags(), "global")
	config.MarkPaths(cmd.Flags(), "global-key", "shadow")
}

// openPolicy runs before the store is open.
func (s *serving) openPolicy(ctx context.Context) (compiled *compiler.Policy, err error) {
	o, kept := &s.policies, bundle.KeptIn(s.data)
	source, keys, err := o.global.open()
	if err != nil {
		return nil, err
	} else if source != nil {
		global := livepolicy.Global{Source: source, Keys: keys, Kept: kept, Refresh: o.refresh}
		o.watcher, compiled, err = livepolicy.Follow(ctx, s.policy, s.site, global, s.log)
		return compiled, err
	} else if kept.Used() {
		return nil, fmt.Errorf("this data folder has followed a global bundle, whose rules would be lost without --global\n"+
			"give --global and --global-key; or, to stop following it for good, remove %s", kept)
	}
	o.watcher, compiled, err = livepolicy.Open(ctx, s.policy, s.site, s.log)
	return compiled, err
}

// openShadow runs before the store is open too, so that a faulty candidate leaves no record.
func (s *serving) openShadow(ctx context.Context, site string) (err error) {
	if o := &s.policies; o.shadow != "" {
		o.shadowWatcher, o.candidate, err = livepolicy.Open(ctx, o.shadow, site, s.log.With("policy", "shadow"))
	}
	return err
}

// followPolicy goes on while the server drains, since it still answers.
func (s *serving) followPolicy(ctx context.Context) error {
	watcher, target := s.policies.watcher, s.server.Site
	if err := watcher.Start(ctx, target); err != nil {
		return err
	}
	s.inBackground(func(ctx context.Context) { watcher.Run(ctx, target) })
	reload := watcher.Reload
	if o := &s.policies; o.shadowWatcher != nil {
		shadow := target.Shadow(o.candidate)
		o.candidate, reload = nil, func() { watcher.Reload(); o.shadowWatcher.Reload() }
		s.inBackground(shadow.Run)
		s.inBackground(func(ctx context.Context) { o.shadowWatcher.Run(ctx, shadow) })
	}
	s.inBackground(onEach(s.hangups, reload))
	return nil
}
