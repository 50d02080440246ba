package draft

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/hclfile"
)

var errOutside = errors.New(`a link leads out of the policy folder, and the editor reads nothing outside it; "ward check" does`)

// disk is a policy folder with the editor's unsaved files added to its listings. It opens nothing outside the folder.
type disk struct {
	// dir has no symbolic links in it. It is "" if there is no folder on disk.
	dir     string
	unsaved fstest.MapFS
	// outside lists the folders that were left unread, because links lead to them.
	outside []string
}

func newDisk(dir string, unsaved map[string]string) *disk {
	d := &disk{unsaved: fstest.MapFS{}}
	if dir != "" {
		d.dir, _ = filepath.EvalSymlinks(dir) // The folder may not be there yet.
	}
	for name := range unsaved {
		d.unsaved[name] = &fstest.MapFile{}
	}
	return d
}

// Open gives what is saved. os.Root alone would refuse an absolute link that stays inside the folder.
func (d *disk) Open(name string) (fs.File, error) {
	if d.dir == "" {
		return nil, fs.ErrNotExist
	}
	target, err := filepath.EvalSymlinks(filepath.Join(d.dir, filepath.FromSlash(name)))
	if err != nil {
		return nil, err
	}
	inside, err := filepath.Rel(d.dir, target)
	if err != nil || !filepath.IsLocal(inside) {
		return nil, errOutside
	}
	return os.OpenInRoot(d.dir, inside)
}

func (d *disk) Stat(name string) (fs.FileInfo, error) {
	if d.dir == "" {
		return d.unsaved.Stat(name)
	}
	info, err := os.Stat(filepath.Join(d.dir, filepath.FromSlash(name)))
	if errors.Is(err, fs.ErrNotExist) {
		return d.unsaved.Stat(name)
	}
	return info, err
}

func (d *disk) ReadDir(name string) ([]fs.DirEntry, error) {
	unsaved, _ := d.unsaved.ReadDir(name) // Most folders have none.
	dir, err := d.Open(name)
	switch {
	case errors.Is(err, errOutside):
		if !slices.Contains(d.outside, name) {
			d.outside = append(d.outside, name)
		}
		return unsaved, nil
	case errors.Is(err, fs.ErrNotExist):
		return unsaved, nil
	case err != nil:
		return nil, err
	}
	defer dir.Close()
	saved, err := dir.(*os.File).Readdirnames(0)
	for _, entry := range unsaved {
		saved = append(saved, entry.Name())
	}
	slices.Sort(saved)
	var entries []fs.DirEntry
	for _, child := range slices.Compact(saved) {
		entries = append(entries, dirEntry{d, path.Join(name, child)})
	}
	return entries, err
}

// dirEntry describes what a link leads to, as a policy folder's reader sees it.
type dirEntry struct {
	disk *disk
	path string
}

func (e dirEntry) Name() string               { return path.Base(e.path) }
func (e dirEntry) Info() (fs.FileInfo, error) { return e.disk.Stat(e.path) }
func (e dirEntry) IsDir() bool                { return e.Type().IsDir() }

func (e dirEntry) Type() fs.FileMode {
	info, err := e.Info()
	if err != nil {
		return fs.ModeIrregular
	}
	return info.Mode().Type()
}

// read reads at most one byte more than a policy file may hold.
func (d *disk) read(name string) ([]byte, error) {
	file, err := d.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, hclfile.MaxBytes+1))
}

// stamp tells, without reading a file, that it has not changed. The zero stamp matches nothing.
type stamp struct{ info fs.FileInfo }

// stampOf gives the zero stamp for a file so new that another write might get the same time.
func (d *disk) stampOf(name string) stamp {
	const coarsestClock = 2 * time.Second
	info, err := d.Stat(name)
	if err != nil || time.Since(info.ModTime()).Abs() < coarsestClock {
		return stamp{}
	}
	return stamp{info}
}

func (s stamp) matches(other stamp) bool {
	a, b := s.info, other.info
	return a != nil && b != nil && os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

// IsPolicyFile reports whether Ward reads a file of this path, which is relative to its folder, as HCL.
func IsPolicyFile(name string) bool {
	return strings.HasSuffix(strings.ToLower(name), ".hcl") && !strings.Contains("/"+name, "/.")
}
