package signin_test

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// capture adds a route that hands over its context, as a long call would keep it.
func (h *hospital) capture() <-chan context.Context {
	contexts := make(chan context.Context, 1)
	h.mux.HandleFunc("/stream", func(_ http.ResponseWriter, r *http.Request) { contexts <- context.WithoutCancel(r.Context()) })
	return contexts
}

func secondOpinion() access.Grant {
	return access.Grant{
		To: access.Grantee{Organisation: "b"}, Resource: access.ResourceRef{Type: "record", ID: "ada@a"}, Operations: []string{"read"},
		ValidUntil: time.Now().Add(time.Hour), Justification: "second opinion",
	}
}

func TestAVisitorsAttributesCountOnlyAgainstThem(t *testing.T) {
	a, b, _ := network(t)
	check(t, b.Trust.SetFacts(t.Context(), "", "a", access.Attributes{"member": nil}))
	contexts, toB := b.capture(), a.desk.Agent("b", records)
	for _, test := range [][3]string{
		{"ada", "masked", "global_permit [mask]"},
		{"sam", "masked", "global_deny []"},
		{"wes", "masked", "global_permit [mask watch]"},
		{"cleo", "masked", "global_permit [mask]"},
		{"oda", "masked", "invalid_request []"},
		{"mem", "public", "no_rule []"},
	} {
		want(t, get(a.signIn(test[0]), toB, b.url+"/stream"), "200")
		visit, request := <-contexts, read(test[1])
		request.Subject, _ = pep.SubjectFromContext(visit)
		decision, actions := testkit.Must(b.holder.Check(visit, request)), []string{}
		for _, obligation := range decision.Obligations {
			actions = append(actions, obligation.Action)
		}
		if got := fmt.Sprint(decision.Reason, " ", actions); got != test[2] {
			t.Errorf("%s: got %s, want %s", test[0], got, test[2])
		}
		if r := b.last(audit.KindDecision); b.Policy().Decide(*r.Request).Reason != r.Decision.Reason {
			t.Errorf("%s: the record's request does not give its decision: %s", test[0], r)
		}
	}
}

func TestASitesOwnAttributesStayAtHome(t *testing.T) {
	a, _, _ := network(t)
	service := wardv1connect.NewUserServiceClient(mtls.NewClient(a.deskIdentity), "https://"+a.Address)
	for name, attributes := range map[string]string{"ada": "map[]", "wes": "map[status:watched]"} {
		call := testkit.Must(service.PrepareCall(t.Context(), &wardv1.PrepareCallRequest{Site: "b", Name: records, Session: a.session(name).Token}))
		claims := testkit.Must(token.Verify(call.GetToken(), time.Now(), func([]*x509.Certificate) (string, error) { return "a", nil }))
		want(t, fmt.Sprint(claims.Attributes), attributes)
	}
}

func TestAVisitBuysNoGrantAndEndsWithThePassword(t *testing.T) {
	a, b, _ := network(t)
	contexts, guard := a.capture(), pep.New(a.holder)
	b.forwardTo("a", b.holder.Agent("a", records), a.url)
	want(t, get(pep.ContextWithOnward(a.signIn("ada"), "a"), a.desk.Agent("b", records), b.url+"/a/stream"), "200 200")
	calledBack := <-contexts
	check(t, guard.Enforce(calledBack, read("ada@a")))
	_, err := a.holder.CreateGrant(calledBack, secondOpinion())
	testkit.WantError(t, err, "signed in at this site")

	check(t, passwords.Remove(t.Context(), passwords.In(a.where.Data), "ada@a"))
	testkit.WantError(t, guard.Enforce(calledBack, read("ada@a")), "no longer has a password")
}

func TestWhatRunsUnderASessionEndsWithIt(t *testing.T) {
	a, _, _ := network(t)
	contexts, guard := a.capture(), pep.New(a.holder)
	want(t, get(a.signIn("ada"), a.desk.Agent("a", records), a.url+"/stream"), "200")
	stream := <-contexts
	check(t, guard.Enforce(stream, read("ada@a")))
	testkit.Must(a.holder.CreateGrant(stream, secondOpinion()))
	want(t, a.last(audit.KindGrantMade).Via, "spiffe://a/agent/desk")

	a.setPassword("ada@a", "another pass phrase")
	testkit.WantError(t, guard.Enforce(stream, read("ada@a")), "sign in again")
	_, err := a.holder.CreateGrant(stream, secondOpinion())
	testkit.WantError(t, err, "sign in again")
}

func TestReinstatingANameRevivesNoCallOfItsOldCertificate(t *testing.T) {
	a, _, _ := network(t)
	contexts, guard := a.capture(), pep.New(a.holder)
	want(t, get(t.Context(), a.desk.Agent("a", records), a.url+"/stream"), "200")
	stream, own := <-contexts, read("spiffe://a/agent/desk")
	check(t, guard.Enforce(stream, own))
	check(t, a.Trust.Revoke(t.Context(), "", "agent/desk", "stolen"))
	check(t, a.Trust.Reinstate(t.Context(), "", "agent/desk"))
	testkit.WantError(t, guard.Enforce(stream, own), "is revoked")
}

func TestRefusedSignInsCannotFillTheLog(t *testing.T) {
	a, _, _ := network(t)
	const tries = 300
	for range tries {
		_, err := a.desk.SignIn(t.Context(), "ada", "wrong")
		testkit.WantError(t, err, "access denied")
	}
	if n := len(a.records(audit.KindSignInRefused)); n < 100 || n == tries {
		t.Errorf("%d of %d refusals were recorded", n, tries)
	}
}
