package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/files"
)

// issuedFolder holds empty files, each named for an authority and the Unix time at
// which something that it signed expires. Names need no lock between processes.
const issuedFolder = "issued"

func (a *Authority) issuedPath(signer issuer, until time.Time) string {
	return filepath.Join(a.dir, issuedFolder, fmt.Sprintf("%s-%d", signer.id(), until.Unix()))
}

// issuedUntil returns the latest expiry that this data folder has noted for a signer.
func (a *Authority) issuedUntil(signer issuer) (until time.Time, err error) {
	notes, err := os.ReadDir(filepath.Join(a.dir, issuedFolder))
	if errors.Is(err, fs.ErrNotExist) {
		if signer.certificate.Equal(a.certificate) {
			return signer.certificate.NotAfter, nil // With no notes, it may have signed anything.
		}
		return until, nil
	}
	prefix := signer.id() + "-"
	for _, note := range notes {
		rest, ours := strings.CutPrefix(note.Name(), prefix)
		if seconds, err := strconv.ParseInt(rest, 10, 64); ours && err == nil {
			until = later(until, time.Unix(seconds, 0).UTC())
		}
	}
	return until, err
}

func (a *Authority) noteIssued(signer issuer, until time.Time) error {
	noted, err := a.issuedUntil(signer)
	if err != nil || until.Unix() <= noted.Unix() {
		return err
	}
	path := a.issuedPath(signer, until)
	if err := os.MkdirAll(filepath.Dir(path), privateFolder); err != nil {
		return err
	}
	if err := os.WriteFile(path, nil, privateFile); err != nil {
		return err
	}
	if err := files.SyncFolder(filepath.Dir(path)); err != nil {
		return err
	}
	_ = os.Remove(a.issuedPath(signer, noted)) // One that stays does no harm.
	return nil
}
