package signin

import (
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const password = "correct horse"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func passwordsOf(t *testing.T, ids ...string) (path string) {
	path = passwords.In(t.TempDir())
	for _, id := range ids {
		check(t, passwords.Set(t.Context(), path, id, password))
	}
	return path
}

func openPasswords(t *testing.T, path string) (*Passwords, store.Location) {
	where := store.Location{Data: t.TempDir()}
	own := sitetest.Open(t, site.Config{Location: where, Policy: testkit.Must(pdp.Load("../../../examples/sites/policy", "barcelona"))})
	return testkit.Must(OpenPasswords(path, own, slog.New(slog.DiscardHandler))), where
}

func TestACrowdIsRefusedAndLosesNoAttempts(t *testing.T) {
	m, _ := openPasswords(t, passwordsOf(t, "núria@barcelona"))
	for range maxWaiting {
		m.waiting <- struct{}{}
	}
	request := &wardv1.SignInRequest{User: "núria", Password: password}
	for range 2 * freeAttempts {
		_, _, err := m.Authenticate(t.Context(), request)
		testkit.WantError(t, err, "at once")
	}
	<-m.waiting
	_, _, err := m.Authenticate(t.Context(), request)
	check(t, err)
}

func TestChangesAreAudited(t *testing.T) {
	path := passwordsOf(t, "núria@barcelona", "kept@a", "gone@a")
	m, where := openPasswords(t, path)
	follow := m.Follow(time.Hour)
	check(t, passwords.Set(t.Context(), path, "núria@barcelona", password))
	check(t, passwords.Set(t.Context(), path, "new@a", password))
	check(t, passwords.Remove(t.Context(), path, "gone@a"))
	ctx, stop := context.WithCancel(t.Context())
	stop()
	follow(ctx)
	var got []string
	for _, record := range sitetest.Records(t, where, audit.KindPasswordSet) {
		got = append(got, record.Name+" "+record.Detail)
	}
	if want := []string{"gone@a removed", "new@a added", "núria@barcelona changed"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
