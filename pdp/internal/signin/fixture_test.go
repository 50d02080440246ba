package signin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/signin"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	password = "correct horse"
	records  = "agent/records"
)

var member = access.Attributes{"member": true}

// hospital is a PDP, an agent at which people sign in, and one that holds records.
type hospital struct {
	*apitest.Site
	t     testing.TB
	id    string
	where store.Location
	clock testkit.Clock

	deskIdentity identity.Source
	desk, holder *pep.Client
	url          string
	mux          *http.ServeMux
	log          testkit.Buffer
	// arrived counts requests before they are verified, and connections those that are accepted.
	arrived, connections atomic.Int32
}

func newHospital(t testing.TB, id string, where store.Location) *hospital {
	return newHospitalUnder(t, testkit.Must(pdp.Load("testdata/policy", id)), where)
}

func newHospitalUnder(t testing.TB, policy *pdp.Policy, where store.Location) *hospital {
	testkit.Slow(t)
	id := policy.Site()
	where.Data = t.TempDir()
	h := &hospital{t: t, id: id, where: where, mux: http.NewServeMux()}
	config := site.Config{Location: where, Policy: policy, Now: h.clock.Now}
	h.Site = apitest.Start(t, config, func(s *apitest.Site, serving *api.Config) {
		module := testkit.Must(signin.OpenPasswords(passwords.In(where.Data), s.Site, slog.New(slog.DiscardHandler)))
		signin.Mount(serving, signin.Config{Trust: s.Trust, Module: module})
	})
	h.deskIdentity = h.Issue(t, "agent/desk")
	h.desk, h.holder = h.client(h.deskIdentity), h.client(h.Issue(t, records))

	guard := pep.New(h.holder)
	h.mux.HandleFunc("/who", func(w http.ResponseWriter, r *http.Request) {
		subject, _ := pep.SubjectFromContext(r.Context())
		peer, _ := pep.PeerFromContext(r.Context())
		fmt.Fprint(w, subject, " via ", peer, r.Header.Get("Ward-Token"), r.Header.Get("Ward-Onward"))
	})
	h.mux.HandleFunc("/records/{physician}", func(w http.ResponseWriter, r *http.Request) {
		if err := guard.Enforce(r.Context(), read(r.PathValue("physician"))); err != nil {
			pep.WriteError(w, err)
		}
	})
	h.url = h.serve(h.holder, h.mux)
	return h
}

// read asks for a physician's record, or for the "public" one.
func read(physician string) access.Request {
	return access.Request{Resource: access.Resource{Type: "record", ID: physician, Attributes: access.Attributes{"physician": physician}}, Operation: "read"}
}

func (h *hospital) client(source identity.Source) *pep.Client {
	client := testkit.Must(pep.NewClient(h.Address, pep.WithIdentity(source), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	h.t.Cleanup(client.Close)
	return client
}

func (h *hospital) serve(as *pep.Client, handler http.Handler) (url string) {
	secured := &http.Server{Handler: handler, ErrorLog: log.New(&h.log, "", 0), ConnState: func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			h.connections.Add(1)
		}
	}}
	check(h.t, as.Secure(secured))
	verified := secured.Handler
	secured.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.arrived.Add(1)
		verified.ServeHTTP(w, r)
	})
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	go secured.ServeTLS(listener, "", "")
	h.t.Cleanup(func() { secured.Close() })
	return "https://" + listener.Addr().String()
}

// network starts three hospitals that hold one another to be members.
func network(t *testing.T) (a, b, c *hospital) {
	t.Parallel()
	a, b, c = newHospital(t, "a", store.Location{}), newHospital(t, "b", store.Location{}), newHospital(t, "c", store.Location{})
	federate(t, a, b, c)
	return a, b, c
}

func federate(t testing.TB, all ...*hospital) {
	for _, h := range all {
		for _, other := range all {
			if h != other {
				h.Admit(t, other.Site, member)
			}
		}
	}
}

func (h *hospital) setPassword(id, to string) {
	check(h.t, passwords.Set(h.t.Context(), passwords.In(h.where.Data), id, to))
}

func (h *hospital) session(name string) pep.Session {
	h.setPassword(name+"@"+h.id, password)
	return testkit.Must(h.desk.SignIn(h.t.Context(), name, password))
}

func (h *hospital) signIn(name string) context.Context {
	return testkit.Must(h.desk.ActFor(h.t.Context(), h.session(name).Token))
}

// forwardTo makes the hospital's service pass /TO/… on, and show why it could not.
func (h *hospital) forwardTo(name string, over *http.Client, url string) {
	h.mux.HandleFunc("/"+name+"/{rest...}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, get(r.Context(), over, url+"/"+r.PathValue("rest")))
	})
}

func (h *hospital) records(kind audit.Kind) []*audit.Record {
	return sitetest.Records(h.t, h.where, kind)
}

func (h *hospital) last(kind audit.Kind) *audit.Record {
	h.t.Helper()
	all := h.records(kind)
	if len(all) == 0 {
		h.t.Fatalf("site %s has no %s record", h.id, kind)
	}
	return all[len(all)-1]
}

// get returns the status and the body, or else the error.
func get(ctx context.Context, over *http.Client, url string, tokens ...string) string {
	request := testkit.Must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	request.Header["Ward-Token"] = tokens
	reply, err := over.Do(request)
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		return "refused: " + refusal.Error()
	} else if err != nil {
		return "failed: " + err.Error()
	}
	defer reply.Body.Close()
	return fmt.Sprint(reply.StatusCode, " ", string(testkit.Must(io.ReadAll(reply.Body))))
}

func want(t testing.TB, got string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(got, word) {
			t.Errorf("got %.500q, want %q in it", got, word)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
