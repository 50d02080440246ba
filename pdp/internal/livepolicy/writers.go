package livepolicy

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

// litterAge is how long before a change a lock or a temporary must have lain
// untouched to have nothing to do with it.
const litterAge = time.Minute

// gitMarkers lie in a git directory while the work tree is between two states.
var gitMarkers = []string{"index.lock", "rebase-merge", "rebase-apply"}

var rsyncTemporary = regexp.MustCompile(`^\.(.+\.(?i:hcl|csv|tsv)\.[[:alnum:]]{6}|~tmp~)$`)

func isTemporary(name string) bool {
	return name[0] == '.' && rsyncTemporary.MatchString(name) && !strings.HasSuffix(name, ".backup")
}

// copyAtWork finds a sign that rsync has more to do after a change.
func (s *snapshot) copyAtWork(change time.Time) error {
	for _, name := range s.listing.temporaries {
		// One that has gone since it was listed has just been put in place.
		if found, err := stat(s.path(name)); err != nil || change.Sub(found.latestChange()) < litterAge {
			return fmt.Errorf("a copy has not finished: %s is still there; finish the copy or remove that", s.display(name))
		}
	}
	return nil
}

// gitAtWork finds a sign that git made the last change and has more to do. A
// lock that was taken later, as by a commit that awaits its message, is none.
func (s *snapshot) gitAtWork() error {
	for _, dir := range s.gitDirs() {
		for _, marker := range gitMarkers {
			path := filepath.Join(dir, marker)
			found, err := stat(path)
			if err != nil {
				continue
			}
			if age := s.changed.Sub(found.latestChange()); age < litterAge && age > -coarsestTick {
				return fmt.Errorf("git has not finished: %s is still there; finish or abort what git was doing", text.Safe(path))
			}
		}
	}
	return nil
}

// gitDirs returns the git directory of each work tree that holds a part of the policy.
func (s *snapshot) gitDirs() (dirs []string) {
	places := slices.Collect(maps.Keys(s.listing.folders))
	for name := range s.files {
		if s.listing.links[name] {
			places = append(places, name)
		}
	}
	for name := range s.tables {
		places = append(places, name)
	}
	visited := map[string]bool{}
	for _, name := range places {
		for at := files.RealPath(s.path(name)); at != "" && !visited[at]; at = filepath.Dir(at) {
			visited[at] = true
			if dir := gitDirOf(at); dir != "" {
				dirs = append(dirs, dir)
				break
			}
		}
	}
	slices.Sort(dirs)
	return dirs
}

// gitDirOf returns "" unless top is the top of a work tree.
func gitDirOf(top string) string {
	path := filepath.Join(top, ".git")
	if info, err := os.Stat(path); err != nil {
		return ""
	} else if !info.Mode().IsRegular() {
		return path
	}
	// In a submodule or a linked work tree, .git is a file that names the directory.
	pointer, _ := os.ReadFile(path) // One that cannot be read names nothing.
	dir, ok := strings.CutPrefix(strings.TrimSpace(string(pointer)), "gitdir: ")
	if !ok {
		return ""
	} else if !filepath.IsAbs(dir) {
		return filepath.Join(top, dir)
	}
	return dir
}
