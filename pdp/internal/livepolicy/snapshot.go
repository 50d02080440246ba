package livepolicy

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/support/text"
)

// folder is one site's view of a policy folder.
type folder struct {
	// name is the path as the user gave it, and root the one that is read.
	name, root string
	site       string
	// bundle is set if the global layer is a bundle, and holds the one in force.
	bundle *atomic.Pointer[bundle.Bundle]
	// lastRead holds the files of the last load, for the next to reuse.
	lastRead *atomic.Pointer[dsl.Folder]
}

func newFolder(dir, site string) folder {
	f := folder{name: dir, root: dir, site: site, lastRead: new(atomic.Pointer[dsl.Folder])}
	// A working directory stays with a folder that is replaced; its path does not.
	// But Abs takes ".." by its spelling, which is wrong behind a link.
	if root, err := filepath.Abs(dir); err == nil && dir != "" && !strings.Contains(dir, "..") {
		f.root = root
	}
	return f
}

// path does not clean, for the reason that newFolder gives.
func (f folder) path(name string) string {
	return f.root + string(filepath.Separator) + filepath.FromSlash(name)
}

func (f folder) display(name string) string {
	return text.Safe(filepath.Join(f.name, filepath.FromSlash(name)))
}

// snapshot is what a site sees in its folder at one moment, but for the text.
type snapshot struct {
	folder
	listing *listing
	// files holds the policy's files, and so no test and nothing of another site's.
	files map[string]stamp
	// tables holds the CSV files that the last load found named. Only a load can tell which they are.
	tables map[string]stamp
	// fault is why the folder cannot be read, or what is wrong with its layout.
	fault string

	flat bool
	// shadowed is set if a bundle stands in for a global/ that is there.
	shadowed               bool
	globalFiles, siteFiles int
	// changed is when a file, or a folder's list of names, last changed, by the
	// file system's clock.
	changed time.Time
}

func (f folder) survey() *snapshot {
	s := &snapshot{folder: f, listing: newListing(os.DirFS(f.root)), files: map[string]stamp{}, tables: map[string]stamp{}}
	outline, err := s.read(dsl.OutlineSite)
	if err != nil {
		s.fault = err.Error()
	} else {
		s.fault, s.flat, s.globalFiles = outline.Diagnostics.Errors().Error(), outline.Flat, len(outline.Global)
		for _, file := range outline.Files() {
			s.files[file.Path] = s.note(stampFile(f.path(file.Path)))
		}
		_, noGlobal := s.listing.Stat("global")
		s.shadowed = f.bundle != nil && noGlobal == nil
		s.siteFiles = len(s.files) - s.globalFiles
	}
	if last := f.lastRead.Load(); last != nil {
		for name := range last.Tables {
			s.tables[name] = s.note(stampTable(f.path(name)))
		}
	}
	for dir := range s.listing.folders {
		s.note(stat(f.path(dir)))
	}
	return s
}

// note leaves an error for the load to report.
func (s *snapshot) note(found stamp, err error) stamp {
	if at := found.latestChange(); err == nil && at.After(s.changed) {
		s.changed = at
	}
	return found
}

func (s *snapshot) read(load func(dsl.Source, string) (*dsl.Folder, error)) (*dsl.Folder, error) {
	parse := func(files fs.FS, name string) (*dsl.Folder, error) {
		return load(dsl.Source{FS: files, Name: name, Previous: s.lastRead.Load()}, s.site)
	}
	if s.bundle == nil {
		return parse(s.listing, s.name)
	}
	return bundle.LoadOwn(s.listing, s.name, parse)
}

// same reports whether nothing has changed since an earlier snapshot, as far as both have looked.
func (s *snapshot) same(earlier *snapshot) bool {
	for name, now := range s.tables {
		if before, known := earlier.tables[name]; known && before != now {
			return false
		}
	}
	return s.fault == earlier.fault && s.flat == earlier.flat && s.shadowed == earlier.shadowed && maps.Equal(s.files, earlier.files)
}

// hasNewTables reports whether it has looked at a CSV file that an earlier snapshot has not.
func (s *snapshot) hasNewTables(earlier *snapshot) bool {
	for name := range s.tables {
		if _, known := earlier.tables[name]; !known {
			return true
		}
	}
	return false
}

func (s *snapshot) paths() []string { return slices.Sorted(maps.Keys(s.files)) }
