// Package quickstart is the small policy that "ward init" writes.
package quickstart

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

//go:embed policy
var files embed.FS

// Write copies the policy into a folder, which it makes if need be, and returns
// the paths that it wrote. It refuses a folder that already holds a policy.
func Write(dir string) (written []string, err error) {
	existing, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range existing {
		name := strings.ToLower(entry.Name())
		_, err := fs.Stat(files, "policy/"+name)
		if err == nil || strings.HasSuffix(name, ".hcl") && !strings.HasPrefix(name, ".") {
			return nil, fmt.Errorf("%s already exists, so nothing was written; give a new folder", filepath.Join(dir, entry.Name()))
		}
	}
	policy, err := fs.Sub(files, "policy")
	if err != nil {
		return nil, err
	}
	if err := os.CopyFS(dir, policy); err != nil {
		return nil, err
	}
	err = fs.WalkDir(policy, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			written = append(written, filepath.Join(dir, filepath.FromSlash(path)))
		}
		return err
	})
	return written, err
}
