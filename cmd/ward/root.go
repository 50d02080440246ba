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

		PersistentPreRunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseMisplacedDatabase(cmd, args); err != nil {
				return err
			}
			return refuseHospitalAsData(cmd)
		},
	}
	root.SetVersionTemplate("ward {{.Version}}\n")
	root.SetFlagErrorFunc(usageError)
	addGroup(root, "Write a policy",
		newInitCommand(), newCheckCommand(), newFmtCommand(), newLSPCommand(), newCompileCommand(), newTestCommand(), newBundleCommand())
	addGroup(root, "See what it allows",
		newDryRunCommand(), newFilterCommand(), newWhoCanCommand(), newOverridesCommand(), newProveCommand(), newDiffCommand(), newConsoleCommand())
	addGroup(root, "Run a site",
		newServeCommand(), newGatewayCommand(), newStatusCommand(), newIdentityCommand(), newUserCommand(), newTrustCommand(), newGrantCommand(), newAuditCommand())
	addGroup(root, "Run the HealthAgents example",
		newDemoCommand(), newHospitalCommand(), newAgentCommand(), newLCCCommand())
	root.AddCommand(newVersionCommand())
	return root
}

// addGroup adds commands that the help lists together, under a title.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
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
