// Package atomicfile changes files so that a crash or a full disk leaves either
// the old content or the new.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Replace gives an existing file new content. It keeps the file's mode, and
// writes through a symbolic link rather than over it.
func Replace(path string, content []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	// The leading dot keeps a policy folder's readers from seeing it.
	temporary, err := os.CreateTemp(filepath.Dir(path), ".ward-*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(content)
	if err = errors.Join(err, temporary.Chmod(info.Mode().Perm()), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	return os.Rename(temporary.Name(), path)
}
