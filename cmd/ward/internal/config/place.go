package config

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/support/files"
)

// CheckOutside refuses a configuration file that lies in the policy folder, by the
// name that it was given or by the one that links lead to.
func CheckOutside(file, policy string) error {
	folder, err := os.Stat(policy)
	if err != nil || file == "" {
		return nil // Loading the policy says what is wrong with its folder.
	}
	dir, _ := filepath.Split(file)
	for _, path := range []string{dir + ".", file} {
		for at, last := files.RealPath(path), ""; at != last; at, last = filepath.Dir(at), at {
			if info, err := os.Stat(at); err == nil && os.SameFile(info, folder) {
				return fmt.Errorf("the configuration %q lies in the policy folder %q, where every .hcl file is read as policy; move it out", file, policy)
			}
		}
	}
	return nil
}
