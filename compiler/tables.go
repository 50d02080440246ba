package compiler

import (
	"errors"
	"iter"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// table is what a compilation has read of a CSV file.
type table struct {
	model.Table
	// namedAt is where a block names it.
	namedAt diag.Span
	// kept is what the revision holds of it.
	kept string
}

// tableUses yields this layer's blocks of one type that name a CSV file.
func (l *layer) tableUses(blockType string) iter.Seq[syntax.TableUse] {
	return func(yield func(syntax.TableUse) bool) {
		for _, file := range l.files {
			for _, use := range file.Tables {
				if use.Block.Type == blockType && !yield(use) {
					return
				}
			}
		}
	}
}

// claimTable returns the file that a block names, and an entry for the caller to fill in. They
// are nil if it could not be read. A revision keeps one block's columns, so no two may share a file.
func (l *layer) claimTable(use syntax.TableUse) (*syntax.Table, *table) {
	saved, at := l.folder.Tables[use.Path], use.Block.Value("file").Span
	if first := l.tables[use.Path]; first != nil {
		l.problems.Errorf(at, "this file is already named at %s", first.namedAt).Hint = "to read it twice, give it a second name with a symbolic link"
		return nil, nil
	}
	if saved.Fault != "" {
		l.refuseTable(use, errors.New(saved.Fault))
		return nil, nil
	}
	l.tables[use.Path] = &table{Table: model.Table{Path: use.Path}, namedAt: at}
	return saved, l.tables[use.Path]
}

func (l *layer) refuseTable(use syntax.TableUse, why error) {
	d := l.problems.Errorf(use.Block.Value("file").Span, "cannot use %s: %v", l.folder.Tables[use.Path].Name, why)
	if missing, ok := errors.AsType[sheet.MissingColumn](why); ok && use.Block.Type == "directory" {
		d.Hint = "add a heading " + text.Quote(string(missing)) + `, or name the column as the file does, as in columns = { id = "Email" }`
	}
}

// addTables adds the CSV files of a site's two layers to its policy and its source.
func (c *compilation) addTables(policy *model.Policy) {
	for _, path := range syntax.TablePaths(slices.Concat(c.folder.Global, c.folder.Sites[policy.Site])) {
		policy.Tables = append(policy.Tables, c.tables[path].Table)
		policy.Source.Files = append(policy.Source.Files, model.SourceFile{Path: path, Text: c.tables[path].kept})
	}
}
