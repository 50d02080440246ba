package signin_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// stockClient shows an identity, resumes sessions, sends any header and checks nothing.
func stockClient(t *testing.T, of *hospital, source x509svid.Source) *http.Client {
	transport := testkit.StockTransport(t, of.Authority, testkit.Must(source.GetX509SVID()))
	transport.TLSClientConfig.InsecureSkipVerify = true
	return &http.Client{Transport: transport}
}

func TestRemovalHoldsOnAnOpenConnection(t *testing.T) {
	for name, where := range map[string]func(*testing.T) store.Location{
		"files":    func(*testing.T) store.Location { return store.Location{} },
		"postgres": func(t *testing.T) store.Location { return store.Location{Database: pgtest.Database(t)} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := newHospital(t, "a", store.Location{}), newHospital(t, "b", where(t))
			federate(t, a, b)
			ada, toB := a.signIn("ada"), a.desk.Agent("b", records)
			want(t, get(ada, toB, b.url+"/records/public"), "200")
			check(t, b.Trust.Remove(t.Context(), "", "a", ""))
			want(t, get(ada, toB, b.url+"/records/public"), "403")
			if n := b.connections.Load(); n != 1 {
				t.Errorf("the two requests took %d connections", n)
			}
			want(t, b.last(audit.KindPeerRefused).String(), "spiffe://a/agent/desk", "not trusted")
			want(t, b.log.String(), "not trusted")

			b.Admit(t, a.Site, member)
			want(t, get(ada, toB, b.url+"/records/public"), "200")
		})
	}
}

func TestRemovalHoldsOnAResumedSession(t *testing.T) {
	a, b, _ := network(t)
	client, resumed := stockClient(t, a, a.deskIdentity), make(chan bool, 1)
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{TLSHandshakeDone: func(state tls.ConnectionState, _ error) { resumed <- state.DidResume }})
	for i := range 2 {
		want(t, get(ctx, client, b.url+"/who"), "200")
		if got := <-resumed; got != (i == 1) {
			t.Fatalf("connection %d: resumed is %t", i, got)
		}
		client.CloseIdleConnections()
	}
	check(t, b.Trust.Remove(t.Context(), "", "a", ""))
	want(t, get(ctx, client, b.url+"/who"), "failed")
	if n := b.arrived.Load(); n != 2 {
		t.Errorf("%d requests got past the handshake, want 2", n)
	}
	want(t, b.last(audit.KindPeerRefused).Detail, "not trusted")
}

func TestRevocationHoldsOnAnOpenConnection(t *testing.T) {
	a, _, _ := network(t)
	inbound, outbound := stockClient(t, a, a.deskIdentity), a.client(a.Issue(t, "agent/other")).Agent("a", records)
	want(t, get(t.Context(), inbound, a.url+"/who"), "200")
	want(t, get(t.Context(), outbound, a.url+"/who"), "200")
	check(t, a.Trust.Revoke(t.Context(), "", "agent/desk", ""))
	want(t, get(t.Context(), inbound, a.url+"/who"), "403")

	check(t, a.Trust.Revoke(t.Context(), "", records, ""))
	want(t, get(t.Context(), outbound, a.url+"/who"), "refused", "is revoked")
	// The name is good again, but not the certificate on the open connection.
	check(t, a.Trust.Reinstate(t.Context(), "", records))
	want(t, get(t.Context(), outbound, a.url+"/who"), "refused", "is revoked")
	if n := a.arrived.Load(); n != 3 {
		t.Errorf("%d requests were sent, want 3", n)
	}
}

func TestNothingIsSentToTheWrongPeer(t *testing.T) {
	a, b, c := network(t)
	ada, toB, impostor := a.signIn("ada"), a.desk.Agent("b", records), newHospital(t, "b", store.Location{})
	impostor.Admit(t, a.Site, nil)
	b.mux.Handle("/away", http.RedirectHandler(b.url+"/who", http.StatusTemporaryRedirect))
	want(t, get(ada, toB, c.url+"/who"), "refused", `the server is "spiffe://c/agent/records"`)
	want(t, get(ada, toB, impostor.url+"/who"), "refused", "unknown authority")
	want(t, get(ada, a.desk.Agent("b", "agent/other"), b.url+"/who"), "refused", "not spiffe://b/agent/other")
	want(t, get(ada, a.desk.Agent("b", "records"), b.url+"/who"), "refused", "not an agent's name")
	want(t, get(ada, toB, strings.Replace(b.url, "https", "http", 1)), "refused", "https")
	want(t, get(ada, toB, b.url+"/away"), "307")

	check(t, a.Trust.Remove(t.Context(), "", "b", ""))
	want(t, get(ada, toB, b.url+"/who"), "refused", `"b" is not trusted`)
	a.Stop()
	want(t, get(ada, a.desk.Agent("c", records), c.url+"/who"), pep.ErrUnavailable.Error())
	if n := b.arrived.Load() + c.arrived.Load() + impostor.arrived.Load(); n != 1 {
		t.Errorf("%d requests were sent, want only the one that was redirected", n)
	}
}

