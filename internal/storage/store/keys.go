package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

func publicKeyPath(data string) string { return filepath.Join(data, "keys", "audit.pub") }

// openKey makes the checkpoint key on first use.
func openKey(data string) (*audit.Key, error) {
	publicPath := publicKeyPath(data)
	privatePath := filepath.Join(filepath.Dir(publicPath), "audit.key")
	// The public half is written last, so a pair that lacks it was never used.
	if _, err := os.Stat(publicPath); errors.Is(err, fs.ErrNotExist) {
		if entries, _ := os.ReadDir(filepath.Join(data, auditFolder)); len(entries) > 0 {
			return nil, fmt.Errorf("%s is missing, though there is an audit log; restore the keys folder from a backup", publicPath)
		}
		if err := createKey(privatePath, publicPath); err != nil {
			return nil, fmt.Errorf("cannot make the audit key: %w", err)
		}
	}
	private, privateErr := os.ReadFile(privatePath)
	public, publicErr := os.ReadFile(publicPath)
	if err := errors.Join(privateErr, publicErr); err != nil {
		return nil, fmt.Errorf("cannot read the audit key: %w", err)
	}
	key, err := audit.ParseKey(string(private), string(public))
	if err != nil {
		return nil, fmt.Errorf("the audit key in %s is damaged (%w); restore it from a backup", filepath.Dir(publicPath), err)
	}
	return key, nil
}

func createKey(privatePath, publicPath string) error {
	private, public, err := audit.GenerateKey()
	if err != nil {
		return err
	}
	if err := files.MakeFolder(filepath.Dir(privatePath)); err != nil {
		return err
	}
	if err := files.Write(privatePath, []byte(private+"\n"), 0o600); err != nil {
		return err
	}
	return files.Write(publicPath, []byte(public+"\n"), 0o644)
}

// localKeys returns the data folder's public key, if it has one.
func localKeys(data string) ([]string, error) {
	public, err := readIfPresent(publicKeyPath(data))
	return strings.Fields(string(public)), err
}

// readIfPresent returns nil for a file that is not there.
func readIfPresent(path string) ([]byte, error) {
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return content, err
}

// signer signs one site's checkpoints.
type signer struct {
	site string
	key  *audit.Key
}

func (s signer) sign(head audit.Head) []byte {
	return s.key.Sign(audit.Checkpoint{Site: s.site, Head: head, Time: time.Now()})
}

func (s signer) seal(head audit.Head) []byte {
	return s.key.Sign(audit.Checkpoint{Site: s.site, Head: head, Time: time.Now(), Seal: true})
}

func (s signer) signCut(head audit.Head, cut audit.Cut) []byte {
	return s.key.Sign(audit.Checkpoint{Site: s.site, Head: head, Time: time.Now(), Seal: true, Cut: &cut})
}
