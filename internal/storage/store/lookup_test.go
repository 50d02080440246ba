package store

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

func record(id string) access.ResourceRef { return access.ResourceRef{Type: "record", ID: id} }

// liveOn looks grants up as a decision does.
func liveOn(t *testing.T, s *Store, id string, now time.Time) []Grant {
	if !s.Grants.MayBeOn(record(id), now) {
		return nil
	}
	return testkit.Must(testkit.Must(s.Grants.OnEach(t.Context(), []access.ResourceRef{record(id)}, now))[0].Grants())
}

func lend(t *testing.T, s *Store, grant, id string, until time.Time) {
	t.Helper()
	if err := s.Grants.Add(t.Context(), Grant{Grant: access.Grant{ID: grant, Resource: record(id), ValidUntil: until}}); err != nil {
		t.Fatal(err)
	}
}

func TestALookUpFollowsEveryChangeAndARestart(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s, now := open(t, where), time.Now()
		wantLive := func(id string, at time.Time, n int) {
			t.Helper()
			if live := liveOn(t, s, id, at); len(live) != n {
				t.Errorf("%s has %d grants, want %d", id, len(live), n)
			}
		}
		wantLive("a", now, 0)
		lend(t, s, "long", "a", now.Add(time.Hour))
		lend(t, s, "short", "a", now.Add(time.Minute))
		lend(t, s, "revoked", "b", now.Add(time.Hour))
		wantLive("b", now, 1)
		if err := s.Grants.Revoke(t.Context(), "revoked", Act{}); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			wantLive("a", now, 2)
			wantLive("a", now.Add(time.Hour), 1)
			wantLive("a", now.Add(2*time.Hour), 0)
			wantLive("b", now, 0)
			s.Close()
			s = open(t, where)
		}
	})
}

func TestADamagedGrantFailsOnlyItsOwnResource(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s, now := open(t, where), time.Now()
		lend(t, s, "sound", "a", now)
		lend(t, s, "damaged", "b", now)
		testkit.Must(s.Grants.db.exec(t.Context(), `UPDATE ward_grants SET made = $1 WHERE id = 'damaged'`, []byte("{")))
		found := testkit.Must(s.Grants.OnEach(t.Context(), []access.ResourceRef{record("b"), record("a"), record("c"), record("a")}, now))
		_, err := found[0].Grants()
		testkit.WantError(t, err, "damaged")
		for i, n := range map[int]int{1: 1, 2: 0, 3: 1} {
			if grants, err := found[i].Grants(); len(grants) != n || err != nil {
				t.Errorf("resource %d has %v, %v", i, grants, err)
			}
		}
	})
}

func TestAQuestionNeverSharesAReadThatHasBegun(t *testing.T) {
	begun, proceed, answers := make(chan bool), make(chan bool), make(chan string)
	shared := &together[int, string]{read: func(_ context.Context, questions []int) (string, error) {
		begun <- true
		<-proceed
		return fmt.Sprint(slices.Sorted(slices.Values(questions))), nil
	}}
	impatient, giveUp := context.WithCancel(t.Context())
	ask := func(ctx context.Context, question int) {
		answer, err := shared.ask(ctx, question)
		answers <- fmt.Sprint(answer, err)
	}
	wantAnswer := func(want string) {
		t.Helper()
		if got := <-answers; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	go ask(t.Context(), 1)
	<-begun
	go ask(impatient, 2)
	go ask(t.Context(), 3)
	wardtest.Eventually(t, "both to wait", func() bool {
		shared.mu.Lock()
		defer shared.mu.Unlock()
		return shared.next != nil && len(shared.next.questions) == 2
	})
	giveUp()
	wantAnswer("context canceled")
	proceed <- true
	wantAnswer("[1]<nil>")
	proceed <- <-begun
	wantAnswer("[2 3]<nil>")
}
