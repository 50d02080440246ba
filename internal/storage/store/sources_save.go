package store

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/files"
)

// SaveSource writes the revision's own entry last, so that it never lists a text that is not on disk.
func (l *fileLog) SaveSource(ctx context.Context, source model.Source) error {
	revision := source.Revision()
	if _, err := l.Source(ctx, revision); err == nil {
		return nil
	}
	list, texts, err := encodeSource(source)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(8) // Each write mostly waits for the disk.
	for name, text := range texts {
		group.Go(func() error { return l.saveText(name, text) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return files.Write(l.sourcePath(revision), list, 0o600)
}

// saveText also replaces an entry that has been damaged.
func (l *fileLog) saveText(name, text string) error {
	content, err := encodeText(text)
	if err != nil {
		return err
	}
	if stored, err := readIfPresent(l.sourcePath(name)); err == nil && bytes.Equal(stored, content) {
		return nil
	}
	return files.Write(l.sourcePath(name), content, 0o600)
}

// SaveSource adds the entries in one statement. They are in order, so that two replicas cannot deadlock.
func (l *postgresLog) SaveSource(ctx context.Context, source model.Source) error {
	list, texts, err := encodeSource(source)
	if err != nil {
		return err
	}
	var stored string
	err = l.db.eachRow(ctx, `SELECT revision FROM ward_revisions WHERE revision = ANY($1::text[])`, []any{slices.Collect(maps.Keys(texts))}, []any{&stored}, func() bool {
		delete(texts, stored)
		return true
	})
	if err != nil {
		return err
	}
	names := slices.Sorted(maps.Keys(texts))
	contents := make([][]byte, len(names))
	for i, name := range names {
		if contents[i], err = encodeText(texts[name]); err != nil {
			return err
		}
	}
	_, err = l.db.exec(ctx, `INSERT INTO ward_revisions SELECT * FROM unnest($1::text[], $2::bytea[]) ON CONFLICT DO NOTHING`,
		append(names, source.Revision()), append(contents, list))
	return err
}
