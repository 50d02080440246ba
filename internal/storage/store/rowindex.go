package store

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
)

// runLengths are the numbers of records that one index covers, each a multiple of the next. A run ends
// at a multiple of its length, so replicas agree on the runs without a word. Short runs keep the part
// with no index small, and a long one replaces them, so that a search has few to ask.
var runLengths = []uint64{512 << 10, 16 << 10, 1 << 10}

// span is the records whose numbers are above after and at most last.
type span struct{ after, last uint64 }

func (s span) within(other span) bool { return other.after <= s.after && s.last <= other.last }

// rowIndexer fills ward_audit_index. Any number can work at once, since the same rows give the same index.
type rowIndexer struct {
	tables
	lengths []uint64
	rest    func()
	// broken holds the runs that are no unbroken chain. Shorter runs cover what they can of them.
	broken map[span]bool
}

func newRowIndexer(t tables) *rowIndexer {
	return &rowIndexer{tables: t, lengths: runLengths, rest: func() {}, broken: map[span]bool{}}
}

// run keeps the index up to date until the context ends.
func (x *rowIndexer) run(ctx context.Context, logger *slog.Logger) {
	const every, atLeastEvery = 2 * time.Second, time.Minute
	pace := &pacer{ctx: ctx}
	x.rest = pace.rest
	var indexedAt uint64
	var looked, complained time.Time
	for pace.sleep(every); ctx.Err() == nil; pace.sleep(max(pace.owed(), every)) {
		// Listing the indexes of a long log is work too, so it waits for a new run.
		var length uint64
		err := oneRow(ctx, x.db, `SELECT seq FROM ward_audit_head`, nil, &length)
		runs := length / slices.Min(x.lengths)
		if err == nil && (runs != indexedAt || time.Since(looked) > atLeastEvery) {
			indexedAt, looked = runs, time.Now()
			_, err = x.fill(ctx)
		}
		if err != nil && ctx.Err() == nil && time.Since(complained) > 10*time.Minute {
			complained = time.Now()
			logger.Warn("cannot index the audit log, so searches read more of it", "why", err)
		}
	}
}

// fill builds indexes until none is missing. It goes on past a broken chain, and then reports it.
func (x *rowIndexer) fill(ctx context.Context) (built int, _ error) {
	var damage error
	for {
		cut, err := x.cut(ctx)
		if err != nil {
			return built, err
		}
		missing, err := x.missing(ctx, cut.Archived.Seq)
		if err != nil || len(missing) == 0 {
			return built, errors.Join(damage, err)
		}
		// In a random order, so that replicas share a long log between them.
		rand.Shuffle(len(missing), func(i, j int) { missing[i], missing[j] = missing[j], missing[i] })
		for _, run := range missing[:min(len(missing), runsAtOnce(missing[0]))] {
			err := x.build(ctx, run, cut.Archived.Head())
			if _, broken := errors.AsType[*logfile.DamageError](err); broken {
				x.broken[run], damage = true, err
				continue
			} else if err != nil {
				return built, err
			}
			built++
			x.rest()
		}
	}
}

// runsAtOnce is how many runs like this one are built before looking at what other replicas have done.
func runsAtOnce(like span) int { return int(max(1, runLengths[0]/8/(like.last-like.after))) }

// missing returns the runs that lack an index, of the greatest length that has any. It first
// deletes the indexes that no search can use.
func (x *rowIndexer) missing(ctx context.Context, start uint64) (missing []span, _ error) {
	runs, err := x.runs(ctx)
	if err != nil {
		return nil, err
	}
	var have []span
	for _, run := range runs {
		free := start
		if len(have) > 0 {
			free = have[len(have)-1].last
		}
		if run.After >= free && run.Fits() {
			have = append(have, span{run.After, run.Last})
		} else if err := x.deleteIndex(ctx, run); err != nil {
			return nil, err
		}
	}
	var end uint64
	if err := oneRow(ctx, x.db, `SELECT coalesce(max(seq), 0) FROM ward_audit WHERE seq <= (SELECT seq FROM ward_audit_head)`, nil, &end); err != nil {
		return nil, err
	}
	for _, length := range x.lengths {
		others := have
		for last := (start/length + 1) * length; last <= end; last += length {
			for len(others) > 0 && others[0].last < last {
				others = others[1:]
			}
			run := span{max(start, last-length), last}
			if len(others) > 0 && run.within(others[0]) {
				last = others[0].last / length * length
			} else if !x.broken[run] {
				missing = append(missing, run)
			}
		}
		if len(missing) > 0 {
			break
		}
	}
	return missing, nil
}

// build stores a run's index in place of those of the shorter runs in it. The log's rows follow start.
func (x *rowIndexer) build(ctx context.Context, run span, start audit.Head) error {
	before := start
	if run.after > start.Seq {
		line, err := x.line(ctx, run.after)
		if err != nil {
			return err
		}
		if before, _ = audit.HeadOf(line); before.Seq != run.after {
			return &logfile.DamageError{Place: audit.Line{Origin: "ward_audit", Number: run.after}.Place(), Problem: errors.New("this record is missing or damaged")}
		}
	}
	content, err := logfile.Rows(x.between).Index(ctx, before, run.last, x.rest)
	if err != nil {
		return err
	}
	_, err = x.db.exec(ctx, `
		WITH shorter AS (DELETE FROM ward_audit_index WHERE first_seq <= $2 AND last_seq >= $1 AND (first_seq > $1 OR last_seq < $2))
		INSERT INTO ward_audit_index VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, run.after+1, run.last, content)
	return err
}

func (t tables) deleteIndex(ctx context.Context, run logfile.Run) error {
	_, err := t.db.exec(ctx, `DELETE FROM ward_audit_index WHERE first_seq = $1 AND last_seq = $2`, run.After+1, run.Last)
	return err
}

// reindexDatabase builds each index that is missing or wrong, beside running replicas.
func reindexDatabase(ctx context.Context, address string) (built, runCount int, _ error) {
	db, err := connect(address, 1, toServe)
	if err != nil {
		return 0, 0, err
	}
	defer db.close()
	log := tables{db: db}
	var version int
	if err := oneRow(ctx, db, `SELECT version FROM ward_schema`, nil, &version); err != nil {
		return 0, 0, err
	}
	if version < partitionedSchema {
		return 0, 0, errors.New("the database has no table for an index yet; start a server of this release on it first")
	}
	if err := log.eachWrongIndex(ctx, func(run logfile.Run, _ error) error { return log.deleteIndex(ctx, run) }); err != nil {
		return 0, 0, err
	}
	built, err = newRowIndexer(log).fill(ctx)
	runs, listErr := log.runs(ctx)
	return built, len(runs), errors.Join(err, listErr)
}
