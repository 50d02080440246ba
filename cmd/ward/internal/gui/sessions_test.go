package gui

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestSessionsAreBounded(t *testing.T) {
	var clock testkit.Clock
	all := sessions{idle: time.Hour, now: clock.Now}
	person := func(id string, lasting time.Duration) pep.Session {
		return pep.Session{Subject: access.Subject{ID: id}, Expires: clock.Now().Add(lasting)}
	}
	lives := func(cookie string) bool {
		found, _ := all.find(cookie, true)
		return found != nil
	}
	ben := testkit.Must(all.start(person("ben", 10*time.Minute)))
	var adas []string
	for range maxSessionsEach + 1 {
		adas = append(adas, testkit.Must(all.start(person("ada", 8*time.Hour))))
		clock.Advance(time.Second)
		lives(adas[0])
	}
	if !lives(ben) || !lives(adas[0]) || lives(adas[1]) || !lives(adas[2]) {
		t.Error("one sign-in too many should end only that person's least recently used")
	}
	clock.Advance(10 * time.Minute)
	if lives(ben) {
		t.Error("a session outlasts its token")
	}

	all.sweep()
	for len(all.all) < maxSessions {
		id := fmt.Sprint(len(all.all))
		all.all[keyOf(id)] = &session{Session: person(id, 8*time.Hour), lastUsed: clock.Now()}
	}
	if _, err := all.start(person("cy", time.Hour)); !errors.Is(err, errCrowded) || !lives(adas[0]) {
		t.Errorf("a sign-in past the limit gives %v", err)
	}
	clock.Advance(time.Hour)
	if _, err := all.start(person("cy", time.Hour)); err != nil || len(all.all) != 1 {
		t.Errorf("once the rest are idle, a sign-in gives %v, and %d are held", err, len(all.all))
	}
}
