package model

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
)

// Restore writes the source into a new folder, where it compiles to the same revision.
func (s Source) Restore(dir string) error {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty; give a new folder", dir)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// A root keeps the stored paths inside the folder, whatever they are.
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for _, file := range s.Files {
		if err := errors.Join(root.MkdirAll(path.Dir(file.Path), 0o755), root.WriteFile(file.Path, []byte(file.Text), 0o644)); err != nil {
			return err
		}
	}
	if s.Flat || slices.ContainsFunc(s.Files, func(file SourceFile) bool { return strings.HasPrefix(file.Path, "sites/") }) {
		return nil
	}
	return root.MkdirAll(path.Join("sites", s.Site), 0o755)
}
