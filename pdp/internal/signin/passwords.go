package signin

import (
	"context"
	"errors"
	"hash/maphash"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// These bound the memory and the cores that sign-ins take.
const (
	maxHashing = 2
	maxWaiting = 64
)

// Passwords is the [Module] that signs people in by a file of hashes. It looks at the file on every use.
type Passwords struct {
	path string
	site *site.Site
	log  *slog.Logger

	attempts         attempts
	waiting, hashing chan struct{}

	mu sync.Mutex
	// The last reading gave file, or else broken. Seen describes the file then, and is nil if there was none.
	seen   fs.FileInfo
	file   *passwords.File
	broken error
}

// OpenPasswords fails if the file is there and cannot be used.
func OpenPasswords(path string, own *site.Site, log *slog.Logger) (*Passwords, error) {
	m := &Passwords{path: path, site: own, log: log, waiting: make(chan struct{}, maxWaiting), hashing: make(chan struct{}, maxHashing)}
	m.attempts.seed = maphash.MakeSeed()
	_, err := m.current()
	return m, err
}

func (m *Passwords) current() (*passwords.File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, _ := os.Stat(m.path) // Reading tells why it fails.
	if m.broken == nil && m.file != nil && now != nil && m.seen != nil && files.Unchanged(m.seen, now) {
		return m.file, nil
	}
	before := m.broken
	m.seen = now
	m.file, m.broken = passwords.Read(m.path)
	if m.broken != nil && (before == nil || before.Error() != m.broken.Error()) {
		m.log.Error("nobody can sign in, as the password file cannot be used", "why", m.broken)
	} else if m.broken == nil && now != nil && now.Mode().Perm()&0o007 != 0 && runtime.GOOS != "windows" {
		m.log.Warn("the password file is open to every user of this machine; give it mode 0600", "file", m.path)
	}
	return m.file, m.broken
}

func outage(why string) error { return connect.NewError(connect.CodeUnavailable, errors.New(why)) }

const unreadable = "the PDP cannot use its password file; its log says why"

// IgnoresCase implements [Module].
func (m *Passwords) IgnoresCase() bool { return false }

// Begin implements [Module].
func (m *Passwords) Begin(context.Context, *wardv1.BeginSignInRequest) (*wardv1.BeginSignInResponse, error) {
	return nil, forbidden("this site signs people in with a password, not in a browser")
}

// Authenticate treats a name that has no password as one whose password is wrong.
func (m *Passwords) Authenticate(ctx context.Context, request *wardv1.SignInRequest) (id, stamp string, err error) {
	if request.GetUser() == "" || len(request.GetUser()) > passwords.MaxBytes || len(request.GetPassword()) > 3*passwords.MaxBytes {
		return "", "", forbidden("this site signs people in with a name and a password, of at most %d bytes each", passwords.MaxBytes)
	}
	if id = text.NFC(strings.TrimSpace(request.GetUser())); !strings.Contains(id, "@") {
		id += "@" + m.site.Policy().Site()
	}
	f, err := m.current()
	if err != nil {
		return id, "", outage(unreadable)
	}
	if wait := m.attempts.take(id, m.site.Now()); wait > 0 {
		return id, "", site.Refusef(site.ErrTooOften, "too many attempts; try again in %v", (wait + time.Second - 1).Truncate(time.Second))
	}
	right, err := m.compare(ctx, f, id, request.GetPassword())
	if err == nil && !right {
		return id, "", forbidden("the name or the password is wrong")
	}
	m.attempts.giveBack(id)
	stamp, _ = f.Stamp(id)
	return id, stamp, err
}

func (m *Passwords) compare(ctx context.Context, f *passwords.File, id, password string) (bool, error) {
	select {
	case m.waiting <- struct{}{}:
		defer func() { <-m.waiting }()
	default:
		return false, outage("too many people are signing in at once; try again")
	}
	select {
	case m.hashing <- struct{}{}:
		defer func() { <-m.hashing }()
		return f.Matches(id, password), nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// Stamp implements [Module].
func (m *Passwords) Stamp(id string) (string, error) {
	f, err := m.current()
	if err != nil {
		return "", outage(unreadable)
	}
	if stamp, ok := f.Stamp(id); ok {
		return stamp, nil
	}
	return "", forbidden("%s no longer has a password", text.Quote(id))
}

// Follow returns work that audits the changes to the file from now on, until its context ends.
func (m *Passwords) Follow(every time.Duration) func(context.Context) {
	audited, _ := m.current()
	return func(ctx context.Context) {
		for ticks, last := time.Tick(every), false; !last; {
			select {
			case <-ticks:
			case <-ctx.Done():
				last = true
			}
			if now, err := m.current(); err == nil && (audited == nil || audited == now || m.audit(context.WithoutCancel(ctx), audited, now) == nil) {
				audited = now
			}
		}
	}
}

func (m *Passwords) audit(ctx context.Context, before, after *passwords.File) error {
	changes := after.ChangesSince(before)
	for _, id := range slices.Sorted(maps.Keys(changes)) {
		if err := m.site.Record(ctx, site.Act{Kind: audit.KindPasswordSet, Name: id, Detail: changes[id]}); err != nil {
			return err
		}
	}
	return nil
}
