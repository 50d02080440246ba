package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/support/files"
)

const deskVersion = 1

// Desk says how to reach a site, and who is signed in.
type Desk struct {
	Version     int    `json:"version"`
	Site        string `json:"site,omitempty"`
	PDP         string `json:"pdp"`
	YellowPages string `json:"yellow_pages"`
	Identity    string `json:"identity,omitempty"`
	WorkloadAPI string `json:"workload_api,omitempty"`
	Token       string `json:"token,omitempty"`
}

func deskPath(dir string) string { return filepath.Join(dir, "desk.json") }

// ReadDesk returns the zero desk for a folder that has none.
func ReadDesk(dir string) (desk Desk, err error) {
	content, err := os.ReadFile(deskPath(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return desk, nil
	}
	if err != nil {
		return desk, err
	}
	if json.Unmarshal(content, &desk) != nil {
		return desk, fmt.Errorf("%s is damaged: remove it, and sign in again", deskPath(dir))
	}
	if desk.Version != deskVersion {
		return desk, fmt.Errorf("%s is of version %d, and this release reads version %d", deskPath(dir), desk.Version, deskVersion)
	}
	return desk, nil
}

// Write makes the file readable by its owner alone, since the token is as good as a password.
func (d Desk) Write(dir string) error {
	d.Version = deskVersion
	content, err := json.MarshalIndent(d, "", "  ")
	if err != nil {
		return err
	}
	if err := files.MakeFolder(dir); err != nil {
		return err
	}
	return files.Write(deskPath(dir), append(content, '\n'), 0o600)
}
