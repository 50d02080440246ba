package store

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	manifestVersion = 1
	manifestSuffix  = ".json"
	archiveSuffix   = logfile.SegmentSuffix + logfile.CompressedSuffix
	indexSuffix     = logfile.IndexSuffix
)

// shelf is a folder of archives. Each archive is a run of records: a compressed file, its
// index and a manifest, all named after the first record. They share the folder's revisions.
type shelf string

func (s shelf) path(first uint64, suffix string) string {
	return filepath.Join(string(s), fmt.Sprintf("%016d%s", first, suffix))
}

// checkpointPath and keysPath let the archives be read and verified without the live log.
func (s shelf) checkpointPath() string { return filepath.Join(string(s), "checkpoint") }
func (s shelf) keysPath() string       { return filepath.Join(string(s), "audit.pub") }

// revisions are laid out as in a data folder.
func (s shelf) revisions() dataFiles { return dataFiles{string(s)} }

// manifest describes an archive. It is written once the rest is on disk and has been read back.
type manifest struct {
	Version int    `json:"version"`
	Site    string `json:"site"`
	First   uint64 `json:"first"`
	Last    uint64 `json:"last"`
	// Before and Hash are the chain's hash at its ends.
	Before audit.Digest `json:"before"`
	Hash   audit.Digest `json:"hash"`
	// Previous is the digest of the manifest before.
	Previous audit.Digest `json:"previous"`
	Earliest time.Time    `json:"earliest"`
	// Latest is the latest time in this archive or any before it.
	Latest time.Time `json:"latest"`
	// Records and Index are the digests of its files.
	Records     audit.Digest `json:"records"`
	Index       audit.Digest `json:"index"`
	Revisions   []string     `json:"revisions"`
	Checkpoints []string     `json:"checkpoints"`

	shelf  shelf
	digest audit.Digest
}

func (m *manifest) path(suffix string) string { return m.shelf.path(m.First, suffix) }

func (m *manifest) file() logfile.File { return logfile.File{Path: m.path(archiveSuffix)} }

// edge lacks Carried.
func (m *manifest) edge() audit.Edge {
	return audit.Edge{Seq: m.Last, Hash: m.Hash, Latest: m.Latest, Manifest: m.digest}
}

func (m *manifest) save() error {
	content, err := json.Marshal(m)
	if err != nil {
		return err
	}
	content = append(content, '\n')
	m.digest = sha256.Sum256(content)
	return files.Write(m.path(manifestSuffix), content, 0o600)
}

// manifest returns nil if there is none, and an audit.Fault for one that is damaged.
func (s shelf) manifest(first uint64) (*manifest, error) {
	path := s.path(first, manifestSuffix)
	content, err := readIfPresent(path)
	if content == nil || err != nil {
		return nil, err
	}
	m := &manifest{shelf: s, digest: sha256.Sum256(content)}
	err = json.Unmarshal(content, m)
	switch {
	case m.Version > manifestVersion:
		return nil, fmt.Errorf("%s: %w", path, audit.ErrNewerFormat)
	case err != nil || m.First != first || m.Last < first:
		return nil, audit.Fault{Place: path, Problem: "this manifest is damaged, or is that of other records"}
	}
	return m, nil
}

// checkFiles returns an audit.Fault for a file that is not as it was written.
func (m *manifest) checkFiles() error {
	return cmp.Or(m.checkFile(archiveSuffix, m.Records), m.checkFile(indexSuffix, m.Index))
}

func (m *manifest) checkFile(suffix string, want audit.Digest) error {
	got, err := digestOf(m.path(suffix))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return audit.Fault{Place: m.path(suffix), Problem: fmt.Sprintf("this file of records %d to %d is missing, and they have not expired", m.First, m.Last)}
	case err == nil && got != want:
		return audit.Fault{Place: m.path(suffix), Problem: "this is not the file that was archived: it was edited, damaged or swapped"}
	}
	return err
}

