package pep_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	_ "modernc.org/sqlite"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// holder is the agent that holds the records of testdata/holder.
type holder struct {
	*testing.T
	site   *pdptest.PDP
	client *pep.Client
	guard  *pep.Guard
}

func newHolder(t *testing.T, database string) holder {
	site := pdptest.Serve(t, server.Config{Policy: testkit.Must(pdp.Load("testdata/holder", "local")), Database: database})
	client := newClient(t, site.Address, pep.WithIdentity(site.Agent))
	return holder{t, site, client, pep.New(client)}
}

func (h holder) as(person string) context.Context {
	return pep.ContextWithSubject(h.Context(), access.Subject{ID: person})
}

func (h holder) lend(from, id string) {
	testkit.Must(h.client.CreateGrant(h.as(from), access.Grant{
		To: access.Grantee{Subject: "cy"}, Resource: access.ResourceRef{Type: "record", ID: id},
		Operations: []string{"read"}, ValidUntil: time.Now().Add(time.Hour), Justification: "cover",
	}))
}

func adasRecord(id string, sealed bool) access.Resource {
	return access.Resource{Type: "record", ID: id, Attributes: access.Attributes{"physician": "ada", "sealed": sealed}}
}

func onBothStores(t *testing.T, test func(holder)) {
	t.Run("embedded", func(t *testing.T) { test(newHolder(t, "")) })
	t.Run("postgres", func(t *testing.T) { test(newHolder(t, pgtest.Database(t))) })
}

func TestAnAgentListsOnlyTheAccessesThatItAskedAbout(t *testing.T) {
	onBothStores(t, func(h holder) {
		read := func(client *pep.Client, person, id string) {
			testkit.Must(client.Check(h.Context(), access.Request{Subject: access.Subject{ID: person}, Resource: adasRecord(id, false), Operation: "read"}))
		}
		read(h.client, "ada", "r1")
		read(h.client, "ben", "r1")
		read(h.client, "cy", "r10")
		read(h.client, "cy", "record/r1")
		read(newClient(h.T, h.site.Address, pep.WithIdentity(testkit.Issue(h.T, h.site.Authority, "agent/other", h.TempDir(), time.Hour))), "cy", "r1")

		history := testkit.Must(h.guard.ListAccesses(h.as("ada"), adasRecord("r1", false)))
		var got []string
		for _, a := range history.Accesses {
			got = append(got, fmt.Sprint(a.Request.Subject.ID, " ", a.Request.Operation, " ", a.Decision.Allowed))
		}
		if want := []string{"ada list_accesses true", "ben read false", "ada read true"}; !slices.Equal(got, want) || history.Incomplete {
			h.Errorf("got %q, incomplete %v; want %q", got, history.Incomplete, want)
		}
		for person, record := range map[string]access.Resource{"ben": adasRecord("r1", false), "ada": adasRecord("r1", true)} {
			if history, err := h.guard.ListAccesses(h.as(person), record); !errors.Is(err, pep.ErrDenied) || history.Accesses != nil {
				h.Errorf("%s got %v, %v", person, history, err)
			}
		}
	})
}

func TestTheServerItselfRefusesAccessesThatThePolicyDoesNotAllow(t *testing.T) {
	h := newHolder(t, "")
	direct := wardv1connect.NewResourceServiceClient(mtls.NewClient(h.site.Agent), "https://"+h.site.Address)
	ask := func(person, operation string) (*wardv1.ListAccessesResponse, error) {
		request := testkit.Must(wire.EncodeRequest(access.Request{Subject: access.Subject{ID: person}, Resource: adasRecord("r1", false), Operation: operation}))
		return direct.ListAccesses(t.Context(), &wardv1.ListAccessesRequest{Request: request})
	}
	if reply := testkit.Must(ask("ben", "list_accesses")); len(reply.Accesses) > 0 {
		t.Errorf("got %v", reply)
	}
	if _, err := ask("ada", "read"); connect.CodeOf(err) != connect.CodeInvalidArgument {
		t.Errorf("the right to read opened it: %v", err)
	}
}

