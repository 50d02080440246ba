package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
)

// pageRecords is how many rows one query reads for a search or for the index.
const pageRecords = 1024

// between is a [logfile.Rows]. No query is open while it yields, so a slow consumer holds no lock.
func (t tables) between(ctx context.Context, after, last uint64) iter.Seq2[audit.Line, error] {
	const query = `SELECT seq, line FROM ward_audit WHERE seq > $1 AND seq <= $2 ORDER BY seq LIMIT $3`
	const mostBytes = 16 << 20
	return func(yield func(audit.Line, error) bool) {
		var page []audit.Line
		for after, full := after, true; full && after < last; {
			line, size := audit.Line{Origin: "ward_audit"}, 0
			page = page[:0]
			err := t.db.eachRow(ctx, query, []any{after, last, pageRecords}, []any{&line.Number, &line.Bytes}, func() bool {
				page, size, after = append(page, line), size+len(line.Bytes), line.Number
				return size < mostBytes
			})
			if err != nil {
				yield(audit.Line{}, err)
				return
			}
			for _, line := range page {
				if !yield(line, nil) {
					return
				}
			}
			full = len(page) == pageRecords || size >= mostBytes
		}
	}
}

// runs lists the stored indexes by their first records, the longest first. A database of an earlier schema has none.
func (t tables) runs(ctx context.Context) (runs []logfile.Run, _ error) {
	const query = `
		SELECT first_seq, last_seq, substring(content FOR $1), (SELECT line FROM ward_audit WHERE seq = last_seq)
		FROM ward_audit_index WHERE first_seq BETWEEN 1 AND last_seq ORDER BY first_seq, last_seq DESC`
	index := storedIndex{ctx: ctx, db: t.db}
	var lastLine []byte
	err := t.db.eachRow(ctx, query, []any{logfile.HeaderBytes}, []any{&index.first, &index.last, &index.header, &lastLine}, func() bool {
		end, _ := audit.HeadOf(lastLine) // No index fits the zero head.
		place := fmt.Sprintf("ward_audit_index (records %d to %d)", index.first, index.last)
		runs = append(runs, logfile.Run{After: index.first - 1, Last: index.last, End: end, Index: index, Place: place})
		return true
	})
	if hasCode(err, noSuchTable) {
		return nil, nil
	}
	return runs, err
}

// usable picks runs that lie after a record and do not overlap.
func usable(runs []logfile.Run, after uint64) (picked []logfile.Run) {
	for _, run := range runs {
		if run.After >= after {
			picked, after = append(picked, run), run.Last
		}
	}
	return picked
}

// storedIndex reads parts of a row of ward_audit_index, for the length of one search.
type storedIndex struct {
	ctx         context.Context
	db          *primary
	first, last uint64
	header      []byte
}

func (x storedIndex) ReadAt(into []byte, at int64) (int, error) {
	if at == 0 && len(into) <= len(x.header) {
		return copy(into, x.header), nil
	}
	if at+int64(len(into)) >= math.MaxInt32 {
		return 0, io.EOF
	}
	var part []byte
	err := oneRow(x.ctx, x.db, `SELECT substring(content FROM $3 FOR $4) FROM ward_audit_index WHERE first_seq = $1 AND last_seq = $2`,
		[]any{x.first, x.last, at + 1, len(into)}, &part)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return 0, fs.ErrNotExist
	case err == nil && len(part) < len(into):
		err = io.EOF
	}
	return copy(into, part), err
}

// Candidates holds the log to the checkpoints that [signedRows] has.
func (t tables) Candidates(ctx context.Context, query audit.Query) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		runs, err := t.runs(ctx)
		if hasCode(err, notAllowed) {
			if query.Notice != nil {
				query.Notice("this role may not read ward_audit_index, so the search reads the whole log")
			}
		} else if err != nil {
			yield(audit.Line{}, err)
			return
		}
		chain, err := audit.StartChain(ctx, signedRows{t, usable(runs, 0)})
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		search := logfile.Search{Query: query, Chain: chain, Yield: func(line audit.Line, err error) bool {
			return yield(line, chain.OrMoved(ctx, t, err))
		}}
		if start := chain.Head().Seq; search.InRows(ctx, t.between, start, usable(runs, start)) {
			search.End()
		}
	}
}

// signedRows is a database without the old checkpoints of indexed records. A search would otherwise
// check a signature, and read a block, for each segment of the log.
type signedRows struct {
	tables
	indexed []logfile.Run
}

func (s signedRows) Checkpoints(ctx context.Context) ([]audit.Signed, error) {
	// joined holds the stretches that indexes cover without a gap.
	var joined []span
	for _, run := range s.indexed {
		if n := len(joined) - 1; n >= 0 && joined[n].last == run.After {
			joined[n].last = run.Last
		} else {
			joined = append(joined, span{run.After, run.Last})
		}
	}
	return s.checkpointsOf(ctx, func(segment, newest int64) bool {
		if segment <= 0 || segment == newest {
			return true
		}
		records := span{uint64(segment-1) * segmentRecords, uint64(segment) * segmentRecords}
		return !slices.ContainsFunc(joined, records.within)
	})
}

// CheckIndex holds each stored index to its records. One that starts among archived records is never used.
func (t tables) CheckIndex(ctx context.Context) (faults []audit.Fault, _ error) {
	err := t.eachWrongIndex(ctx, func(run logfile.Run, problem error) error {
		faults = append(faults, audit.Fault{Place: run.Place, Problem: fmt.Sprintf(`this index cannot be trusted: %v; "ward audit index" rebuilds it`, problem)})
		return nil
	})
	return faults, err
}

func (t tables) eachWrongIndex(ctx context.Context, visit func(run logfile.Run, problem error) error) error {
	runs, err := t.runs(ctx)
	if err != nil {
		return fmt.Errorf("cannot check the log's index: %w", err)
	}
	for _, run := range runs {
		var stored []byte
		err := oneRow(ctx, t.db, `SELECT content FROM ward_audit_index WHERE first_seq = $1 AND last_seq = $2`, []any{run.After + 1, run.Last}, &stored)
		if errors.Is(err, sql.ErrNoRows) {
			continue // A longer run has replaced it.
		} else if err != nil {
			return err
		}
		problem, err := logfile.Rows(t.between).Check(ctx, run, stored)
		if err != nil {
			return err
		}
		if problem == nil {
			continue
		}
		cut, err := t.cut(ctx)
		if err == nil && run.After >= cut.Archived.Seq {
			err = visit(run, problem)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
