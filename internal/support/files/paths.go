package files

import (
	"io/fs"
	"os"
	"path/filepath"
)

// RealPath returns an absolute path without links, or "" for one that leads nowhere. It
// does not clean the path first, which would misread ".." after a link.
func RealPath(path string) string {
	if !filepath.IsAbs(path) {
		wd, _ := os.Getwd() // Without it, the path fails below.
		path = wd + string(filepath.Separator) + path
	}
	resolved, _ := filepath.EvalSymlinks(path)
	return resolved
}

// Unchanged reports whether two looks found the same file, with the same size and time.
func Unchanged(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}
