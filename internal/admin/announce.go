// Package admin lets commands find and call a running server.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/atomicfile"
	"github.com/wardpolicy/ward/internal/audit"
)

// Announcement is what a server leaves in its data folder while it runs.
type Announcement struct {
	Version   int    `json:"version"`
	Site      string `json:"site"`
	Address   string `json:"address"`
	Plaintext bool   `json:"plaintext,omitempty"`
}

func announcementPath(data string) string { return filepath.Join(data, "server.json") }

// Announce says where the server of a data folder listens. The caller must hold the
// folder's lock until it has called withdraw.
func Announce(data string, a Announcement) (withdraw func(), err error) {
	if host, port, err := net.SplitHostPort(a.Address); err == nil && net.ParseIP(host).IsUnspecified() {
		a.Address = net.JoinHostPort("127.0.0.1", port)
	}
	a.Version = 1
	content, err := json.Marshal(a)
	if err != nil {
		return nil, err
	}
	return func() { os.Remove(announcementPath(data)) }, atomicfile.Write(announcementPath(data), append(content, '\n'), 0o600)
}

func readAnnouncement(data string) (a Announcement, err error) {
	content, err := os.ReadFile(announcementPath(data))
	if errors.Is(err, fs.ErrNotExist) {
		return a, fmt.Errorf("no server is running on the data folder %q", data)
	} else if err == nil {
		err = json.Unmarshal(content, &a)
	}
	if err == nil && a.Version != 1 {
		err = audit.ErrNewerFormat
	}
	if err != nil {
		return a, fmt.Errorf("cannot read %s: %w", announcementPath(data), err)
	}
	return a, nil
}
