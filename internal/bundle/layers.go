package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"testing/fstest"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/diag"
	"github.com/wardpolicy/ward/internal/text"
)

const (
	globalFolder = "global"
	sitesFolder  = "sites"
)

// Under returns own with the bundle as its global layer, and leaves own as it is.
func (b *Bundle) Under(own *dsl.Folder) (*dsl.Folder, error) {
	global, err := b.parsed()
	if err != nil {
		return nil, err
	}
	joined := *own
	joined.Global, joined.Diagnostics = global.Global, slices.Concat(global.Diagnostics, own.Diagnostics)
	return &joined, nil
}

func (b *Bundle) parse() (*dsl.Folder, error) {
	files := fstest.MapFS{}
	for _, file := range b.Files {
		files[file.Path] = &fstest.MapFile{Data: []byte(file.Text)}
	}
	return dsl.Load(dsl.Source{FS: files, Name: fmt.Sprintf("bundle-%d", b.Serial)})
}

// LoadOwn has load read a policy folder but for any global/, which gets a warning.
func LoadOwn(source dsl.Source, load func(dsl.Source) (*dsl.Folder, error)) (*dsl.Folder, error) {
	// Without sites/ the folder would be flat, and its files taken for global ones.
	if root, err := fs.Stat(source.FS, "."); err == nil && root.IsDir() {
		if info, err := fs.Stat(source.FS, sitesFolder); errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
			return nil, fmt.Errorf("%s has no folder sites/ID: with --global, that is where a site's own files lie, and it may be empty", text.Safe(source.Name))
		}
	}
	own, err := load(dsl.Source{FS: withoutGlobal{source.FS}, Name: source.Name, Previous: source.Previous})
	if err != nil {
		return nil, err
	}
	if _, err := fs.Stat(source.FS, globalFolder); err == nil {
		at := diag.Span{File: &diag.File{Name: filepath.Join(source.Name, globalFolder)}}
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
