// Package testkit holds what the tests of the network packages share.
package testkit

import (
	"bytes"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
)

// Must returns the result of a set-up step that is not under test.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Slow skips the test under -short. The kits that build a program, or start PostgreSQL
// or a browser, call it themselves. A benchmark runs only on request, so none is skipped.
func Slow(t testing.TB) {
	t.Helper()
	if _, isBenchmark := t.(*testing.B); testing.Short() && !isBenchmark {
		t.Skip("this test is slow, and -short leaves it out")
	}
}

// SkipUnderRace is for a slow test in which the race detector has nothing new to watch: its
// work is on one goroutine, or in a program that is built without the detector.
func SkipUnderRace(t testing.TB) {
	t.Helper()
	if underRace {
		t.Skip("this test is slow, and gives the race detector nothing new to watch")
	}
}

// Size returns the size of a benchmark's input: full, or a hundredth of it under -short.
func Size(full int) int {
	if testing.Short() {
		return max(1, full/100)
	}
	return full
}

// WantError fails the test unless err mentions words.
func WantError(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got error %.500v, want one with %q", err, words)
	}
}

// Authority makes a new authority, whose trust domain is the site's id.
func Authority(t testing.TB, site string) *identity.Authority {
	return Must(identity.Open(t.TempDir(), site))
}

// Issue saves an identity to dir, and loads it.
func Issue(t testing.TB, authority *identity.Authority, name, dir string, ttl time.Duration) identity.Source {
	t.Helper()
	if err := identity.Save(dir, Must(authority.Issue(name, ttl)), authority.Bundle()); err != nil {
		t.Fatal(err)
	}
	return Must(identity.Load(dir))
}

// Buffer collects output that a test reads while it is being written.
type Buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *Buffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(data)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}
