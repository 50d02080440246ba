package lsp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// try makes a renaming on a copy of the folder. It returns an error if more than the name has changed.
func (r *renaming) try(ctx context.Context, replacements []replacement) error {
	before, err := r.Check(ctx)
	if err != nil {
		return err
	}
	if mistakes := before.Diagnostics.Errors(); len(mistakes) > 0 {
		return fmt.Errorf("an error may hide some of its uses, and %s", describeErrors(mistakes))
	}
	trial := &folder{Folder: r.With(rewrite(replacements))}
	after, err := trial.Check(ctx)
	if err != nil {
		return err
	}
	if err := r.compareDiagnostics(before.Diagnostics, after.Diagnostics); err != nil {
		return err
	}
	if err := r.compareStaff(before, after); err != nil {
		return err
	}
	if err := compareUses(trial, replacements); err != nil {
		return err
	}
	old, renamed := newRunner(before.Reviewed), newRunner(after.Reviewed)
	for i, test := range after.Tests {
		if err := ctx.Err(); err != nil {
			return err
		}
		if result := renamed.run(test); !result.Passed && old.run(before.Tests[i]).Passed {
			return fmt.Errorf("the test %s, at %s, would fail: %s", text.Quote(test.Name), test.Span, text.Safe(result.Failures[0]))
		}
	}
	return nil
}

// rewrite takes replacements in the order of their places.
func rewrite(replacements []replacement) map[*draft.File]string {
	texts := map[*draft.File]string{}
	var out strings.Builder
	copied := 0
	for i, change := range replacements {
		out.WriteString(change.File.Text[copied:change.Start])
		out.WriteString(change.text)
		copied = change.End
		if i+1 == len(replacements) || replacements[i+1].File != change.File {
			texts[change.File] = out.String() + change.File.Text[copied:]
			out, copied = strings.Builder{}, 0
		}
	}
	return texts
}

// compareDiagnostics goes by lines, which a renaming does not move, since a message may hold the name.
func (r *renaming) compareDiagnostics(before, after diag.List) error {
	counts := map[string]int{}
	for _, d := range before {
		counts[d.Span.String()]++
	}
	for _, d := range slices.Concat(after.Errors(), after) {
		counts[d.Span.String()]--
		switch {
		case d.Warning && counts[d.Span.String()] >= 0:
		case r.ReadsTable(filepath.ToSlash(d.Span.File.Name)):
			return inTable(d.Span.String())
		default:
			return errors.New("that would lead to this: " + describe(d))
		}
	}
	return nil
}

func inTable(where string) error {
	return fmt.Errorf("it stands in %s, and CSV files are not rewritten", where)
}

// compareStaff finds what a directory would lose without a warning: a column that is named after an
// attribute, or a field in a cell of JSON.
func (r *renaming) compareStaff(before, after *draft.Checked) error {
	for _, site := range slices.Sorted(maps.Keys(before.Policies)) {
		old, renamed := before.Policies[site], after.Policies[site]
		for _, table := range old.Tables {
			if table.Directory == "" {
				continue
			}
			kept := keptOf(old, table.Path)
			sameColumns := slices.Equal(headingsOf(kept), headingsOf(keptOf(renamed, table.Path)))
			if !sameColumns || r.is(names.Field) && strings.Contains(kept, `"`+r.Name+`"`) {
				return inTable(text.Safe(table.Path))
			}
		}
	}
	return nil
}

// keptOf returns the columns of a CSV file that a policy reads.
func keptOf(policy *model.Policy, path string) string {
	files := policy.Source.Files
	return files[slices.IndexFunc(files, func(file model.SourceFile) bool { return file.Path == path })].Text
}

// headingsOf sorts them, since kept columns are in the order of their attributes' names.
func headingsOf(kept string) []string {
	line, _, _ := strings.Cut(strings.TrimLeft(kept, csv.Mark+"\r\n"), "\n")
	return slices.Sorted(strings.FieldsFuncSeq(line, func(r rune) bool { return r == ',' || r == ';' }))
}

// compareUses wants the new name to be used in just the places that were changed. With more, it has
// fallen together with another name; with fewer, another hides it.
func compareUses(trial *folder, replacements []replacement) error {
	first := replacements[0]
	chunk := trial.File(first.File.Path).ChunkAt(first.Start)
	// The offset is past any quote that the name has been given.
	renamed := trial.wholeIndex().At(chunk, chunk.InSource(first.Start+1))
	if renamed != nil {
		_, mentions := renamed.Group()
		if len((&view{locate: trial.Locator()}).places(mentions)) == len(replacements) {
			return nil
		}
	}
	return errors.New("it would be confused with something else of that name")
}
