package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/support/files"
)

// archivesPerRecord is how many archives are made before they are recorded and their room is freed.
const archivesPerRecord = 16

// Archiving says what to archive, and where.
type Archiving struct {
	// Before is later than every record that is moved.
	Before time.Time
	// To is a folder, which is made if need be.
	To string
	// Step, if set, is told of each change that has reached the disk.
	Step func(done string)
}

// Archive moves the oldest records out of a log, whether or not its server runs. It copies them,
// reads the copy back, records and signs the move, and only then removes them. So it can be
// killed at any point, and a later call finishes the work. After an error, Moved is what was done.
func Archive(ctx context.Context, where Location, how Archiving) (moved Moved, err error) {
	c, err := openCutter(ctx, where, how.Step)
	if err != nil {
		return moved, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	if err := PrepareArchive(where.Data, how.To); err != nil {
		return moved, err
	}
	if err := c.use(ctx, how.To); err != nil {
		return moved, err
	}
	a := &archiver{cutter: c, to: c.shelves[0], before: how.Before}
	if err := a.finishEarlier(ctx); err != nil {
		return moved, err
	}
	if err := c.live.prepare(ctx, how.Before); err != nil {
		return moved, err
	}
	c.step("looked at the open segment")
	for {
		made, err := a.moveSome(ctx)
		for _, m := range made {
			moved.add(m)
		}
		if err != nil || len(made) < archivesPerRecord {
			return moved, err
		}
	}
}

// PrepareArchive makes a folder for the archives of a data folder's log, or says why it cannot be one.
func PrepareArchive(data, dir string) error {
	if err := files.MakeFolder(dir); err != nil {
		return fmt.Errorf("cannot use the archive's folder: %w", err)
	}
	if err := refuseServersFolder(data, dir); err != nil {
		return err
	}
	if err := files.MakeFolder(filepath.Join(dir, revisionsFolder)); err != nil {
		return fmt.Errorf("cannot use the archive's folder: %w", err)
	}
	return nil
}

// refuseServersFolder refuses any data folder, and the folders in one that a server fills. Their
// checkpoint and revisions would be taken for an archive's. The given data folder may still be empty.
func refuseServersFolder(data, dir string) error {
	isData := func(dir string) bool {
		_, err := os.Stat(publicKeyPath(dir))
		return err == nil || dir == files.RealPath(data)
	}
	resolved := files.RealPath(dir)
	if isData(resolved) || isData(filepath.Dir(resolved)) && slices.Contains([]string{auditFolder, revisionsFolder, "keys"}, filepath.Base(resolved)) {
		return fmt.Errorf("%q holds a server's own files; an archive has a folder of its own", dir)
	}
	return nil
}

type archiver struct {
	*cutter
	to     shelf
	before time.Time
}

// finishEarlier removes what a killed run archived and recorded, once it has seen the copy again.
func (a *archiver) finishEarlier(ctx context.Context) error {
	oldest, err := a.live.oldest(ctx)
	if err != nil || oldest == 0 || oldest > a.cut.Archived.Seq {
		return err
	}
	manifests, _, err := a.shelves.manifests(a.cut.Expired, a.cut.Archived)
	if err != nil {
		return err
	}
	want := a.cut.Archived
	for _, m := range slices.Backward(manifests) {
		if want.Seq < oldest || m.digest != want.Manifest {
			break
		}
		if err := m.checkFiles(); err != nil {
			return fmt.Errorf("the live log keeps records that an earlier run archived, because their copy is not sound: %w", err)
		}
		want = audit.Edge{Seq: m.First - 1, Manifest: m.Previous}
	}
	if want.Seq >= oldest && want.Seq > a.cut.Expired.Seq {
		return fmt.Errorf("an earlier run archived the records up to %d and did not finish, and %q lacks them; run it again with the folder that \"ward audit list --kind log_archived\" names", want.Seq, a.to)
	}
	return a.removeArchived(ctx)
}

func (a *archiver) removeArchived(ctx context.Context) error {
	if _, err := a.stateCut(ctx, a.to); err != nil {
		return err
	}
	if err := a.live.removeArchived(ctx, a.cut.Archived.Seq, a.step); err != nil {
		return err
	}
	return a.live.removeCarried(ctx, a.carriedNames())
}

// moveSome returns the archives that it has recorded.
func (a *archiver) moveSome(ctx context.Context) (made []*manifest, _ error) {
	carry, err := a.carryAt(ctx, a.cut.Archived)
	if err != nil {
		return nil, err
	}
	chain, err := audit.StartChain(ctx, a.live)
	if err != nil {
		return nil, err
	}
	cut, moved := a.cut, Moved{}
	for len(made) < archivesPerRecord {
		m, err := a.copyRun(ctx, chain, cut.Archived, carry)
		if err != nil {
			return nil, err
		}
		if m == nil {
			break
		}
		if cut.Archived.Seq == 0 || m.Earliest.Before(cut.Began) {
			cut.Began = m.Earliest
		}
		made, cut.Archived = append(made, m), m.edge()
		moved.add(m)
	}
	if len(made) == 0 {
		return nil, nil
	}
	if cut.Archived, err = a.edgeAfter(ctx, made[len(made)-1], carry); err != nil {
		return nil, err
	}
	if _, err := os.Stat(a.to.checkpointPath()); err != nil {
		if err := a.signShelf(ctx, a.to, a.seal(cut.Archived.Head())); err != nil {
			return nil, err
		}
	}
	if err := a.commit(ctx, audit.KindLogArchived, cut, fmt.Sprintf("%s, to %s", moved.Describe(), files.RealPath(string(a.to)))); err != nil {
		return nil, err
	}
	return made, a.removeArchived(ctx)
}

// copyRun makes the archive that starts at an edge. It returns nil if there is none to make.
func (a *archiver) copyRun(ctx context.Context, chain *audit.Chain, from audit.Edge, carry *audit.Carry) (*manifest, error) {
	last, divisible, err := a.live.runAfter(ctx, from.Seq)
	if err != nil {
		return nil, err
	}
	// A killed run may have made it already, and it is never made again in another shape.
	earlier, err := a.to.manifest(from.Seq + 1)
	if err != nil {
		return nil, err
	}
	foreign := fmt.Errorf("%s is not of this log's records: it is another log's, or was made after the backup from which this one was restored; archive to another folder", a.to.path(from.Seq+1, archiveSuffix))
	if earlier != nil && divisible && earlier.Last <= last {
		last, divisible = earlier.Last, false
	}
	m, err := a.survey(ctx, chain, from, last, divisible)
	switch {
	case err != nil || m == nil:
		return nil, err
	case earlier != nil && (earlier.edge().Head() != m.edge().Head() || earlier.Previous != m.Previous):
		return nil, foreign
	case earlier == nil && !a.mayReplace(ctx, m):
		return nil, foreign
	case earlier != nil && earlier.checkFiles() == nil:
		m = earlier
	default:
		if err := a.write(ctx, m); err != nil {
			return nil, err
		}
	}
	for _, revision := range m.Revisions {
		if _, err := a.copyRevision(ctx, a.to, revision); err != nil {
			return nil, err
		}
	}
	if err := readBack(ctx, m, carry); err != nil {
		return nil, fmt.Errorf("the copy is not sound, so nothing of it was removed from the log: %w", err)
	}
	if m != earlier {
		if err := m.save(); err != nil {
			return nil, err
		}
	}
	a.step("verified " + m.path(archiveSuffix))
	return m, nil
}

// mayReplace is false if a file without a manifest has the archive's name, and starts with another record.
func (a *archiver) mayReplace(ctx context.Context, m *manifest) bool {
	for line, err := range m.file().Lines(ctx) {
		return errors.Is(err, fs.ErrNotExist) || err == nil && a.startsWith(ctx, m, line.Bytes)
	}
	return true
}

func (a *archiver) startsWith(ctx context.Context, m *manifest, first []byte) bool {
	for line, err := range a.live.linesAfter(ctx, m.First-1) {
		return err == nil && bytes.Equal(line.Bytes, first)
	}
	return false
}

// survey holds the records of an archive to the chain and its checkpoints, and describes them.
// Archiving a log that is not whole would sign the damage away.
func (a *archiver) survey(ctx context.Context, chain *audit.Chain, from audit.Edge, last uint64, divisible bool) (*manifest, error) {
	if last <= from.Seq {
		return nil, chain.Faulty()
	}
	m := &manifest{
		Version: manifestVersion, Site: a.site, First: from.Seq + 1, Before: from.Hash, Previous: from.Manifest,
		Latest: from.Latest, Revisions: []string{}, Checkpoints: []string{}, shelf: a.to,
	}
	reachedNew := false
	for line, err := range a.live.linesAfter(ctx, from.Seq) {
		if err != nil {
			return nil, err
		}
		at, revision, err := audit.Glance(line.Bytes)
		reachedNew = err == nil && !at.Before(a.before)
		if reachedNew || !chain.Follow(line) {
			break
		}
		if err != nil {
			chain.Fault(line.Place(), err)
		}
		if err := chain.Faulty(); err != nil {
			return nil, err
		}
		m.include(chain.Head(), at.UTC(), revision)
		if m.Last == last {
			break
		}
	}
	switch {
	case !reachedNew && m.Last < last:
		return nil, fmt.Errorf(`%w: records %d to %d are missing; "ward audit verify" says more`, audit.ErrNotWhole, chain.Head().Seq+1, last)
	case m.Last == 0 || m.Last < last && !divisible:
		return nil, chain.Faulty()
	}
	return m, a.addCheckpoints(ctx, m)
}

func (m *manifest) include(head audit.Head, at time.Time, revision string) {
	if m.Last == 0 || at.Before(m.Earliest) {
		m.Earliest = at
	}
	if at.After(m.Latest) {
		m.Latest = at
	}
	if revision != "" && !slices.Contains(m.Revisions, revision) {
		m.Revisions = append(m.Revisions, revision)
	}
	m.Last, m.Hash = head.Seq, head.Hash
}

// addCheckpoints copies the stored checkpoints of an archive's records.
func (a *archiver) addCheckpoints(ctx context.Context, m *manifest) error {
	stored, err := a.live.Checkpoints(ctx)
	for _, signed := range stored {
		claimed, err := audit.UnverifiedCheckpoint(signed.Note)
		if err == nil && claimed.Cut == nil && m.First <= claimed.Seq && claimed.Seq <= m.Last {
			m.Checkpoints = append(m.Checkpoints, string(signed.Note))
		}
	}
	return err
}

func (a *archiver) write(ctx context.Context, m *manifest) (err error) {
	lines := upTo(a.live.linesAfter(ctx, m.First-1), m.Last-m.First+1)
	if _, err := logfile.Compress(ctx, m.path(archiveSuffix), audit.Head{Seq: m.First - 1, Hash: m.Before}, lines); err != nil {
		return fmt.Errorf("cannot write the archive: %w", err)
	}
	a.step("wrote " + m.path(archiveSuffix))
	if !m.file().IsIndexed() {
		return fmt.Errorf("%s does not read back as it was written", m.path(indexSuffix))
	}
	if m.Records, err = digestOf(m.path(archiveSuffix)); err != nil {
		return err
	}
	m.Index, err = digestOf(m.path(indexSuffix))
	return err
}

// upTo ends after so many lines.
func upTo(lines iter.Seq2[audit.Line, error], count uint64) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		left := count
		for line, err := range lines {
			left--
			if !yield(line, err) || left == 0 {
				return
			}
		}
	}
}
