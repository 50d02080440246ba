package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// longestSegment bounds how much longer than asked a quiet site's records stay in the live log.
const longestSegment = 24 * time.Hour

// liveFiles is the liveLog of a data folder.
type liveFiles struct {
	dataFiles
	signer
	unlock func() error
}

func openLiveFiles(ctx context.Context, where Location, signer signer) (liveLog, error) {
	unlock, err := lockOrBusy(ctx, filepath.Join(where.Data, "archive.lock"))
	if err != nil {
		return nil, err
	}
	l := liveFiles{dataFiles{where.Data}, signer, unlock}
	// A killed archiver's errand must not move the cut under this one.
	if err := l.withdrawErrand(ctx); err != nil {
		return nil, errors.Join(err, unlock())
	}
	return l, nil
}

func (l liveFiles) close() error { return l.unlock() }

func (l liveFiles) saveEntry(_ context.Context, name string, content []byte) error {
	return files.Write(l.sourcePath(name), content, 0o600)
}

// prepare closes the open segment if it has an old record. A quiet site's would never fill.
func (l liveFiles) prepare(ctx context.Context, before time.Time) error {
	_, firsts, err := l.numbered(segmentSuffix)
	if err != nil || len(firsts) == 0 {
		return err
	}
	for line, err := range l.linesAfter(ctx, firsts[len(firsts)-1]-1) {
		if err != nil {
			return err
		}
		at, _, err := audit.Glance(line.Bytes)
		if err != nil || !at.Before(before) && time.Since(at) < longestSegment {
			break // Damage is for the archiving of this segment to report.
		}
		return l.send(ctx, nil)
	}
	return nil
}

func (l liveFiles) runAfter(_ context.Context, seq uint64) (uint64, bool, error) {
	_, firsts, err := l.segmentsAfter(seq)
	if len(firsts) < 2 {
		return seq, false, err
	}
	return firsts[1] - 1, false, err
}

func (l liveFiles) commitCut(ctx context.Context, record *audit.Record) error {
	return l.send(ctx, record)
}

func (l liveFiles) oldest(context.Context) (uint64, error) {
	_, firsts, err := l.numbered(segmentSuffix)
	if len(firsts) == 0 {
		return 0, err
	}
	return firsts[0], err
}

// removeArchived removes the segments with their seals and indexes. Torn writes stay, since no archive has them.
func (l liveFiles) removeArchived(_ context.Context, last uint64, step func(string)) error {
	entries, err := os.ReadDir(l.dir())
	if err != nil {
		return err
	}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		first, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), suffix), 10, 64)
		if err != nil || first > last || !slices.Contains([]string{segmentSuffix, sealSuffix, indexSuffix}, suffix) {
			continue
		}
		if err := removeIfPresent(filepath.Join(l.dir(), entry.Name())); err != nil {
			return err
		}
		step("removed " + entry.Name())
	}
	return files.SyncFolder(l.dir())
}

func (l liveFiles) removeCarried(_ context.Context, keep []string) error {
	return removeEntries(l.dataFiles, func(name string) bool {
		return strings.HasPrefix(name, carriedPrefix) && !slices.Contains(keep, name)
	})
}

var entryName = regexp.MustCompile(`^([0-9a-f]{32}|(` + textPrefix + `|` + carriedPrefix + `)[0-9a-f]{64})\.json$`)

// removeEntries removes some of the entries in a folder's revisions, and never another file.
func removeEntries(f dataFiles, unwanted func(name string) bool) error {
	entries, err := os.ReadDir(filepath.Join(f.data, revisionsFolder))
	for _, entry := range entries {
		name := strings.TrimSuffix(entry.Name(), ".json")
		if entryName.MatchString(entry.Name()) && unwanted(name) {
			err = errors.Join(err, removeIfPresent(f.sourcePath(name)))
		}
	}
	return err
}
