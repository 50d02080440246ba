package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newLSPCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lsp [DIR...]",
		Short: "Check, complete and rename policies in an editor, as its language server",
		Long: `Speak the Language Server Protocol on standard input and output. An editor starts this command.

The server finds the policy folder of each file that is opened. Name a folder only where it guesses wrong.`,
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			options := lsp.Options{Version: version(), Log: cmd.ErrOrStderr()}
			for _, arg := range args {
				dir, err := filepath.Abs(arg)
				if err != nil || !isFolder(arg) {
					return usageError(cmd, fmt.Errorf("%s is not a folder", text.Quote(arg)))
				}
				options.Dirs = append(options.Dirs, dir)
			}
			err := lsp.Serve(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout(), options)
			if errors.Is(err, lsp.ErrNoShutdown) {
				return failedf("%v", err)
			}
			return err
		},
	}
	cmd.Flags().Bool("stdio", false, "changes nothing; some editors always pass it")
	return cmd
}
