package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newLCCCommand() *cobra.Command {
	return commandGroup("lcc", "Work with interaction protocols", &cobra.Command{
		Use:   "check FILE|DIR...",
		Short: "Report lost messages and unguarded replies in a protocol",
		Long: `Read the files, and the .lcc files in the folders, as one protocol. Report syntax errors,
undefined roles, a message that no role receives, a receive that no role sends, and a reply
that can serve a resource without passing grantPermission.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 || slices.Contains(args, "") {
				return usageError(cmd, errors.New("check takes a protocol's files or folders"))
			}
			problems, err := checkProtocol(args)
			if err != nil {
				return err
			}
			for _, problem := range problems {
				cmd.PrintErrln(text.Safe(problem.Error()))
				if source := strings.TrimSpace(strings.ReplaceAll(problem.Source, "\t", " ")); source != "" {
					cmd.PrintErrf("%4d | %s\n", problem.Line, text.Safe(text.Shorten(source, 200)))
				}
				cmd.PrintErrln()
			}
			if len(problems) > 0 {
				return failedf("the protocol has %s", text.Count(len(problems), "problem"))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "ok: every message is received, and every reply is guarded")
			return err
		},
	})
}

// checkProtocol returns an error only if the files could not be read.
func checkProtocol(paths []string) (problems []lcc.Problem, err error) {
	protocol, err := lcc.LoadPaths(paths...)
	if err == nil {
		return protocol.Check(), nil
	}
	mistakes, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return nil, err
	}
	for _, mistake := range mistakes.Unwrap() {
		problem, ok := errors.AsType[lcc.Problem](mistake)
		if !ok {
			return nil, err
		}
		problems = append(problems, problem)
	}
	return problems, nil
}
