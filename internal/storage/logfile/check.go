package logfile

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// fits makes the checks that tie an index to its file without reading that.
func (f File) fits(x *index, file *os.File) (size int64, _ error) {
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	size = info.Size()
	mark := x.end.Hash[:]
	switch {
	case size < x.to, size > x.to && f.isCompressed():
		return size, errChanged
	case f.isCompressed():
		// Archives are copied from place to place, so their times say nothing.
	case size > x.to:
		mark = hex.AppendEncode(nil, mark)
	case info.ModTime().UnixNano() != x.modified:
		return size, errChanged
	default:
		return size, nil
	}
	found := make([]byte, len(mark))
	if _, err := file.ReadAt(found, x.mark); err != nil || !bytes.Equal(found, mark) {
		return size, errOtherIndex
	}
	return size, nil
}

// IsIndexed reports whether the file has an undamaged index that fits it and covers all of it.
func (f File) IsIndexed() bool {
	_, x, err := f.loadIndex()
	if err != nil {
		return false
	}
	file, err := os.Open(f.Path)
	if err != nil {
		return false
	}
	defer file.Close()
	size, err := f.fits(x, file)
	return err == nil && size == x.to && x.checkSums() == nil
}

func (f File) loadIndex() ([]byte, *index, error) {
	stored, err := os.ReadFile(f.IndexPath())
	if err != nil {
		return nil, nil, err
	}
	x, err := openIndex(bytes.NewReader(stored))
	return stored, x, err
}

// CheckIndex builds again as much of the index as is stored, and compares the two. It returns no
// fault for a file that has no index, or that has been taken away.
func (f File) CheckIndex(ctx context.Context) []audit.Fault {
	stored, x, err := f.loadIndex()
	if err == nil && f.Growing && x.checkSums() == nil {
		// A backup of a running server can hold an index that is ahead of its segment. No search uses it.
		if info, err := os.Stat(f.Path); err == nil && info.Size() < x.to {
			return nil
		}
	}
	if err == nil {
		again := NewIndexer(f)
		err = again.read(ctx, x.to)
		again.header.modified = x.modified
		if _, damaged := errors.AsType[*DamageError](err); damaged || err == nil && !bytes.Equal(again.encode(), stored) {
			err = errOtherIndex
		}
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return []audit.Fault{{Place: f.IndexPath(), Problem: fmt.Sprintf(`this index cannot be trusted: %v; "ward audit index" rebuilds it`, err)}}
}

// Reindex builds each of the files' indexes that is missing, behind or wrong, and counts them.
func Reindex(ctx context.Context, all []File) (built int, err error) {
	for _, f := range all {
		if ctx.Err() != nil {
			return built, ctx.Err()
		}
		if f.IsIndexed() && len(f.CheckIndex(ctx)) == 0 {
			continue
		}
		if failure := f.Index(ctx); failure != nil {
			err = errors.Join(err, failure)
			continue
		}
		built++
	}
	return built, err
}
