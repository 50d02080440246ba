package store

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/support/files"
)

// Announcement is what a server leaves in its data folder while it runs.
type Announcement struct {
	Version   int    `json:"version"`
	Site      string `json:"site"`
	Address   string `json:"address"`
	Plaintext bool   `json:"plaintext,omitempty"`
	// Passwords is the absolute path of its password file, if it signs people in with one.
	Passwords string `json:"passwords,omitempty"`
}

func announcementPath(data string) string { return filepath.Join(data, "server.json") }

// Announce says where the server of a data folder listens. The caller must hold the
// folder's lock until it has called withdraw.
func Announce(data string, a Announcement) (withdraw func(), err error) {
	if host, port, err := net.SplitHostPort(a.Address); err == nil && net.ParseIP(host).IsUnspecified() {
		a.Address = net.JoinHostPort("127.0.0.1", port)
	}
	a.Version = 1
	return func() { os.Remove(announcementPath(data)) }, files.WriteJSON(announcementPath(data), a)
}

// ErrNoServer is for a data folder that has no announcement.
var ErrNoServer = errors.New("no server is running")

// ReadAnnouncement returns what the data folder's server has announced.
func ReadAnnouncement(data string) (a Announcement, err error) {
	if err = readVersion1(announcementPath(data), &a, &a.Version); errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w on the data folder %q", ErrNoServer, data)
	}
	return a, err
}
