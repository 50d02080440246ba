package gui

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/wardpolicy/ward/pep"
)

const (
	maxSessions = 5000
	// maxSessionsEach keeps one person from using up the rest.
	maxSessionsEach = 10
)

var errCrowded = errors.New("too many people are signed in")

// session is one sign-in in one browser.
type session struct {
	pep.Session
	// formToken is in each form. It also stops a tab that someone left open from acting as the next person.
	formToken string
	// lastUsed is guarded by the lock of [sessions].
	lastUsed time.Time

	// mu guards what the person is in the middle of.
	mu      sync.Mutex
	notices []notice
	search  search
	answers []answers
	build   *build
}

// sessionKey is the hash of a cookie, so that the time of a look-up tells nothing of anyone's.
type sessionKey [sha256.Size]byte

func keyOf(cookie string) sessionKey { return sha256.Sum256([]byte(cookie)) }

// sessions are held only in memory.
type sessions struct {
	idle time.Duration
	now  func() time.Time

	mu  sync.Mutex
	all map[sessionKey]*session
}

// start returns the cookie of a new session. Past their limit, it ends the person's least recently used one.
func (s *sessions) start(signedIn pep.Session) (cookie string, err error) {
	s.sweep()
	s.mu.Lock()
	defer s.mu.Unlock()
	var stalest sessionKey
	held := 0
	for key, other := range s.all {
		if other.Subject.ID != signedIn.Subject.ID {
			continue
		}
		if held == 0 || other.lastUsed.Before(s.all[stalest].lastUsed) {
			stalest = key
		}
		held++
	}
	if held >= maxSessionsEach {
		delete(s.all, stalest)
	}
	if len(s.all) >= maxSessions {
		return "", errCrowded
	}
	if s.all == nil {
		s.all = map[sessionKey]*session{}
	}
	cookie = rand.Text()
	s.all[keyOf(cookie)] = &session{Session: signedIn, formToken: rand.Text(), lastUsed: s.now(), search: newSearch("", true)}
	return cookie, nil
}

// find returns a live session and the time that it has left, or nil. If the person is
// active, their idle time starts again.
func (s *sessions) find(cookie string, active bool) (*session, time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.all[keyOf(cookie)]
	if found == nil || s.timeLeft(found) <= 0 {
		return nil, 0
	}
	if active {
		found.lastUsed = s.now()
	}
	return found, s.timeLeft(found)
}

func (s *sessions) timeLeft(of *session) time.Duration {
	// The wall clock goes on while the machine sleeps, and the monotonic one may not.
	now := s.now().Round(0)
	return min(of.lastUsed.Add(s.idle).Sub(now), of.Expires.Sub(now))
}

func (s *sessions) end(cookie string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.all, keyOf(cookie))
}

func (s *sessions) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.all, func(_ sessionKey, held *session) bool { return s.timeLeft(held) <= 0 })
}

// sweepUntil lets go of the tokens and the patients' data that ended sessions hold.
func (s *sessions) sweepUntil(ctx context.Context) {
	for ticks := time.Tick(time.Minute); ; {
		select {
		case <-ticks:
			s.sweep()
		case <-ctx.Done():
			return
		}
	}
}
