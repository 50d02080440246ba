package site_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

func filterOf(t *testing.T, s *site.Site, request access.Request) (made filter.Filter, err error) {
	err = s.Answer(t.Context(), site.Origin{}, func(round *site.Round) (err error) {
		made, err = round.Filter(request)
		return err
	})
	return made, err
}

var lentID = regexp.MustCompile(`lent-\w+`)

func TestAFilterHasTheGrantsThatACheckWouldUseAndItsRecordHasNone(t *testing.T) {
	forBothStores(t, func(t *testing.T, config site.Config) {
		fromFile := toPau("lent-file")
		fromFile.ID = "file"
		config.FileGrants = []access.Grant{fromFile}
		s := sitetest.Open(t, config)
		ids := []string{"lent-file"}
		for id, to := range map[string]access.Grantee{
			"lent-pau": {Subject: "pau@valencia"}, "lent-valencia": {Organisation: "valencia"}, "lent-clinicians": {Role: "clinician"},
			"lent-ben": {Subject: "ben@birmingham"}, "lent-birmingham": {Organisation: "birmingham"}, "lent-revoked": {Subject: "pau@valencia"},
		} {
			grant := toPau(id)
			grant.To, ids = to, append(ids, id)
			stored := testkit.Must(s.CreateGrant(t.Context(), forAda, grant))
			if id == "lent-revoked" {
				testkit.Must(s.RevokeGrant(t.Context(), forAda, stored.ID, ""))
			}
		}
		slices.Sort(ids)

		for _, subject := range []access.Subject{pauReads("").Subject, {ID: "ben@birmingham"}} {
			about := func(id string) access.Request {
				request := pauReads(id)
				request.Subject = subject
				return request
			}
			allowed := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !decide(t, s, about(id)).Allowed })
			made := testkit.Must(filterOf(t, s, about("")))
			admitted := slices.Compact(slices.Sorted(slices.Values(lentID.FindAllString(fmt.Sprint(made.Condition), -1))))
			if len(allowed) < 3 || !slices.Equal(admitted, allowed) {
				t.Errorf("%s may read %q, and the filter names %q", subject.ID, allowed, admitted)
			}
		}
		records := sitetest.Records(t, config.Location, audit.KindFilter)
		if written := testkit.Must(json.Marshal(records)); len(records) != 2 || lentID.Match(written) {
			t.Errorf("the log has %s", written)
		}
	})
}

func TestWithoutItsGrantsThereIsNoFilter(t *testing.T) {
	config := birmingham(store.Location{Data: t.TempDir(), Database: pgtest.Database(t)})
	s := sitetest.Open(t, config)
	pgtest.Exec(t, config.Database, `ALTER TABLE ward_grants RENAME TO lost`)
	if _, err := filterOf(t, s, pauReads("")); !errors.Is(err, site.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestAFiltersRecordHasNothingUnlogged(t *testing.T) {
	policy := testkit.Must(pdp.LoadFS(fstest.MapFS{"policy.hcl": {Data: []byte(`
		settings { unlogged = ["resource.diagnosis"] }
		resource "record" {
		  attributes = { diagnosis = enum("glioma", "none"), patient = optional(string, "nobody") }
		  about      = resource.patient
		  operation "read" {}
		}`)}}, "local"))
	where := store.Location{Data: t.TempDir()}
	s := sitetest.Open(t, site.Config{Location: where, Policy: policy})
	for _, diagnosis := range []string{"glioma", "gliomatosis"} {
		resource := access.Resource{Type: "record", Attributes: access.Attributes{"diagnosis": diagnosis}}
		made := testkit.Must(filterOf(t, s, access.Request{Subject: access.Subject{ID: "ada"}, Resource: resource, Operation: "read"}))
		if strings.Contains(made.Error, "gliomatosis") != (diagnosis == "gliomatosis") {
			t.Errorf("%s gave %+v", diagnosis, made)
		}
	}
	written := string(testkit.Must(json.Marshal(sitetest.Records(t, where, audit.KindFilter))))
	if strings.Contains(written, "glioma") || strings.Contains(written, "nobody") || !strings.Contains(written, "resource.diagnosis is unlogged") {
		t.Errorf("the log has %s", written)
	}
}
