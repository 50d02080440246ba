package store

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
)

// segments returns the log's segments, oldest first.
func (f dataFiles) segments() ([]logfile.File, error) {
	paths, _, err := f.numbered(segmentSuffix)
	return asSegments(paths), err
}

func asSegments(paths []string) []logfile.File {
	segments := make([]logfile.File, len(paths))
	for i, path := range paths {
		segments[i] = logfile.File{Path: path, Growing: i == len(paths)-1}
	}
	return segments
}

func sealOf(segment string) string { return strings.TrimSuffix(segment, segmentSuffix) + sealSuffix }

// Candidates holds the log's end to the newest checkpoint. It checks the seal of a segment only
// if that is missing or is read in full.
func (f dataFiles) Candidates(ctx context.Context, query audit.Query) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		// In this order: a running server stores a record, and its key, before the checkpoint that needs them.
		cut, cutErr := readIfPresent(f.cutPath())
		newest, err := readIfPresent(f.checkpointPath())
		keys, keysErr := f.Keys(ctx)
		names, listErr := f.names()
		if err := errors.Join(err, cutErr, keysErr, listErr); err != nil {
			yield(audit.Line{}, err)
			return
		}
		seals, _ := f.numberedAmong(names, sealSuffix)
		stored := []audit.Signed{{Place: f.checkpointPath(), Note: newest, Newest: true}}
		if cut != nil {
			stored = append(stored, audit.Signed{Place: f.cutPath(), Note: cut})
		}
		chain := audit.NewChain(keys, stored...)
		paths, firsts := f.numberedAmong(names, segmentSuffix)
		archived, _ := slices.BinarySearch(firsts, chain.Cut().Archived.Seq+1)
		paths = paths[archived:]
		for _, seal := range seals {
			if _, hasSegment := slices.BinarySearch(paths, strings.TrimSuffix(seal, sealSuffix)+segmentSuffix); !hasSegment {
				chain.Expect(readSeal(seal, chain)...)
			}
		}
		orMoved := func(line audit.Line, err error) bool { return yield(line, chain.OrMoved(ctx, f, err)) }
		search := logfile.Search{Query: query, Chain: chain, Yield: orMoved, Seal: func(segment logfile.File) []audit.Signed {
			// A seal that was written since the listing is left out: the search may not see all of its segment.
			if _, listed := slices.BinarySearch(seals, sealOf(segment.Path)); !listed {
				return nil
			}
			return readSeal(sealOf(segment.Path), chain)
		}}
		for _, segment := range asSegments(paths) {
			if !search.In(ctx, segment) {
				return
			}
		}
		search.End()
	}
}

func readSeal(path string, chain *audit.Chain) []audit.Signed {
	note, err := readIfPresent(path)
	if err != nil {
		chain.Fault(path, err)
	}
	if note == nil {
		return nil
	}
	return []audit.Signed{{Place: path, Note: note}}
}

// CheckIndex holds each segment's index to its records.
func (f dataFiles) CheckIndex(ctx context.Context) (faults []audit.Fault, _ error) {
	segments, err := f.segments()
	for _, segment := range segments {
		faults = append(faults, segment.CheckIndex(ctx)...)
	}
	return faults, errors.Join(err, ctx.Err())
}
