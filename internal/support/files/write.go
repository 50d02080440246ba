// Package files writes files so that a crash or a full disk leaves either the old content
// or the new, and tells what a name leads to.
package files

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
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
	return Write(path, content, info.Mode().Perm())
}

// Write makes or replaces a file, and returns once it is on disk.
func Write(path string, content []byte, mode fs.FileMode) error {
	// The leading dot keeps a policy folder's readers from seeing it.
	temporary, err := os.CreateTemp(filepath.Dir(path), ".ward-*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(content)
	if err = errors.Join(err, HandOver(temporary.Name(), path), temporary.Chmod(mode), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), path); err != nil {
		return err
	}
	return SyncFolder(filepath.Dir(path))
}

// RemoveTemporary removes what killed writers left in a folder. Nobody may be writing there.
func RemoveTemporary(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".ward-") {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

// WriteJSON is Write for a private file that holds a value as one line of JSON.
func WriteJSON(path string, value any) error {
	content, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return Write(path, append(content, '\n'), 0o600)
}

// MakeFolder makes a private folder, and its parents, that a crash will not undo.
func MakeFolder(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return SyncFolder(filepath.Dir(dir))
}

// SyncFolder puts the names in a folder on disk.
func SyncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows has no such call.
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
