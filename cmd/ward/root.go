package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ward",
		Short: "A policy engine for organisations that share data but keep control of their own",
		Long: `Ward is a policy engine for organisations that share data but keep control of their own.

New here? "ward demo" shows a network of hospitals at work, and "ward init policy"
writes a policy to start from.

Exit status: 0 done, 1 what was checked fails, 2 the command could not run.`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("ward {{.Version}}\n")
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(
		newInitCommand(),
		newCheckCommand(),
		newFmtCommand(),
		newCompileCommand(),
		newTestCommand(),
		newDryRunCommand(),
		newWhoCanCommand(),
		newOverridesCommand(),
		newConsoleCommand(),
		newServeCommand(),
		newIdentityCommand(),
		newDemoCommand(),
		newAgentCommand(),
		newAuditCommand(),
		newGrantCommand(),
		newStatusCommand(),
		newTrustCommand(),
		newUserCommand(),
		newBundleCommand(),
		newLCCCommand(),
		newVersionCommand(),
	)
	return root
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s\n%q says more", err, cmd.UseLine(), cmd.CommandPath()+" --help")
}

// takesPolicyFolder makes a command take one argument, DIR.
func takesPolicyFolder(cmd *cobra.Command) *cobra.Command {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return usageError(cmd, fmt.Errorf("%s takes one policy folder", cmd.Name()))
		}
		return nil
	}
	cmd.ValidArgsFunction = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	return cmd
}
