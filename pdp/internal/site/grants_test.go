package site_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	admin  = site.Actor{Caller: "spiffe://birmingham/admin/a", Admin: true}
	forAda = site.Actor{Caller: "spiffe://birmingham/agent/a", User: "ada@birmingham"}
	forBen = site.Actor{Caller: "spiffe://birmingham/agent/a", User: "ben@birmingham"}
)

func toPau(id string) access.Grant {
	return access.Grant{
		From: "ada@birmingham", To: access.Grantee{Subject: "pau@valencia"}, Resource: access.ResourceRef{Type: "case", ID: id},
		Operations: []string{"read"}, ValidUntil: june.Add(time.Millisecond), Justification: "second opinion",
	}
}

func list(t *testing.T, s *site.Site, actor site.Actor, filter site.GrantFilter) (all []store.Grant) {
	t.Helper()
	for after := ""; ; {
		page, next, err := s.ListGrants(t.Context(), actor, filter, after)
		if all, after = append(all, page...), next; err != nil {
			t.Fatal(err)
		} else if next == "" {
			return all
		}
	}
}

func TestAGrantSurvivesARestartAndEndsWhenRevoked(t *testing.T) {
	forBothStores(t, func(t *testing.T, config site.Config) {
		odd := "e\u0301\x00'" + strings.Repeat("long", 2000)
		s := sitetest.Open(t, config)
		grant := testkit.Must(s.CreateGrant(t.Context(), forAda, toPau(odd)))
		s.Close()

		s = sitetest.Open(t, config)
		if got := decide(t, s, pauReads(odd)); got.Grant != grant.ID || decide(t, s, pauReads("other")).Allowed {
			t.Errorf("got %+v", got)
		}
		if _, err := s.RevokeGrant(t.Context(), forBen, grant.ID, ""); err != store.ErrNoGrant || len(list(t, s, forBen, site.GrantFilter{})) > 0 {
			t.Errorf("another's user: %v", err)
		}
		for _, reason := range []string{"done", "again"} {
			if revoked := testkit.Must(s.RevokeGrant(t.Context(), forAda, grant.ID, reason)); revoked.Revoked.Reason != "done" || revoked.Made.User != forAda.User {
				t.Errorf("got %+v", revoked)
			}
		}
		if decide(t, s, pauReads(odd)).Allowed || len(list(t, s, admin, site.GrantFilter{})) != 0 || len(list(t, s, admin, site.GrantFilter{Ended: true})) != 1 {
			t.Error("the grant lives on, or is forgotten")
		}
		wantKinds(t, config, "policy_loaded grant_made policy_loaded decision decision grant_revoked decision")
	})
}

func TestGrantsAreListedInPages(t *testing.T) {
	forBothStores(t, func(t *testing.T, config site.Config) {
		fromFile := toPau("c0")
		fromFile.ID, config.FileGrants = "g1", nil
		config.FileGrants = append(config.FileGrants, fromFile)
		s := sitetest.Open(t, config)
		for i := range 501 {
			testkit.Must(s.CreateGrant(t.Context(), admin, toPau(fmt.Sprint("c", i))))
		}
		all, one := list(t, s, forAda, site.GrantFilter{}), list(t, s, admin, site.GrantFilter{Resource: access.ResourceRef{ID: "c500"}})
		if len(all) != 502 || all[0].ID != "g1" || len(one) != 1 || one[0].ID != all[501].ID {
			t.Errorf("%d in all, and %+v", len(all), one)
		}
		_, err := s.RevokeGrant(t.Context(), admin, "g1", "")
		testkit.WantError(t, err, "from the file of --grants")
	})
}

func TestUnsoundGrantsAreRefused(t *testing.T) {
	config := birmingham(store.Location{Data: t.TempDir()})
	s := sitetest.Open(t, config)
	for want, change := range map[string]func(*site.Actor, *access.Grant){
		"must name that user":        func(a *site.Actor, _ *access.Grant) { *a = site.Actor{Caller: forAda.Caller} },
		"only their own rights":      func(a *site.Actor, _ *access.Grant) { *a = forBen },
		"this site's own people":     func(a *site.Actor, _ *access.Grant) { *a = site.Actor{User: forAda.User, Organisation: "valencia"} },
		"a grant needs a reason":     func(_ *site.Actor, g *access.Grant) { g.Justification = " " },
		"a grant needs an end":       func(_ *site.Actor, g *access.Grant) { g.ValidUntil = time.Time{} },
		"has already passed":         func(_ *site.Actor, g *access.Grant) { g.ValidUntil = june },
		`mean "ada@birmingham"?`:     func(_ *site.Actor, g *access.Grant) { g.From = "ada@birmingam" },
		`no operation "invoke"`:      func(_ *site.Actor, g *access.Grant) { g.Operations = []string{"read", "invoke"} },
		`no role "porter"`:           func(_ *site.Actor, g *access.Grant) { g.To.Role = "porter" },
		"larger than the limit of 1": func(_ *site.Actor, g *access.Grant) { g.Justification = strings.Repeat("x", 20_000) },
	} {
		actor, grant := admin, toPau("c")
		change(&actor, &grant)
		_, err := s.CreateGrant(t.Context(), actor, grant)
		testkit.WantError(t, err, want)
	}
	wantKinds(t, config, "policy_loaded")
}

func TestWithoutTheLogNoGrantIsMadeButOneIsStillRevoked(t *testing.T) {
	config := birmingham(store.Location{Data: t.TempDir()})
	s := sitetest.Open(t, config)
	grant := testkit.Must(s.CreateGrant(t.Context(), admin, toPau("c")))
	folder := filepath.Join(config.Data, "audit")
	if err := os.Rename(folder, folder+".away"); err != nil {
		t.Fatal(err)
	}
	_, creating := s.CreateGrant(t.Context(), admin, toPau("d"))
	_, revoking := s.RevokeGrant(t.Context(), admin, grant.ID, "")
	if !errors.Is(creating, site.ErrUnavailable) || !errors.Is(revoking, site.ErrUnavailable) || s.Ready(t.Context()) == nil {
		t.Errorf("creating: %v; revoking: %v", creating, revoking)
	}
	testkit.WantError(t, revoking, "the grant has ended, but")
	if live := list(t, s, admin, site.GrantFilter{}); len(live) > 0 {
		t.Errorf("live: %+v", live)
	}
	if err := errors.Join(os.Rename(folder+".away", folder), s.Close()); err != nil {
		t.Fatal(err)
	}
	sitetest.Open(t, config)
	wantKinds(t, config, "policy_loaded grant_made log_resumed policy_loaded grant_revoked")
}

func TestAGrantRevokedOnOneReplicaIsDeadOnAll(t *testing.T) {
	database := pgtest.Database(t)
	replica := func() *site.Site {
		return sitetest.Open(t, birmingham(store.Location{Data: t.TempDir(), Database: database}))
	}
	one, other := replica(), replica()
	for range 20 {
		grant := testkit.Must(one.CreateGrant(t.Context(), admin, toPau("c")))
		before := decide(t, other, pauReads("c"))
		testkit.Must(one.RevokeGrant(t.Context(), admin, grant.ID, ""))
		if after := decide(t, other, pauReads("c")); before.Grant != grant.ID || after.Allowed {
			t.Fatalf("before %+v, after %+v", before, after)
		}
	}
}
