package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

type fmtOptions struct{ check, diff bool }

func newFmtCommand() *cobra.Command {
	var o fmtOptions
	cmd := &cobra.Command{
		Use:   "fmt [DIR]",
		Short: "Lay out a policy folder's files, or one file, in the standard way",
		Long: `Lay out a policy folder's files, or one file, in the standard way, and list those that
changed. Each keeps its encoding and line ends. A file that does not parse is left alone.`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	cmd.Flags().BoolVar(&o.check, "check", false, "change nothing; list the files that would change, and fail if there are any")
	cmd.Flags().BoolVar(&o.diff, "diff", false, "change nothing; show what would change, as a unified diff")
	return takesPolicyFolder(cmd)
}

func (o *fmtOptions) run(cmd *cobra.Command, target string) error {
	if cmd.Flags().NArg() == 0 && !o.check && !o.diff {
		if err := refuseForeignFiles(cmd); err != nil {
			return err
		}
	}
	dir, paths := filepath.Dir(target), []string{filepath.Base(target)}
	if info, err := os.Stat(target); err != nil || info.IsDir() {
		if paths, err = dsl.Files(dsl.Dir(target)); err != nil {
			return err
		}
		dir = target
	}
	if len(paths) == 0 {
		return failedf("%s has no .hcl files", target)
	}
	return o.formatFiles(cmd, dir, paths)
}

// refuseForeignFiles keeps a bare "ward fmt" from rewriting the HCL files of other programs.
func refuseForeignFiles(cmd *cobra.Command) error {
	folder, err := dsl.Load(dsl.Dir("."))
	if err != nil {
		return err
	}
	mistakes := folder.Diagnostics.Errors().Sorted()
	if len(mistakes) == 0 {
		return nil
	}
	printDiagnostics(cmd.ErrOrStderr(), mistakes)
	return failedf(`not every file here reads as a policy, so none was changed; "ward fmt ." lays them out all the same`)
}

func (o *fmtOptions) formatFiles(cmd *cobra.Command, dir string, paths []string) error {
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
		untidy++
		if err := o.apply(cmd.OutOrStdout(), filepath.Join(dir, filepath.FromSlash(path)), formatted); err != nil {
			return err
		}
	}
	if len(problems) > 0 {
		return reportErrors(cmd, problems)
	}
	if o.check && untidy > 0 {
		return failedf(`"ward fmt" would change %s`, text.Count(untidy, "file"))
	}
	return nil
}

// apply does what the flags ask with a file whose layout differs from the standard.
func (o *fmtOptions) apply(out io.Writer, name string, formatted []byte) error {
	if o.diff {
		return printDiff(out, name, formatted)
	}
	if !o.check {
		if err := files.Replace(name, formatted); err != nil {
			return err
		}
	}
	_, err := fmt.Fprintln(out, text.Safe(name))
	return err
}

// printDiff need not escape the lines, since a file with control characters does not parse.
func printDiff(out io.Writer, name string, formatted []byte) error {
	stored, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	before, beforeErr := asUTF8(stored)
	after, afterErr := asUTF8(formatted)
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return fmt.Errorf("%s: %w", text.Safe(name), err)
	}
	label := text.Safe(filepath.ToSlash(name))
	_, err = out.Write(diff.Diff(label+".orig", before, label, after))
	return err
}

// asUTF8 decodes UTF-16. It keeps UTF-8 byte for byte, so that the diff applies as a patch.
func asUTF8(content []byte) ([]byte, error) {
	if utf8.Valid(content) {
		return content, nil
	}
	reader, _, err := text.NewReader(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}
