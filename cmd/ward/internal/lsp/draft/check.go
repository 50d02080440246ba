package draft

import (
	"context"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/internal/lang/inspect"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Checked is what "ward check" would make of the folder, if it were saved.
type Checked struct {
	*policytest.Reviewed
	*inspect.Findings
}

// Check compiles what has changed since the last call. The error is the context's, and the work
// done until then is kept.
func (f *Folder) Check(ctx context.Context) (*Checked, error) {
	if f.checked != nil {
		return f.checked, nil
	}
	folder := f.assemble()
	unknownSites := policytest.CheckNamedSites(folder)
	ctx, findings := inspect.With(ctx)
	reviewed, err := policytest.Review(ctx, folder)
	if err != nil {
		return nil, err
	}
	reviewed.Diagnostics = slices.Concat(reviewed.Diagnostics, unknownSites, policytest.Undeclared(reviewed.Tests, reviewed.Policies)).Sorted()
	f.checked = &Checked{reviewed, findings}
	return f.checked, nil
}

// assemble gives what dsl.Load would, but with chunks in the place of files.
func (f *Folder) assemble() *syntax.Folder {
	f.Files()
	folder := &syntax.Folder{Flat: f.outline.Flat, Sites: map[string][]*syntax.File{}, Diagnostics: slices.Clone(f.outline.Diagnostics)}
	expand := func(listed []*syntax.File) (all []*syntax.File) {
		for _, entry := range listed {
			files, problems := f.files[entry.Path].forCompiler()
			all, folder.Diagnostics = append(all, files...), append(folder.Diagnostics, problems...)
			if fault := f.savedFaults[entry.Path]; fault != "" {
				folder.Diagnostics.Errorf(wholeFile(entry.Source.Name), "as this file is saved, %s", fault)
			}
		}
		return all
	}
	folder.Global, folder.Tests = expand(f.outline.Global), expand(f.outline.Tests)
	for site, listed := range f.outline.Sites {
		folder.Sites[site] = expand(listed)
	}
	for _, part := range expand(f.outline.Misplaced) {
		unread := unreadFile(part.Path, "", part.Source.Name)
		unread.Source, unread.Broken = part.Source, false
		unread.Unread = append(unread.Unread, part.Source.Span(0, len(part.Source.Text)))
		folder.Misplaced = append(folder.Misplaced, unread)
	}
	if f.incomplete {
		folder.Misplaced, folder.Tests = append(folder.Misplaced, unreadFile("", "", "")), append(folder.Tests, unreadFile("", "", ""))
	}
	named := syntax.TablePaths(folder.Files())
	maps.DeleteFunc(f.tables, func(path string, _ *syntax.Table) bool { return !slices.Contains(named, path) })
	for _, path := range named {
		if f.tables[path] == nil {
			f.refreshTable(path)
		}
	}
	folder.Tables = maps.Clone(f.tables)
	return folder
}