func digestOf(path string) (digest audit.Digest, _ error) {
	file, err := os.Open(path)
	if err != nil {
		return digest, err
	}
	defer file.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, file)
	sum.Sum(digest[:0])
	return digest, err
}

// shelves are the folders that together hold a log's archives.
type shelves []shelf

func openShelves(dirs []string) (all shelves, _ error) {
	for _, dir := range dirs {
		if _, err := os.ReadDir(dir); err != nil {
			return nil, fmt.Errorf("cannot read the archive: %w", err)
		}
		same := func(s shelf) bool { return files.RealPath(string(s)) == files.RealPath(dir) }
		if !slices.ContainsFunc(all, same) {
			all = append(all, shelf(dir))
		}
	}
	return all, nil
}

type shelved struct {
	shelf shelf
	first uint64
}

// list returns, in order, the archives that have a kind of file and that start after one record
// and not after another. Of one that is on several shelves it returns the first copy.
func (all shelves) list(suffix string, after, last uint64) (found []shelved, _ error) {
	for _, s := range all {
		entries, err := os.ReadDir(string(s))
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			digits, hasSuffix := strings.CutSuffix(entry.Name(), suffix)
			first, err := strconv.ParseUint(digits, 10, 64)
			if hasSuffix && err == nil && len(digits) >= 16 && after < first && first <= last {
				found = append(found, shelved{s, first})
			}
		}
	}
	slices.SortStableFunc(found, func(a, b shelved) int { return cmp.Compare(a.first, b.first) })
	return slices.CompactFunc(found, func(a, b shelved) bool { return a.first == b.first }), nil
}

// manifests returns, oldest first, those that lie between two edges. It follows their digests back
// from the later edge, and gives a fault wherever that trail breaks.
func (all shelves) manifests(from, to audit.Edge) (found []*manifest, faults []audit.Fault, _ error) {
	listed, err := all.list(manifestSuffix, from.Seq, to.Seq)
	if err != nil {
		return nil, nil, err
	}
	last, digest := to.Seq, to.Manifest
	missing := func(first uint64) {
		problem := fmt.Sprintf("no manifest describes records %d to %d, which were archived and have not expired: they are lost, or in a folder that was not given", first, last)
		faults = append(faults, audit.Fault{Place: string(all[0]), Problem: problem})
	}
	for _, place := range slices.Backward(listed) {
		m, err := place.shelf.manifest(place.first)
		fault, damaged := errors.AsType[audit.Fault](err)
		switch {
		case damaged:
			faults = append(faults, fault)
			continue
		case err != nil:
			return nil, nil, err
		case m == nil:
			continue
		case m.Last < last:
			missing(m.Last + 1)
		case m.digest != digest:
			faults = append(faults, audit.Fault{Place: m.path(manifestSuffix), Problem: "this is not the manifest that the log has recorded: it, or the next, was edited or swapped, or is another log's"})
		}
		found, last, digest = append(found, m), m.First-1, m.Previous
	}
	if last > from.Seq {
		missing(from.Seq + 1)
	}
	slices.Reverse(found)
	slices.Reverse(faults)
	return found, faults, nil
}

// entry returns the first copy of what is stored among the revisions under a name, or nil.
func (all shelves) entry(ctx context.Context, name string) ([]byte, error) {
	for _, s := range all {
		content, err := s.revisions().entry(ctx, name)
		if content != nil || err != nil {
			return content, err
		}
	}
	return nil, nil
}

// writeIfChanged spares a file that is already right, and reads back one that it writes.
func writeIfChanged(path string, content []byte) error {
	if stored, err := readIfPresent(path); err == nil && bytes.Equal(stored, content) {
		return nil
	}
	if err := files.Write(path, content, 0o600); err != nil {
		return err
	}
	stored, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(stored, content) {
		return fmt.Errorf("%s does not read back as it was written", path)
	}
	return err
}
