package store

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// mayBeFor returns the ids of the grants on records that a filter would read.
func mayBeFor(t *testing.T, s *Store, subject, organisation string, now time.Time) string {
	var ids []string
	for _, grant := range testkit.Must(s.Grants.MayBeFor(t.Context(), "record", subject, organisation, now)) {
		ids = append(ids, grant.ID)
	}
	slices.Sort(ids)
	return strings.Join(ids, " ")
}

func TestAFilterReadsOnlyTheLiveGrantsThatCouldBeForItsSubject(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s, now := open(t, where), time.Now()
		later, kim := now.Add(time.Hour), access.Grantee{Subject: "kim\x00"}
		for _, grant := range []access.Grant{
			{ID: "kim", To: kim, Resource: record("a"), ValidUntil: later},
			{ID: "kim-of-york", To: access.Grantee{Subject: kim.Subject, Organisation: "york", Role: "nurse"}, Resource: record("b"), ValidUntil: later},
			{ID: "york", To: access.Grantee{Organisation: "york", Role: "nurse"}, Resource: record("c"), ValidUntil: later},
			{ID: "nurses", To: access.Grantee{Role: "nurse"}, Resource: record("d"), ValidUntil: later},
			{ID: "over", To: kim, Resource: record("e"), ValidUntil: now.Add(-time.Hour)},
			{ID: "revoked", To: kim, Resource: record("f"), ValidUntil: later},
			{ID: "scan", To: kim, Resource: access.ResourceRef{Type: "scan", ID: "a"}, ValidUntil: later},
		} {
			must(t, s.Grants.Add(t.Context(), Grant{Grant: grant}))
		}
		must(t, s.Grants.Revoke(t.Context(), "revoked", Act{}))
		want := func(subject, organisation, want string) {
			t.Helper()
			if got := mayBeFor(t, s, subject, organisation, now); got != want {
				t.Errorf("%q of %q gets %q, want %q", subject, organisation, got, want)
			}
		}
		want(kim.Subject, "york", "kim kim-of-york nurses york")
		want("york", "leeds", "nurses")
		want("", "", "nurses")

		// A replica of the release before stores a grant like this.
		made := testkit.Must(json.Marshal(Grant{Grant: access.Grant{ID: "unkeyed", To: access.Grantee{Subject: "lee"}, Resource: record("g"), ValidUntil: later}}))
		testkit.Must(s.Grants.db.exec(t.Context(), `INSERT INTO ward_grants (id, resource_key, valid_until, made) VALUES ($1, $2, $3, $4)`,
			"unkeyed", resourceKey(record("g")), later.Unix(), made))
		want("lee", "", "nurses unkeyed")
		s.Close()
		s = open(t, where)
		want("lee", "", "nurses unkeyed")
		want("max", "", "nurses")
	})
}
