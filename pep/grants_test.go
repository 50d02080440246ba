package pep_test

import (
	"errors"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp/server"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAnAgentManagesTheGrantsOfItsSignedInUserAndNoOthers(t *testing.T) {
	policy := testkit.Must(pdp.LoadFS(healthagents.Policy(), "birmingham"))
	site := pdptest.Start(t, policy)
	client := testkit.Must(pep.NewClient(site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute)))
	defer client.Close()
	pauMayRead := func() bool {
		return testkit.Must(client.Check(t.Context(), access.Request{
			Subject:   access.Subject{ID: "pau@valencia", Organisation: "valencia"},
			Resource:  access.Resource{Type: "case", ID: "c7", Attributes: access.Attributes{"visibility": "public", "physician": "ada@birmingham", "age": 52}},
			Operation: "read",
		})).Allowed
	}

	ctx := pep.ContextWithSubject(t.Context(), access.Subject{ID: "ada@birmingham"})
	grant, err := client.CreateGrant(ctx, access.Grant{
		To: access.Grantee{Subject: "pau@valencia"}, Resource: access.ResourceRef{Type: "case", ID: "c7"},
		Operations: []string{"read"}, ValidUntil: time.Now().Add(48 * time.Hour), Justification: "second opinion",
	})
	if listed := testkit.Must(client.ListGrants(ctx)); err != nil || !pauMayRead() || len(listed) != 1 || listed[0].From != "ada@birmingham" {
		t.Fatalf("listed %+v, %v", listed, err)
	}

	forged := grant
	forged.ID = ""
	for _, other := range []access.Subject{{}, {ID: "ben@birmingham"}, {ID: "ada@birmingham", Organisation: "valencia"}} {
		ctx := pep.ContextWithSubject(t.Context(), other)
		_, creating := client.CreateGrant(ctx, forged)
		listed, _ := client.ListGrants(ctx)
		if revoking := client.RevokeGrant(ctx, grant.ID, ""); !errors.Is(creating, pep.ErrDenied) || !errors.Is(revoking, pep.ErrDenied) || len(listed) > 0 {
			t.Errorf("as %+v: creating %v, revoking %v, listed %+v", other, creating, revoking, listed)
		}
	}

	if err := client.RevokeGrant(ctx, grant.ID, "answered"); err != nil || pauMayRead() {
		t.Errorf("the grant lives on: %v", err)
	}
	for _, kind := range []audit.Kind{audit.KindGrantMade, audit.KindGrantRevoked} {
		records := pdptest.Records(t, site.Store, kind)
		if len(records) != 1 || records[0].Caller != "spiffe://birmingham/agent/test" || records[0].User != "ada@birmingham" || records[0].Grant.ID != grant.ID {
			t.Errorf("%s: %+v", kind, records)
		}
	}
	t.Run("with no store", func(t *testing.T) {
		broken := pdptest.Serve(t, server.Config{Policy: policy, Database: pgtest.Database(t)})
		breakLog(t, broken)
		if _, err := newClient(t, broken.Address, pep.WithIdentity(broken.Agent)).CreateGrant(ctx, forged); !errors.Is(err, pep.ErrUnavailable) {
			t.Error(err)
		}
	})
}
