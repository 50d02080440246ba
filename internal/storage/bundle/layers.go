package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	globalFolder = "global"
	sitesFolder  = "sites"
)

// Parser reads a policy folder, which goes by a name in diagnostics. It wraps one of the
// loaders of package dsl, which stands above this one.
type Parser func(files fs.FS, name string) (*syntax.Folder, error)

// Name is what diagnostics call the folder that the bundle's files lie in.
func (b *Bundle) Name() string { return fmt.Sprintf("bundle-%d", b.Serial) }

// Under returns own with the bundle as its global layer, and leaves own as it is.
func (b *Bundle) Under(own *syntax.Folder, parse Parser) (*syntax.Folder, error) {
	b.parsing.Do(func() {
		b.parsed, b.unparsable = parse(model.FilesOf(model.Source{Files: b.Files}), b.Name())
	})
	if b.unparsable != nil {
		return nil, b.unparsable
	}
	joined := *own
	joined.Global, joined.Diagnostics = b.parsed.Global, slices.Concat(b.parsed.Diagnostics, own.Diagnostics)
	joined.Tables = map[string]*syntax.Table{}
	maps.Copy(joined.Tables, own.Tables)
	maps.Copy(joined.Tables, b.parsed.Tables)
	return &joined, nil
}

// LoadOwn parses a policy folder but for any global/, which gets a warning.
func LoadOwn(files fs.FS, name string, parse Parser) (*syntax.Folder, error) {
	// Without sites/ the folder would be flat, and its files taken for global ones.
	if root, err := fs.Stat(files, "."); err == nil && root.IsDir() {
		if info, err := fs.Stat(files, sitesFolder); errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
			return nil, fmt.Errorf("%s has no folder sites/ID: with --global, that is where a site's own files lie, and it may be empty", text.Safe(name))
		}
	}
	own, err := parse(withoutGlobal{files}, name)
	if err != nil {
		return nil, err
	}
	if _, err := fs.Stat(files, globalFolder); err == nil {
		at := diag.Span{File: &diag.File{Name: filepath.Join(name, globalFolder)}}
		own.Diagnostics.Warnf(at, "this folder is ignored: the bundle of --global is the whole global layer").Hint = "remove it, or move the site's own rules under sites/ID/"
	}
	return own, nil
}

type withoutGlobal struct{ fs.FS }

func (w withoutGlobal) Stat(name string) (fs.FileInfo, error) { return fs.Stat(w.FS, name) }

func (w withoutGlobal) ReadDir(dir string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(w.FS, dir)
	if dir == "." {
		entries = slices.DeleteFunc(slices.Clone(entries), func(e fs.DirEntry) bool { return e.Name() == globalFolder })
	}
	return entries, err
}
