package signin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAPersonIsJudgedAwayFromHome(t *testing.T) {
	a, b, _ := network(t)
	ada, toB := a.signIn("ada"), a.desk.Agent("b", records)

	// Her site's own role stays at home, and the handler sees no token.
	if got, who := get(ada, toB, b.url+"/who"), "200 {ada@a a [clinician] map[member:true]} via {spiffe://a/agent/desk a}"; got != who {
		t.Errorf("got %q, want %q", got, who)
	}
	want(t, get(ada, toB, b.url+"/records/ben@b"), "403")
	want(t, get(ada, toB, b.url+"/records/public"), "200")
	r := b.last(audit.KindDecision)
	want(t, fmt.Sprint(r.Request.Subject, r.Caller, " ", r.Via), "{ada@a a [clinician] map[member:true]}spiffe://b/agent/records spiffe://a/agent/desk")
	want(t, a.last(audit.KindTokenIssued).String(), "ada@a", "for spiffe://b/agent/records until")

	check(t, b.Trust.SetFacts(t.Context(), "", "a", access.Attributes{"member": false}))
	want(t, get(ada, toB, b.url+"/records/public"), "403")

	check(t, a.Trust.SetFacts(t.Context(), "", "a", member))
	want(t, get(ada, a.desk.Agent("a", records), a.url+"/who"), "200 {ada@a a [consultant] map[member:true]} via {spiffe://a/agent/desk a}")
}

func TestAnAgentThatActsForNobodyIsItself(t *testing.T) {
	a, b, c := network(t)
	toB := a.desk.AgentByID(spiffeid.RequireFromString("spiffe://b/agent/records"))
	for _, ctx := range []context.Context{t.Context(), pep.AsSelf(a.signIn("ada"))} {
		want(t, get(ctx, toB, b.url+"/who", "a header that the caller set"), "200 {spiffe://a/agent/desk a [] map[member:true]}")
		want(t, get(ctx, toB, b.url+"/records/public"), "403")
	}

	// It lends its own rights neither to a subject that has no token, nor to another agent.
	want(t, get(pep.ContextWithSubject(t.Context(), access.Subject{ID: "ada@a"}), toB, b.url+"/who"), "refused", "has no token")
	b.forwardTo("c", b.holder.Agent("c", records), c.url)
	want(t, get(t.Context(), toB, b.url+"/c/who"), "refused", "has no token")
	ctx, err := a.desk.ActFor(t.Context(), "")
	testkit.WantError(t, err, "not a compact JWS")
	want(t, get(ctx, toB, b.url+"/who"), "refused")
}

func TestAForwardedRequestHasItsOwnToken(t *testing.T) {
	a, b, c := network(t)
	ada, toB := a.signIn("ada"), a.desk.Agent("b", records)
	b.forwardTo("c", b.holder.Agent("c", records), c.url)
	b.forwardTo("a", b.holder.Agent("a", records), a.url)
	b.forwardTo("b", b.holder.Agent("b", records), b.url)
	a.forwardTo("b", a.holder.Agent("b", records), b.url)
	c.forwardTo("a", c.holder.Agent("a", records), a.url)

	want(t, get(ada, toB, b.url+"/c/who"), `no token for site "c"`)
	if c.arrived.Load() != 0 {
		t.Error("the request was sent with no token")
	}
	onward := pep.ContextWithOnward(ada, "c", "a")
	atC := "200 {ada@a a [clinician] map[member:true]} via {spiffe://b/agent/records b}"
	want(t, get(onward, toB, b.url+"/c/who"), atC)
	want(t, get(onward, a.desk.Agent("a", records), a.url+"/b/b/c/who"), atC) // With a hop inside each of a and b.
	want(t, get(onward, toB, b.url+"/a/who"), "200 {ada@a a [consultant]")
	want(t, get(onward, toB, b.url+"/c/a/who"), `no token for site "a"`)
	want(t, get(onward, toB, b.url+"/a/b/who"), `no token for site "b"`) // Coming home does not make it a session.
	want(t, get(pep.ContextWithOnward(ada, "d"), toB, b.url+"/who"), "cannot be forwarded", `"d" is not trusted`)

	check(t, c.Trust.Remove(t.Context(), "", "a", ""))
	want(t, get(onward, toB, b.url+"/c/who"), "403")
}

func TestAVerifiedSubjectIsNotOverridden(t *testing.T) {
	a, _, _ := network(t)
	ada, guard, ben := a.signIn("ada"), pep.New(a.desk), access.Subject{ID: "ben@b"}
	named := read("ben@b")
	named.Subject = ben
	overridden := pep.ContextWithSubject(ada, ben)
	_, listErr := a.desk.ListGrants(overridden)
	for _, err := range []error{
		guard.Enforce(ada, named), guard.Enforce(overridden, read("ben@b")), guard.Enforce(overridden, read("ada@a")), listErr,
		guard.EnforceRole(ada, access.RoleRequest{Subject: ben, FunctionRole: "reader", Resources: []access.Resource{named.Resource}}),
	} {
		testkit.WantError(t, err, "not the one that was verified")
	}
	named = read("ada@a")
	named.Subject, _ = pep.SubjectFromContext(overridden)
	check(t, guard.Enforce(ada, named))
	check(t, guard.Enforce(pep.ContextWithSubject(pep.AsSelf(ada), ben), read("ben@b")))
}

func TestAGrantIsTheVerifiedPersons(t *testing.T) {
	a, b, _ := network(t)
	grant := testkit.Must(a.desk.CreateGrant(a.signIn("ada"), access.Grant{
		To: access.Grantee{Subject: "ben@b"}, Resource: access.ResourceRef{Type: "record", ID: "ada@a"}, Operations: []string{"read"},
		ValidUntil: time.Now().Add(time.Hour), Justification: "second opinion",
	}))
	want(t, grant.From, "ada@a")
	want(t, get(b.signIn("ben"), b.desk.Agent("a", records), a.url+"/records/ada@a"), "200")
}

func TestConnectCallsCarryThePersonAndTheRefusal(t *testing.T) {
	a, b, _ := network(t)
	const procedure = "/test.Records/Who"
	b.mux.Handle(procedure, connect.NewUnaryHandlerSimple(procedure, func(ctx context.Context, _ *wrapperspb.StringValue) (*wrapperspb.StringValue, error) {
		subject, _ := pep.SubjectFromContext(ctx)
		return wrapperspb.String(subject.ID), nil
	}))
	ada := a.signIn("ada")
	call := func(over *http.Client, protocol ...connect.ClientOption) (string, error) {
		reply, err := connect.NewClient[wrapperspb.StringValue, wrapperspb.StringValue](over, b.url+procedure, protocol...).CallUnary(ada, connect.NewRequest(wrapperspb.String("")))
		if err != nil {
			return connect.CodeOf(err).String(), err
		}
		return reply.Msg.GetValue(), nil
	}
	toB := a.desk.Agent("b", records)
	both := func(outcome string) {
		t.Helper()
		for _, protocol := range [][]connect.ClientOption{nil, {connect.WithGRPC()}} {
			if got, err := call(toB, protocol...); got != outcome {
				t.Errorf("got %s (%v), want %s", got, err, outcome)
			}
		}
	}
	both("ada@a")
	if code, err := call(a.desk.Agent("b", "agent/other")); code != "permission_denied" || !errors.Is(err, pep.ErrDenied) {
		t.Errorf("calling the wrong agent: %v", err)
	}
	b.clock.Advance(10 * time.Minute)
	both("permission_denied")
	b.Stop()
	both("unavailable")
}
