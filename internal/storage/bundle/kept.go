package bundle

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/support/files"
)

const markVersion = 1

// Mark is the newest bundle that a site has accepted. It is stored apart from the
// bundle, so that it holds when the key that signed that is no longer trusted.
type Mark struct {
	Version int    `json:"version"`
	Serial  uint64 `json:"serial"`
	Digest  string `json:"digest"`
}

// Mark returns the mark of a site that has accepted b.
func (b *Bundle) Mark() Mark { return Mark{markVersion, b.Serial, b.Digest} }

// Admits returns why b may not follow the mark, or nil.
func (m Mark) Admits(b *Bundle) error {
	if b.Serial < m.Serial {
		return fmt.Errorf("the bundle's serial %d is older than serial %d, which this site has accepted", b.Serial, m.Serial)
	} else if b.Serial == m.Serial && b.Digest != m.Digest {
		return fmt.Errorf("this site has accepted another bundle with serial %d; a change needs a higher serial", b.Serial)
	}
	return nil
}

// Kept is the folder in which a site keeps its last good bundle.
type Kept string

// KeptIn returns where a data folder keeps the bundle.
func KeptIn(data string) Kept { return Kept(filepath.Join(data, "global")) }

func (k Kept) bundlePath() string { return filepath.Join(string(k), "bundle") }
func (k Kept) markPath() string   { return filepath.Join(string(k), "accepted.json") }

// Used reports whether the site may have followed a bundle. A folder that cannot be
// looked into counts, or its mandatory denies could be dropped unnoticed.
func (k Kept) Used() bool {
	if _, err := os.Lstat(string(k)); err != nil {
		return false // A data folder that cannot be used fails when it is opened.
	}
	_, noBundle := os.Lstat(k.bundlePath())
	_, noMark := os.Lstat(k.markPath())
	return !errors.Is(noBundle, fs.ErrNotExist) || !errors.Is(noMark, fs.ErrNotExist)
}

// Mark returns the zero Mark if no bundle has been accepted.
func (k Kept) Mark() (mark Mark, err error) {
	data, err := os.ReadFile(k.markPath())
	if errors.Is(err, fs.ErrNotExist) {
		return mark, nil
	} else if err != nil {
		return mark, fmt.Errorf("cannot read the highest accepted serial: %w", err)
	}
	if err := json.Unmarshal(data, &mark); err == nil && mark.Version > markVersion {
		return mark, fmt.Errorf("%s was written by a newer ward", k.markPath())
	} else if err != nil || mark.Version != markVersion || mark.Serial == 0 {
		return mark, fmt.Errorf("%s is damaged, so an older bundle could pass for a new one; restore it, or check the source's serial and remove it", k.markPath())
	}
	return mark, nil
}

// Open verifies the kept bundle again. It returns nil if there is none.
func (k Kept) Open(keys Keys, mark Mark) (*Bundle, error) {
	data, err := readFile(k.bundlePath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var b *Bundle
	if err == nil {
		b, err = Open(data, keys)
	}
	if err == nil {
		err = mark.Admits(b)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be used: %w", k.bundlePath(), err)
	}
	return b, nil
}

// Keep returns once b is on disk. The caller must hold the data folder's lock.
func (k Kept) Keep(b *Bundle) error {
	// Another server may have moved the mark between this one's reading and its locking.
	mark, err := k.Mark()
	if err != nil {
		return err
	}
	if err := mark.Admits(b); err != nil {
		return err
	}
	err = files.MakeFolder(string(k))
	// The bundle goes first: a crash then leaves one that the mark admits.
	if err == nil {
		err = files.Write(k.bundlePath(), b.signed, 0o600)
	}
	if err == nil {
		err = files.WriteJSON(k.markPath(), b.Mark())
	}
	if err != nil {
		return fmt.Errorf("cannot keep the bundle: %w", err)
	}
	return nil
}
