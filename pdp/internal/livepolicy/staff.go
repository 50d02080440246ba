package livepolicy

import (
	"context"
	"maps"
	"os"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// staffFiles follows the directories' files of the policy in force while the folder is refused,
// so that a mistake in a rule cannot keep a leaver's access.
type staffFiles struct {
	// seen are the files' stamps, by path, as they have been since stillSince.
	seen       map[string]stamp
	stillSince time.Time
	// joined is what the files as seen compile to with the rules of base, in both layers. It is nil
	// until that has been tried, and of no use once base no longer serves.
	joined *pairing
	base   *compiler.Policy
	// rereadAt is when to read again a file that could not be read, and is zero if there is none.
	rereadAt time.Time
	// failedAt is when the target last did not take joined.
	failedAt time.Time
	// awaited is the last reason for waiting that was logged.
	awaited string
}

// followStaff joins changed staff files to the last good rules, once the files are still. It
// watches them all along, so that a file that comes together with a mistake waits only once.
func (w *Watcher) followStaff(ctx context.Context, target Target) {
	s, t := &w.staff, w.tracker
	began, current := t.now(), w.stampStaff()
	if !maps.Equal(current, s.seen) {
		*s = staffFiles{seen: current, stillSince: began}
		return
	}
	// A refusal is known before the folder is still, so the join can overlap the wait.
	refusalIsDue := t.loaded != nil && t.loaded.err != nil
	// A plan that is due goes first, unless it waits for a bundle to be kept, which may take long.
	if !w.refused && !refusalIsDue || w.due != nil && w.due.bundle == w.serving.bundle {
		return
	}
	if s.joined == nil || s.base != w.serving.policy || !s.rereadAt.IsZero() && began.After(s.rereadAt) {
		w.joinStaff()
		return // Only a later look at the files can vouch for what was read.
	}
	still := began.Sub(s.stillSince)
	if !w.refused || s.joined.policy.Revision == w.serving.policy.Revision || still < stillFor || began.Sub(s.failedAt) < retryAfter {
		return
	}
	// A load of the whole folder may be about to put the files in force, with their own rules.
	if t.load != nil || t.seen.gitAtWork() != nil || t.folder.survey().copyAtWork(t.seen.changed) != nil {
		return
	}
	if lost := t.folder.lostRows(w.serving.policy, s.joined.policy); lost != nil && still < patience {
		if s.awaited != lost.Error() {
			s.awaited = lost.Error()
			t.log.Warn("a staff file looks half-finished, so waiting", "why", s.awaited)
		}
		return
	}
	if err := target.InstallDirectories(ctx, s.joined.policy); err != nil {
		if s.failedAt.IsZero() && ctx.Err() == nil {
			t.log.Error("cannot record a changed staff file, so trying until it works", "why", err)
		}
		s.failedAt = began
		return
	}
	w.serving, t.inForce, s.base = *s.joined, s.joined.policy, s.joined.policy
	// A bundle that waits must not bring the old rows back, and may fit the new ones.
	if offered, _ := w.offered(); offered != nil {
		w.replan()
	}
}

func (w *Watcher) stampStaff() map[string]stamp {
	stamps := map[string]stamp{}
	for _, table := range w.serving.policy.Tables {
		if table.Directory != "" {
			stamps[table.Path], _ = stampTable(w.tracker.folder.path(table.Path)) // Reading it reports the error.
		}
	}
	return stamps
}

// joinStaff takes each file by itself, so that one that cannot be used holds up no other.
func (w *Watcher) joinStaff() {
	s, folder := &w.staff, w.tracker.folder
	joined, first := w.serving, s.joined == nil
	s.joined, s.base, s.rereadAt = &joined, joined.policy, time.Time{}
	source := dsl.Source{FS: os.DirFS(folder.root), Name: folder.name}
	for path := range s.seen {
		own, err := dsl.Reread(source, joined.own, path)
		if err != nil {
			s.rereadAt = w.tracker.now().Add(retryAfter)
		} else if own.Tables[path] != joined.own.Tables[path] {
			next := pair(own, joined.bundle)
			if next.err == nil {
				joined = next
			}
			err = next.err
		}
		if err != nil && first {
			w.tracker.log.Warn("a staff file cannot be used, so its last good rows stay", "path", folder.display(path), "why", site.Summarise(err))
		}
	}
}
