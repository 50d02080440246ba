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