func TestOnlyAgentsMayCall(t *testing.T) {
	a, b, _ := network(t)
	for _, source := range []identity.Source{a.Source, a.Issue(t, "admin/root")} {
		want(t, get(t.Context(), stockClient(t, a, source), b.url+"/who"), "failed")
		want(t, b.last(audit.KindPeerRefused).Detail, "is not an agent")
	}
}

func TestALongCallEndsWithTheTrust(t *testing.T) {
	a, b, c := network(t)
	contexts := make(chan context.Context, 1)
	c.mux.HandleFunc("/stream", func(_ http.ResponseWriter, r *http.Request) { contexts <- context.WithoutCancel(r.Context()) })
	b.forwardTo("c", b.holder.Agent("c", records), c.url)
	want(t, get(pep.ContextWithOnward(a.signIn("ada"), "c"), a.desk.Agent("b", records), b.url+"/c/stream"), "200 200")
	stream, guard, request := <-contexts, pep.New(c.holder), read("public")
	request.Subject, _ = pep.SubjectFromContext(stream)
	allowed := func(want bool) {
		t.Helper()
		batch := make([]access.Request, access.MaxBatchRequests)
		for i := range batch {
			batch[i] = request
		}
		decisions := testkit.Must(c.holder.BatchCheck(stream, batch))
		one := guard.Enforce(stream, read("public"))
		role := guard.EnforceRole(stream, access.RoleRequest{FunctionRole: "reader", Resources: []access.Resource{request.Resource}})
		if decisions[0].Allowed != want || errors.Is(one, pep.ErrDenied) == want || errors.Is(role, pep.ErrDenied) == want {
			t.Errorf("got %v, %v and %v, want allowed %t", decisions[0], one, role, want)
		}
	}
	allowed(true)
	check(t, c.Trust.SetFacts(t.Context(), "", "a", access.Attributes{"member": nil}))
	allowed(false)
	check(t, c.Trust.SetFacts(t.Context(), "", "a", member))
	check(t, c.Trust.Remove(t.Context(), "", "b", ""))
	allowed(false)
	want(t, c.last(audit.KindDecision).String(), "DENY", "via spiffe://b/agent/records", `"b" is not trusted`)
	c.Admit(t, b.Site, nil)
	check(t, guard.Enforce(stream, read("ada@a")))
	check(t, c.Trust.Remove(t.Context(), "", "a", ""))
	testkit.WantError(t, guard.Enforce(stream, read("ada@a")), "is not trusted")
}

// renewing is an identity that is new each time that it is told to be.
type renewing struct {
	identity.Source
	mu   sync.Mutex
	svid *x509svid.SVID
}

func (r *renewing) GetX509SVID() (*x509svid.SVID, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.svid, nil
}

func (r *renewing) renew(h *hospital, name string) {
	svid := testkit.Must(h.Authority.Issue(name, time.Hour))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.svid = svid
}

func TestCertificatesChangeUnderTraffic(t *testing.T) {
	a, b, _ := network(t)
	caller, called := &renewing{Source: a.Source}, &renewing{Source: b.Source}
	caller.renew(a, "agent/desk")
	called.renew(b, records)
	ada, toB, url := a.signIn("ada"), a.client(caller).Agent("b", records), b.serve(b.client(called), b.mux)
	var calling sync.WaitGroup
	for range 4 {
		calling.Go(func() {
			for i := range 12 {
				if want(t, get(ada, toB, url+"/records/public"), "200"); i%3 == 0 {
					caller.renew(a, "agent/desk")
					called.renew(b, records)
				}
			}
		})
	}
	calling.Wait()
}
