// Package paths follows file names to where they lead.
package paths

import (
	"os"
	"path/filepath"
)

// Real returns an absolute path without links, or "" for one that leads nowhere. It
// does not clean the path first, which would misread ".." after a link.
func Real(path string) string {
	if !filepath.IsAbs(path) {
		wd, _ := os.Getwd() // Without it, the path fails below.
		path = wd + string(filepath.Separator) + path
	}
	resolved, _ := filepath.EvalSymlinks(path)
	return resolved
}
