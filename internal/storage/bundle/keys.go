package bundle

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	keyName       = "ward-bundle"
	privatePrefix = "PRIVATE+KEY+"
)

// Keys are the public keys that a site trusts.
type Keys []note.Verifier

func keyID(name string, hash uint32) string { return fmt.Sprintf("%s+%08x", name, hash) }

// GenerateKey writes a private key to path, and its public key to path.pub. If either
// file exists, it changes nothing. It returns the public key.
func GenerateKey(path string) (string, error) {
	private, public, err := note.GenerateKey(rand.Reader, keyName)
	if err != nil {
		return "", err
	}
	if err := create(path, private, 0o600); err != nil {
		return "", err
	}
	if err := create(path+".pub", public, 0o644); err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	return public, files.SyncFolder(filepath.Dir(path))
}

func create(path, line string, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and a key is never overwritten; give another name", path)
	} else if err != nil {
		return err
	}
	_, err = file.WriteString(line + "\n")
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// ReadSigner reads a private key. No error quotes the file.
func ReadSigner(path string) (note.Signer, error) {
	lines, err := readKeyLines(path)
	if err != nil {
		return nil, err
	}
	if _, err := note.NewVerifier(lines[0]); err == nil {
		return nil, fmt.Errorf("%s is a public key; signing takes the private one, whose name has no .pub", path)
	}
	signer, err := note.NewSigner(lines[0])
	if err != nil || len(lines) > 1 {
		return nil, fmt.Errorf(`%s is not one private key from "ward bundle keygen"`, path)
	}
	return signer, nil
}

// ReadKeys reads files of public keys, one to a line.
func ReadKeys(paths []string) (keys Keys, err error) {
	// A key that was listed twice would be ambiguous, and verify nothing.
	seen := map[string]bool{}
	for _, path := range paths {
		lines, err := readKeyLines(path)
		if err != nil {
			return nil, err
		}
		for _, line := range lines {
			key, err := note.NewVerifier(line)
			switch {
			case strings.HasPrefix(line, privatePrefix):
				return nil, fmt.Errorf("%s is a private key, which no site should hold; give the public one, %[1]s.pub", path)
			case err != nil:
				return nil, fmt.Errorf(`%s is not a public key from "ward bundle keygen"`, path)
			case !seen[line]:
				keys, seen[line] = append(keys, key), true
			}
		}
	}
	return keys, nil
}

// readKeyLines returns at least one line, and leaves out blank lines and comments.
func readKeyLines(path string) (lines []string, err error) {
	const most = 64 << 10
	if strings.Contains(path, privatePrefix) {
		return nil, errors.New("give the name of a key's file, not the key itself")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the key: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, most+1))
	if len(data) > most {
		return nil, fmt.Errorf("%s is too large to be a key", path)
	} else if err == nil {
		data, err = text.Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the key %s: %w", text.Safe(path), err)
	}
	for line := range strings.FieldsFuncSeq(string(data), func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s holds no key", path)
	}
	return lines, nil
}
