// Package dsl reads a policy folder's HCL files into a tree for package
// compiler, and formats them. A program that only wants decisions calls
// pdp.Load, which does both.
package dsl

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/parse"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Folder is a parsed policy folder, to be handed to package compiler.
type Folder = syntax.Folder

// Diagnostics are errors, warnings and notices with their places in the source. As an
// error, they print with their source lines.
type Diagnostics = diag.List

// Source is where a policy folder lies.
type Source struct {
	FS fs.FS
	// Name is put before each file's path in messages.
	Name string
	// Previous, if not nil, is an earlier reading of the folder. The policy files that have
	// not changed since are not parsed again, nor compiled again unless what they use has.
	Previous *Folder
}

// Dir is the policy folder at a path.
func Dir(path string) Source { return Source{FS: os.DirFS(path), Name: path} }

// Load reads every layer and every test. The error is for a folder that cannot
// be read: mistakes in the files travel with the Folder, so that the compiler
// reports them together with its own.
func Load(source Source) (*Folder, error) {
	found, err := scan(source, func(sites []string) ([]string, error) { return sites, nil })
	if err != nil {
		return nil, err
	}
	return found.parse()
}

// LoadSite reads what one site sees: the global layer and its own. The site may
// be "" if the folder has only one.
func LoadSite(source Source, site string) (*Folder, error) {
	found, err := scan(source, func(sites []string) ([]string, error) {
		chosen, err := syntax.ChooseSite(site, sites)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source.display("."), err)
		}
		return []string{chosen}, nil
	})
	if err != nil {
		return nil, err
	}
	found.Tests = nil
	return found.parse()
}

// Sites returns the ids of a folder's sites, without reading its files.
func Sites(source Source) (ids []string, err error) {
	_, err = scan(source, func(sites []string) ([]string, error) {
		ids = sites
		return nil, nil
	})
	return ids, err
}

// parse reads the files that a scan found.
func (s *scanner) parse() (*Folder, error) {
	previous := map[string]*syntax.File{}
	if s.source.Previous != nil {
		for _, file := range s.source.Previous.Files() {
			previous[file.Path] = file
		}
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	read := func(files []*syntax.File, previous map[string]*syntax.File) {
		for i, file := range files {
			group.Go(func() (err error) {
				files[i], err = s.source.parse(file, previous[file.Path])
				return err
			})
		}
	}
	read(s.Global, previous)
	for _, site := range s.SiteIDs() {
		read(s.Sites[site], previous)
	}
	read(s.Tests, nil)
	read(s.Misplaced, nil)
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for _, file := range slices.Concat(s.Files(), s.Misplaced) {
		s.Diagnostics = append(s.Diagnostics, file.Diagnostics...)
	}
	for _, file := range s.Misplaced {
		file.Unread = []diag.Span{file.Source.Span(0, len(file.Source.Text))}
	}
	if err := s.readTables(); err != nil {
		return nil, err
	}
	return s.Folder, nil
}

// parse returns the file filled in, or else its previous reading, if that has the same bytes.
func (s Source) parse(file, previous *syntax.File) (*syntax.File, error) {
	data := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(data)
	if err := s.readInto(data, file.Path); err != nil {
		return nil, err
	}
	file.Digest = sha256.Sum256(data.Bytes())
	if previous != nil && previous.Digest == file.Digest && previous.Source.Name == file.Source.Name {
		return previous, nil
	}
	parse.File(file, data.Bytes())
	return file, nil
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// readInto reads at most one byte more than a file may hold.
func (s Source) readInto(data *bytes.Buffer, path string) error {
	file, err := s.FS.Open(path)
	if err != nil {
		return s.unreadable(path, err)
	}
	defer file.Close()
	data.Reset()
	if _, err := data.ReadFrom(io.LimitReader(file, hclfile.MaxBytes+1)); err != nil {
		return s.unreadable(path, err)
	}
	return nil
}

func (s Source) display(path string) string { return filepath.Join(s.Name, filepath.FromSlash(path)) }

func (s Source) unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %s: %w", text.Safe(s.display(path)), err)
}
