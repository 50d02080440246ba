package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/support/files"
)

// stagingFolder appears with all three files in it, which then move out one by one.
// So whenever a crash comes, each new file is either there or in its place.
const stagingFolder = ".svid-next"

// Save writes svid.pem, svid_key.pem and svid_bundle.pem to a folder, making it
// if need be. It may replace the files of a running agent. After a crash, [Load]
// finds either the old identity or the new.
func Save(dir string, svid *x509svid.SVID, bundle *x509bundle.Bundle) error {
	certificates, key, err := svid.Marshal()
	if err != nil {
		return err
	}
	authorities, err := bundle.Marshal()
	if err != nil {
		return err
	}
	err = stage(dir, certificates, key, authorities)
	if err == nil {
		err = moveStaged(dir)
	}
	if err != nil {
		return fmt.Errorf("cannot save the identity: %w", err)
	}
	return nil
}

func stage(dir string, certificates, key, authorities []byte) error {
	if err := os.MkdirAll(dir, privateFolder); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(dir, stagingFolder+"-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	if err := errors.Join(
		files.Write(filepath.Join(draft, svidFile), certificates, publicFile),
		files.Write(filepath.Join(draft, keyFile), key, privateFile),
		files.Write(filepath.Join(draft, bundleFile), authorities, publicFile),
		moveStaged(dir), // An earlier save's.
	); err != nil {
		return err
	}
	if err := os.Rename(draft, filepath.Join(dir, stagingFolder)); err != nil {
		return err
	}
	return files.SyncFolder(dir)
}

func moveStaged(dir string) error {
	staged := filepath.Join(dir, stagingFolder)
	for _, name := range savedFiles {
		if err := os.Rename(filepath.Join(staged, name), filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	_ = os.Remove(staged) // If it is not empty, it is another process's by now.
	return files.SyncFolder(dir)
}

func readStaged(dir, name string) ([]byte, error) {
	if content, err := os.ReadFile(filepath.Join(dir, stagingFolder, name)); err == nil {
		return content, nil
	}
	return os.ReadFile(filepath.Join(dir, name))
}

const (
	privateFolder fs.FileMode = 0o700
	privateFile   fs.FileMode = 0o600
	publicFile    fs.FileMode = 0o644
)
