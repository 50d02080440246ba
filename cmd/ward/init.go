package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/examples/quickstart"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a small policy, with tests and a request to try",
		Long: `Write a small, commented policy, with tests and a request to try, into DIR or the current
folder. Nothing is overwritten, and a folder that already holds a policy is refused.`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := "."
			if len(args) == 1 {
				dir = filepath.Clean(args[0])
			}
			written, err := quickstart.Write(dir)
			if err != nil {
				return err
			}
			out := cmd.OutOrStdout()
			for _, path := range written {
				fmt.Fprintln(out, "wrote", text.Safe(path))
			}
			_, err = fmt.Fprintf(out, "\nNow try:\n  ward check %[1]s\n  ward test %[1]s\n  ward dry-run %[1]s --requests %[2]s --explain\n",
				shellWord(dir), shellWord(filepath.Join(dir, "request.json")))
			return err
		},
	}
}

var plainWord = regexp.MustCompile(`^[\pL\pN_./:@-]+$`)

// shellWord quotes a path so that a printed command can be pasted.
func shellWord(path string) string {
	if plainWord.MatchString(path) {
		return path
	}
	return "'" + strings.ReplaceAll(text.Safe(path), "'", `'\''`) + "'"
}
