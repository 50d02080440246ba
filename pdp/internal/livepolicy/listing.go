package livepolicy

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
)

// errDisturbed means that a file is no longer the one that was listed.
var errDisturbed = errors.New("it changed while the policy was being read")

// listing is a file system that remembers each answer about names. A load
// therefore reads the very files that a survey saw, even if a folder or a link
// is moved away and back meanwhile.
type listing struct {
	disk    fs.FS
	folders map[string]answer[[]fs.DirEntry]
	infos   map[string]answer[fs.FileInfo]
	links   map[string]bool
	// temporaries are the files that a copy has yet to put in place.
	temporaries []string
}

type answer[T any] struct {
	value T
	err   error
}

func newListing(disk fs.FS) *listing {
	return &listing{disk: disk, folders: map[string]answer[[]fs.DirEntry]{}, infos: map[string]answer[fs.FileInfo]{}, links: map[string]bool{}}
}

func (l *listing) Stat(name string) (fs.FileInfo, error) {
	known, ok := l.infos[name]
	if !ok {
		known.value, known.err = fs.Stat(l.disk, name)
		l.infos[name] = known
	}
	return known.value, known.err
}

// ReadDir leaves out what vanishes as it looks: an editor's backup or another
// site's folder that comes and goes is no error.
func (l *listing) ReadDir(dir string) ([]fs.DirEntry, error) {
	known, ok := l.folders[dir]
	if ok {
		return known.value, known.err
	}
	entries, err := fs.ReadDir(l.disk, dir)
	if !errors.Is(err, fs.ErrNotExist) {
		known.err = err
	}
	for _, entry := range entries {
		name := path.Join(dir, entry.Name())
		if isTemporary(entry.Name()) {
			l.temporaries = append(l.temporaries, name)
		}
		if mayMatter(entry) && !l.vanished(name) {
			known.value = append(known.value, entry)
			l.links[name] = entry.Type()&fs.ModeSymlink != 0
		}
	}
	l.folders[dir] = known
	return known.value, known.err
}

// mayMatter spares a stat of the names that package dsl passes over.
func mayMatter(entry fs.DirEntry) bool {
	name := entry.Name()
	return name[0] != '.' && (!entry.Type().IsRegular() || strings.Contains(strings.ToLower(name), ".hcl"))
}

// vanished is false for a dangling link, which may stand for a folder of denies.
func (l *listing) vanished(name string) bool {
	if _, err := l.Stat(name); !errors.Is(err, fs.ErrNotExist) {
		return false
	}
	info, err := fs.Lstat(l.disk, name)
	return err != nil || info.Mode()&fs.ModeSymlink == 0
}

// Open is safe for concurrent use once the listing is complete.
func (l *listing) Open(name string) (fs.File, error) {
	file, err := l.disk.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errDisturbed
	} else if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && !os.SameFile(info, l.infos[name].value) {
		err = errDisturbed
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
