package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// Expiry says which archives to delete.
type Expiry struct {
	// Before is later than every record that is deleted.
	Before time.Time
	// Archives are the folders that together hold the log's archives.
	Archives []string
	// Delete must be set for anything to change.
	Delete bool
	// Step, if set, is told of each change that has reached the disk.
	Step func(done string)
}

// Expire deletes the oldest archives, once the log has recorded and signed that. It never touches a
// live record. It refuses archives that are lost or damaged, whose loss would then pass for expiry.
// It can be killed at any point, and a later call finishes the work.
func Expire(ctx context.Context, where Location, how Expiry) (expired Moved, err error) {
	for _, dir := range how.Archives {
		if err := refuseServersFolder(where.Data, dir); err != nil {
			return expired, err
		}
	}
	c, err := openCutter(ctx, where, how.Step)
	if err != nil {
		return expired, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	if err := c.use(ctx, how.Archives...); err != nil {
		return expired, err
	}
	old, carry, err := c.checkOld(ctx, how.Before)
	if err != nil {
		return expired, err
	}
	expired.Expired = true
	for _, m := range old {
		expired.add(m)
	}
	if !how.Delete || c.cut.Archived.Seq == 0 {
		return expired, nil
	}
	if len(old) > 0 {
		cut := c.cut
		if cut.Expired, err = c.edgeAfter(ctx, old[len(old)-1], carry); err != nil {
			return Moved{}, err
		}
		detail := fmt.Sprintf("%s, for being older than %s", expired.Describe(), how.Before.UTC().Format(time.RFC3339))
		if err := c.commit(ctx, audit.KindLogExpired, cut, detail); err != nil {
			return Moved{}, err
		}
	}
	for _, s := range c.shelves {
		if err := c.deleteExpired(ctx, s); err != nil {
			return expired, err
		}
	}
	// A killed archiving may have left a copy in the live store.
	if oldest, err := c.live.oldest(ctx); err != nil || oldest <= c.cut.Expired.Seq {
		if err := cmp.Or(err, c.live.removeArchived(ctx, c.cut.Expired.Seq, c.step)); err != nil {
			return expired, err
		}
	}
	return expired, c.live.removeCarried(ctx, c.carriedNames())
}

// checkOld returns the archives that hold only records from before a time, and the Carry at their end.
func (c *cutter) checkOld(ctx context.Context, before time.Time) (old []*manifest, _ *audit.Carry, _ error) {
	unsound := func(cause error) error {
		return fmt.Errorf("nothing was deleted, because %w: %v; restore the archive from a copy", audit.ErrNotWhole, cause)
	}
	manifests, faults, err := c.shelves.manifests(c.cut.Expired, c.cut.Archived)
	if err != nil {
		return nil, nil, err
	}
	if len(faults) > 0 {
		return nil, nil, unsound(faults[0])
	}
	carry, err := c.carryAt(ctx, c.cut.Expired)
	if err != nil {
		return nil, nil, err
	}
	for _, m := range manifests {
		if !m.Latest.Before(before) {
			break
		}
		if err := cmp.Or(m.checkFile(archiveSuffix, m.Records), readBack(ctx, m, carry)); err != nil {
			return nil, nil, cmp.Or(ctx.Err(), unsound(err))
		}
		old = append(old, m)
	}
	return old, carry, nil
}

// deleteExpired deletes the expired archives on a shelf, and the revisions that only they needed.
func (c *cutter) deleteExpired(ctx context.Context, s shelf) error {
	expired, err := c.expiredOnShelves()
	if err != nil {
		return err
	}
	// Opening has checked that a checkpoint is this log's. Without one, the folder may be anybody's.
	_, unsigned := os.Stat(s.checkpointPath())
	if unsigned != nil && !slices.ContainsFunc(expired, func(m *manifest) bool { return m.shelf == s }) {
		return nil
	}
	needed, err := c.stateCut(ctx, s)
	if err != nil {
		return err
	}
	// Oldest first, and the manifest last, so that a later run can still follow the digests back.
	for _, m := range expired {
		for _, suffix := range []string{archiveSuffix, indexSuffix, manifestSuffix} {
			if err := removeIfPresent(m.path(suffix)); err != nil {
				return err
			}
			c.step("deleted " + m.path(suffix))
		}
		if err := files.SyncFolder(string(m.shelf)); err != nil {
			return err
		}
	}
	keep, err := s.neededEntries(ctx)
	if err != nil {
		return fmt.Errorf("the archives are deleted, but not their revisions: %w", err)
	}
	return removeEntries(s.revisions(), func(name string) bool { return !keep[name] && !slices.Contains(needed, name) })
}

// expiredOnShelves returns, oldest first, only archives that the log's own record vouches for.
// It returns every copy of each.
func (c *cutter) expiredOnShelves() (expired []*manifest, _ error) {
	listed, err := c.shelves.list(manifestSuffix, 0, c.cut.Expired.Seq)
	if err != nil {
		return nil, err
	}
	want := c.cut.Expired.Manifest
	for _, place := range slices.Backward(listed) {
		previous := want
		for _, s := range c.shelves {
			m, err := s.manifest(place.first)
			if err != nil {
				return nil, err
			}
			if m != nil && m.digest == want {
				expired, previous = append(expired, m), m.Previous
			}
		}
		want = previous
	}
	slices.Reverse(expired)
	return expired, nil
}

// neededEntries returns the names of the entries of the revisions that a shelf's archives name.
func (s shelf) neededEntries(ctx context.Context) (map[string]bool, error) {
	listed, err := shelves{s}.list(manifestSuffix, 0, math.MaxUint64)
	if err != nil {
		return nil, err
	}
	needed := map[string]bool{}
	load := func(name string) ([]byte, error) {
		needed[name] = true
		return s.revisions().entry(ctx, name)
	}
	for _, place := range listed {
		m, err := s.manifest(place.first)
		if err != nil || m == nil {
			return nil, cmp.Or(err, ErrBusy)
		}
		for _, revision := range m.Revisions {
			if needed[revision] {
				continue
			}
			if _, err := readSource(revision, load); err != nil {
				return nil, err
			}
		}
	}
	return needed, nil
}
