package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// WorkloadNote marks a data folder whose site takes its identities from the Workload
// API. It stays when the server stops, so that no command makes an authority there.
type WorkloadNote struct {
	Version     int    `json:"version"`
	Site        string `json:"site"`
	TrustDomain string `json:"trust_domain"`
	Address     string `json:"address"`
}

func workloadNotePath(data string) string { return filepath.Join(data, "workload-api.json") }

// Write puts the note in a data folder, making that if need be.
func (n WorkloadNote) Write(data string) error {
	n.Version = 1
	if err := files.MakeFolder(data); err != nil {
		return err
	}
	return files.WriteJSON(workloadNotePath(data), n)
}

// ReadWorkloadNote returns nil for a folder that has none.
func ReadWorkloadNote(data string) (*WorkloadNote, error) {
	if info, err := os.Stat(data); err != nil || !info.IsDir() {
		return nil, nil // Whatever uses the folder next words that better.
	}
	var note WorkloadNote
	if err := readVersion1(workloadNotePath(data), &note, &note.Version); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &note, nil
}

func readVersion1(path string, into any, version *int) error {
	content, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(content, into)
	}
	if err == nil && *version != 1 {
		err = audit.ErrNewerFormat
	}
	if err != nil {
		return fmt.Errorf("cannot read %s: %w", path, err)
	}
	return nil
}

// OpenAuthority opens a data folder's embedded authority, or makes it, unless the folder
// has a note. The trust domain may be "".
func OpenAuthority(data, site, trustDomain string, options ...identity.Option) (*identity.Authority, error) {
	note, err := ReadWorkloadNote(data)
	if err != nil {
		return nil, err
	}
	if note != nil {
		return nil, fmt.Errorf("the site of the data folder %q takes its identities from the Workload API (--workload-api); to use the embedded authority instead, remove %q",
			data, workloadNotePath(data))
	}
	authority, err := identity.Open(data, site, append(options, identity.WithTrustDomain(trustDomain))...)
	if errors.Is(err, identity.ErrTrustDomain) && trustDomain == "" {
		return nil, fmt.Errorf("%w\nthe trust domain defaults to the site's id; name another with --trust-domain", err)
	}
	return authority, err
}
