// Package sitetest opens a real site for a test.
package sitetest

import (
	"context"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// Open keeps a site open until the test ends, by default in a new data folder.
// Closing it earlier makes its storage unavailable.
func Open(t testing.TB, config site.Config) *site.Site {
	t.Helper()
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	opened, err := site.Open(context.Background(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := opened.Close(); err != nil {
			t.Error(err)
		}
	})
	return opened
}

// Records returns the audit records of one kind, or of all if kind is "".
func Records(t testing.TB, where store.Location, kind audit.Kind) []*audit.Record {
	t.Helper()
	var filter audit.Filter
	if kind != "" {
		filter.Kinds = []audit.Kind{kind}
	}
	records, err := store.Records(context.Background(), where, filter)
	if err != nil {
		t.Fatal(err)
	}
	return records
}
