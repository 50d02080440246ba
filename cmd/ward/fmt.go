package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newFmtCommand() *cobra.Command {
	var checkOnly bool
	cmd := &cobra.Command{
		Use:   "fmt DIR",
		Short: "Lay out a policy folder's files, or one file, in the standard way",
		Long: `Lay out a policy folder's files, or one file, in the standard way, and list those that
changed. Each keeps its encoding and line ends. A file that does not parse is left alone.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, paths := filepath.Dir(args[0]), []string{filepath.Base(args[0])}
			if info, err := os.Stat(args[0]); err != nil || info.IsDir() {
				if paths, err = dsl.Files(dsl.Dir(args[0])); err != nil {
					return err
				}
				dir = args[0]
			}
			if len(paths) == 0 {
				return failedf("%s has no .hcl files", args[0])
			}
			return formatFiles(cmd, dir, paths, checkOnly)
		},
	}
	cmd.Flags().BoolVar(&checkOnly, "check", false, "change nothing; list the files that would change, and fail if there are any")
	return takesPolicyFolder(cmd)
}

func formatFiles(cmd *cobra.Command, dir string, paths []string, checkOnly bool) error {
	var problems dsl.Diagnostics
	untidy := 0
	for _, path := range paths {
		formatted, changed, err := dsl.Format(dsl.Dir(dir), path)
		if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
			problems = append(problems, diagnostics...)
		} else if err != nil {
			return err
		}
		if !changed {
			continue
		}
		name := filepath.Join(dir, filepath.FromSlash(path))
		untidy++
		if !checkOnly {
			if err := files.Replace(name, formatted); err != nil {
				return err
			}
		}
		fmt.Fprintln(cmd.OutOrStdout(), text.Safe(name))
	}
	if len(problems) > 0 {
		return reportErrors(cmd, problems)
	}
	if checkOnly && untidy > 0 {
		return failedf(`"ward fmt" would change %s`, text.Count(untidy, "file"))
	}
	return nil
}
