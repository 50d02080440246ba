package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/livepolicy"
)

// policyOptions say where the policy comes from, beside its folder.
type policyOptions struct{ watcher *livepolicy.Watcher }

func (o *policyOptions) addSettings(*cobra.Command) {}

// openPolicy runs before the store is open.
func (s *serving) openPolicy(ctx context.Context) (compiled *compiler.Policy, err error) {
	s.policies.watcher, compiled, err = livepolicy.Open(ctx, s.policy, s.site, s.log)
	return compiled, err
}

// followPolicy goes on while the server drains, since it still answers.
func (s *serving) followPolicy(ctx context.Context) error {
	s.onStop(followPolicy(context.WithoutCancel(ctx), s.policies.watcher, s.server.Site, s.hangups))
	return nil
}

func newBundleCommand() *cobra.Command {
	return commandGroup("bundle", "Sign the network's global policy")
}
