package main

import (
	"context"

	"github.com/spf13/cobra"
)

type userOptions struct{}

func (o *userOptions) addSettings(*cobra.Command) {}

func (s *serving) addUserServices(context.Context) error { return nil }

func newUserCommand() *cobra.Command {
	return commandGroup("user", "Manage how the site's people sign in")
}