func TestEndingGrantsTakesEveryGiversOnOneResource(t *testing.T) {
	onBothStores(t, func(h holder) {
		h.lend("ada", "r1")
		h.lend("ben", "r1")
		h.lend("ben", "r2")
		live := func() int {
			return len(testkit.Must(h.client.ListGrants(h.as("ada")))) + len(testkit.Must(h.client.ListGrants(h.as("ben"))))
		}
		for person, record := range map[string]access.Resource{"ben": adasRecord("r1", false), "ada": adasRecord("r1", true)} {
			if err := h.guard.EndGrants(h.as(person), record, "gone"); !errors.Is(err, pep.ErrDenied) || live() != 3 {
				h.Errorf("%s left %d grants: %v", person, live(), err)
			}
		}
		for range 2 {
			if err := h.guard.EndGrants(h.as("ada"), adasRecord("r1", false), "gone"); err != nil || live() != 1 {
				h.Errorf("%d grants are left: %v", live(), err)
			}
		}
		if revoked := pdptest.Records(h.T, h.site.Store, audit.KindGrantRevoked); len(revoked) != 2 || revoked[0].Detail != "gone" {
			h.Errorf("the log has %+v", revoked)
		}
	})
}

func TestAFilterWithoutAnObligationAdmitsWhatIsAllowedWithoutIt(t *testing.T) {
	h := newHolder(t, "")
	h.lend("ada", "ada-40-false")
	h.lend("ada", "ada-9-false")
	db := testkit.Must(sql.Open("sqlite", ":memory:"))
	defer db.Close()
	var rows []access.Resource
	for _, physician := range []string{"ada", "ben"} {
		for _, age := range []any{nil, 9, 40} {
			for _, sealed := range []bool{false, true} {
				id := fmt.Sprint(physician, "-", age, "-", sealed)
				rows = append(rows, access.Resource{Type: "record", ID: id, Attributes: access.Attributes{"physician": physician, "age": age, "sealed": sealed}})
			}
		}
	}
	outcomes := map[bool]int{}
	for _, asker := range []string{"ada care", "ada research", "cy care", "cy research"} {
		person, purpose, _ := strings.Cut(asker, " ")
		request := access.Request{Subject: access.Subject{ID: person}, Resource: access.Resource{Type: "record"}, Operation: "read", Context: access.Attributes{"purpose": purpose}}
		var each []access.Request
		for _, row := range rows {
			each = append(each, access.Request{Subject: request.Subject, Resource: row, Operation: "read", Context: request.Context})
		}
		decisions := testkit.Must(h.client.BatchCheck(t.Context(), each))
		for _, actions := range [][]string{nil, {"anonymise"}, {"review"}, {"review", "anonymise"}, {"unheard_of"}} {
			where := testkit.Must(sqlfilter.Table{Dialect: sqlfilter.SQLite, ByName: true}.Where(testkit.Must(h.guard.FilterWithout(t.Context(), request, actions...))))
			for i, row := range rows {
				want := decisions[i].Allowed && !slices.ContainsFunc(decisions[i].Obligations, func(o access.Obligation) bool { return slices.Contains(actions, o.Action) })
				values := []any{row.ID, row.Attributes["physician"], row.Attributes["age"], row.Attributes["sealed"]}
				var got bool
				err := db.QueryRow("SELECT count(*) FROM (SELECT ? AS id, ? AS physician, ? AS age, ? AS sealed) WHERE "+where.SQL, append(values, where.Args...)...).Scan(&got)
				if err != nil || got != want || !where.Exact {
					t.Errorf("%s without %q: %s is admitted: %v, exact: %v, %v", asker, actions, row.ID, got, where.Exact, err)
				}
				outcomes[want]++
			}
		}
	}
	if len(outcomes) != 2 {
		t.Errorf("every row came out alike: %v", outcomes)
	}
}
