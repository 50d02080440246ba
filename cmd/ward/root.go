package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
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

		PersistentPreRunE: refuseMisplacedDatabase,
	}
	root.SetVersionTemplate("ward {{.Version}}\n")
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(
		newInitCommand(),
		newCheckCommand(),
		newFmtCommand(),
		newLSPCommand(),
		newCompileCommand(),
		newTestCommand(),
		newProveCommand(),
		newDiffCommand(),
		newDryRunCommand(),
		newFilterCommand(),
		newWhoCanCommand(),
		newOverridesCommand(),
		newConsoleCommand(),
		newServeCommand(),
		newGatewayCommand(),
		newIdentityCommand(),
		newDemoCommand(),
		newHospitalCommand(),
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

// refuseMisplacedDatabase keeps a database's URL from being taken for a path, which a command
// might make and print.
func refuseMisplacedDatabase(cmd *cobra.Command, args []string) error {
	if cmd.Name() == cobra.ShellCompRequestCmd {
		return nil // Its arguments are a whole command line.
	}
	for i, arg := range args {
		if err := config.RefuseDatabaseAddress(arg); err != nil {
			return usageError(cmd, fmt.Errorf("argument %d: %w", i+1, err))
		}
	}
	for _, name := range []string{"data", "out", "markdown"} {
		if flag := cmd.Flag(name); flag != nil {
			if err := config.RefuseDatabaseAddress(flag.Value.String()); err != nil {
				return usageError(cmd, fmt.Errorf("--%s: %w", name, err))
			}
		}
	}
	return nil
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s\n%q says more", err, cmd.UseLine(), cmd.CommandPath()+" --help")
}
