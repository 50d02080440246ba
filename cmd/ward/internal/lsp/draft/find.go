package draft

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Holds reports whether a path lies in a folder, or is it.
func Holds(dir, path string) bool {
	inside, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(inside)
}

// FindDir returns the policy folder of a file. It goes by the names in the folders above, and opens
// no file. The workspace is the editor's folder that holds the file, or "".
func FindDir(file, workspace string) (dir string, layered bool) {
	// A flat policy's tests may lie in a folder of their own, and so may a layered one's.
	isNear := func(dir string) bool {
		return dir == filepath.Dir(file) || grammar.IsTest(file) && dir == filepath.Dir(filepath.Dir(file))
	}
	mayHold := func(dir string) bool { return isNear(dir) || workspace != "" && Holds(workspace, dir) }
	var above []string
	for dir := file; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		above = append(above, filepath.Dir(dir))
	}
	for _, dir := range above {
		global, sites := filepath.Join(dir, syntax.GlobalFolder), filepath.Join(dir, syntax.SitesFolder)
		// Many a folder is called "sites", so one alone counts only in the workspace, or just around a site's folder.
		if Holds(global, file) || Holds(sites, file) && (isDir(global) || mayHold(dir) || sites == filepath.Dir(above[0])) {
			return dir, true
		}
	}
	dir = above[0]
	for _, outer := range above {
		if !mayHold(outer) {
			break
		}
		if isDir(filepath.Join(outer, syntax.GlobalFolder)) || isDir(filepath.Join(outer, syntax.SitesFolder)) {
			return outer, true
		}
		if len(policyFilesIn(outer)) > 0 {
			dir = outer
		}
		if filepath.Base(outer) == "policy" {
			return outer, false
		}
	}
	return dir, false
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// policyFilesIn returns the names of the HCL files, other than tests, that lie directly in a folder.
func policyFilesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // One that cannot be listed has none.
	for _, entry := range entries {
		if name := entry.Name(); entry.Type().IsRegular() && IsPolicyFile(name) && !grammar.IsTest(name) {
			names = append(names, name)
		}
	}
	return names
}

// ownBlock matches a block that other programs' HCL, and Ward's own settings, are unlikely to have.
var ownBlock = regexp.MustCompile(`(?m)^[ \t]*((policy_set|role|resource|function_role|hierarchy|test|invariant)[ \t]+("[^"\n]*"|[\w-]+)|subject|fixtures)[ \t]*\{`)

// LooksLikePolicy reports whether a folder without layers holds a policy, going by a text that is
// being edited in it and by the files at its top.
func LooksLikePolicy(dir, edited string) bool {
	return ownBlock.MatchString(edited) || slices.ContainsFunc(policyFilesIn(dir), func(name string) bool {
		data, _ := newDisk(dir, nil).read(name) // One that cannot be read shows nothing.
		var file diag.File
		hclfile.Decode(&file, data)
		return ownBlock.MatchString(file.Text)
	})
}

// Normalise returns an editor's text as Ward reads it from a file.
func Normalise(text string) string {
	return strings.ReplaceAll(strings.TrimPrefix(text, "\uFEFF"), "\r\n", "\n")
}
