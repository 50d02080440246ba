package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// cutter holds what archiving and expiry share: both move an edge of the log's cut, record
// that, and only then remove something.
type cutter struct {
	live liveLog
	signer
	shelves shelves
	// cut is the one in force.
	cut audit.Cut
	// step is told of each change that has reached the disk.
	step    func(string)
	closers []func() error
}

// Moved is what an archiving or an expiry did. Its Last is 0 if that was nothing.
type Moved struct {
	audit.Period
	Archives int `json:"archives"`
}

func (m *Moved) add(archive *manifest) {
	if m.Archives == 0 {
		m.First, m.From = archive.First, archive.Earliest
	}
	m.Last, m.Until, m.Archives = archive.Last, archive.Latest, m.Archives+1
}

func openCutter(ctx context.Context, where Location, step func(string)) (*cutter, error) {
	live, signer, err := openLive(ctx, where)
	if err != nil {
		return nil, err
	}
	c := &cutter{live: live, signer: signer, step: step, closers: []func() error{live.close}}
	if step == nil {
		c.step = func(string) {}
	}
	if c.cut, err = live.cut(ctx); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

// use locks the shelves, and refuses one that holds another log's archives.
func (c *cutter) use(ctx context.Context, dirs ...string) (err error) {
	if c.shelves, err = openShelves(dirs); err != nil {
		return err
	}
	keys, err := c.live.Keys(ctx)
	if err != nil {
		return err
	}
	for _, s := range c.shelves {
		unlock, err := lockOrBusy(ctx, filepath.Join(string(s), ".lock"))
		if err != nil {
			return err
		}
		c.closers = append(c.closers, unlock)
		note, err := readIfPresent(s.checkpointPath())
		if err != nil {
			return err
		}
		if _, err := audit.OpenCheckpoint(note, keys); note != nil && err != nil {
			return fmt.Errorf("%s: %w; if the folder holds another log's archives, give this log a folder of its own", s.checkpointPath(), err)
		}
		// With the lock held, any temporary file is one that a killed run left.
		for _, dir := range []string{string(s), filepath.Join(string(s), revisionsFolder)} {
			if err := files.RemoveTemporary(dir); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *cutter) close() (err error) {
	for _, closer := range slices.Backward(c.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// carryAt starts a Carry with what was carried to an edge.
func (c *cutter) carryAt(ctx context.Context, edge audit.Edge) (*audit.Carry, error) {
	lines, err := audit.CarriedTo(ctx, c.live, edge)
	carry := new(audit.Carry)
	for _, line := range lines {
		err = errors.Join(err, carry.Note(line.Bytes))
	}
	return carry, err
}

// edgeAfter stores the Carry at the end of an archive, and returns the edge there.
func (c *cutter) edgeAfter(ctx context.Context, m *manifest, carry *audit.Carry) (audit.Edge, error) {
	edge := m.edge()
	// A clock that was once wrong must not make grants seem to have ended.
	content, err := carry.Encode(slices.MinFunc([]time.Time{m.Latest, time.Now()}, time.Time.Compare))
	if err != nil {
		return edge, err
	}
	edge.Carried = sha256.Sum256(content)
	if err := c.live.saveEntry(ctx, carriedPrefix+edge.Carried.String(), content); err != nil {
		return edge, err
	}
	c.step("stored the live grants")
	return edge, nil
}

// commit records a new cut in the log, and puts it in force.
func (c *cutter) commit(ctx context.Context, kind audit.Kind, cut audit.Cut, detail string) error {
	record := &audit.Record{ID: audit.NewID(), Time: time.Now().UTC(), Kind: kind, Detail: detail, Cut: &cut}
	if err := c.live.commitCut(ctx, record); err != nil {
		return err
	}
	// What is removed next rests on what a reader will find, and not on what was asked for.
	stored, err := c.live.cut(ctx)
	if err != nil {
		return err
	}
	if stored != cut {
		return ErrBusy
	}
	c.cut = cut
	c.step("recorded it in the log")
	return nil
}

func (c *cutter) carriedNames() []string {
	return []string{carriedPrefix + c.cut.Archived.Carried.String(), carriedPrefix + c.cut.Expired.Carried.String()}
}

// copyRevision puts a revision's entries on a shelf, and returns their names.
func (c *cutter) copyRevision(ctx context.Context, to shelf, revision string) (names []string, _ error) {
	_, err := readSource(revision, func(name string) ([]byte, error) {
		content, err := c.live.entry(ctx, name)
		if content == nil || err != nil {
			return nil, err
		}
		names = append(names, name)
		return content, writeIfChanged(to.revisions().sourcePath(name), content)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot copy a revision to the archive: %w", err)
	}
	return names, nil
}

// signShelf lets a shelf be verified without the live log.
func (c *cutter) signShelf(ctx context.Context, s shelf, note []byte) error {
	keys, err := c.live.Keys(ctx)
	if err != nil {
		return err
	}
	slices.Sort(keys)
	if err := writeIfChanged(s.keysPath(), []byte(strings.Join(slices.Compact(keys), "\n")+"\n")); err != nil {
		return err
	}
	return files.Write(s.checkpointPath(), note, 0o600)
}

// stateCut tells a shelf of the cut in force. It returns the entries that the shelf needs for that.
func (c *cutter) stateCut(ctx context.Context, s shelf) (needed []string, _ error) {
	if err := files.MakeFolder(filepath.Join(string(s), revisionsFolder)); err != nil {
		return nil, err
	}
	for _, edge := range []audit.Edge{c.cut.Expired, c.cut.Archived} {
		names, err := c.copyCarried(ctx, s, edge)
		if err != nil {
			return nil, err
		}
		needed = append(needed, names...)
	}
	if err := c.signShelf(ctx, s, c.signCut(c.cut.Archived.Head(), c.cut)); err != nil {
		return nil, err
	}
	c.step("signed the archive's checkpoint")
	return needed, removeEntries(s.revisions(), func(name string) bool {
		return strings.HasPrefix(name, carriedPrefix) && !slices.Contains(needed, name)
	})
}

func (c *cutter) copyCarried(ctx context.Context, to shelf, edge audit.Edge) (names []string, _ error) {
	lines, err := audit.CarriedTo(ctx, c.live, edge)
	if err != nil || edge.Seq == 0 {
		return nil, err
	}
	for _, line := range lines {
		record, err := audit.Parse(line.Bytes)
		if err != nil || record.Kind != audit.KindPolicyLoaded {
			continue
		}
		copied, err := c.copyRevision(ctx, to, record.Revision)
		if err != nil {
			return nil, err
		}
		names = append(names, copied...)
	}
	name := carriedPrefix + edge.Carried.String()
	content, err := c.live.entry(ctx, name)
	if err != nil {
		return nil, err
	}
	return append(names, name), writeIfChanged(to.revisions().sourcePath(name), content)
}

// readBack follows an archive's chain from end to end, and gives its lines to a Carry.
func readBack(ctx context.Context, m *manifest, carry *audit.Carry) error {
	head := audit.Head{Seq: m.First - 1, Hash: m.Before}
	for line, err := range m.file().Lines(ctx) {
		if err != nil {
			return err
		}
		if head, err = head.Follow(line.Bytes); err == nil {
			err = carry.Note(line.Bytes)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", line.Place(), err)
		}
	}
	if head != m.edge().Head() {
		return fmt.Errorf("%s does not end with the log's record %d", m.path(archiveSuffix), m.Last)
	}
	return nil
}
