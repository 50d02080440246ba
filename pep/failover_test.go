package pep_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp/server"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestOneFaultyReplicaFailsNoCall(t *testing.T) {
	// A replica has a copy of the site's authority.
	replicaOf := func(t *testing.T, well *pdptest.PDP, database string) *pdptest.PDP {
		data := t.TempDir()
		if err := os.CopyFS(filepath.Join(data, "identity"), os.DirFS(filepath.Join(well.Store.Data, "identity"))); err != nil {
			t.Fatal(err)
		}
		return pdptest.Serve(t, server.Config{Policy: policy(), Data: data, Database: database})
	}
	for name, faulty := range map[string]func(*testing.T, *pdptest.PDP) (address string){
		"stopped": func(t *testing.T, well *pdptest.PDP) string {
			replica := replicaOf(t, well, "")
			replica.Stop()
			return replica.Address
		},
		"silent in the handshake": func(t *testing.T, _ *pdptest.PDP) string {
			unserved := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
			t.Cleanup(func() { unserved.Close() })
			return unserved.Addr().String()
		},
		"without its audit log": func(t *testing.T, well *pdptest.PDP) string {
			replica := replicaOf(t, well, pgtest.Database(t))
			breakLog(t, replica)
			return replica.Address
		},
		"of another authority": func(t *testing.T, _ *pdptest.PDP) string { return pdptest.Start(t, policy()).Address },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			well := pdptest.Start(t, policy())
			first := faulty(t, well)
			client := newClient(t, first, pep.WithReplicas(well.Address), pep.WithIdentity(well.Agent), pep.WithRetries(0), pep.WithTimeout(time.Minute))
			var callers sync.WaitGroup
			for range 4 {
				callers.Go(func() {
					for range 5 {
						one, oneErr := client.Check(t.Context(), read("open"))
						batch, batchErr := client.BatchCheck(t.Context(), []access.Request{read("open")})
						role, roleErr := client.CheckRole(t.Context(), examine("open"))
						if !one.Allowed || len(batch) != 1 || !role.Allowed {
							t.Error(oneErr, batchErr, roleErr)
						}
					}
				})
			}
			callers.Wait()
		})
	}
}

func TestTheErrorNamesEveryReplica(t *testing.T) {
	a, b := pdptest.Start(t, policy()), pdptest.Start(t, policy())
	a.Stop()
	_, err := newClient(t, a.Address, pep.WithReplicas(b.Address), pep.WithIdentity(a.Agent)).Check(t.Context(), read("open"))
	for _, words := range []string{a.Address, b.Address, "unknown authority"} {
		wantRefusal(t, err, pep.ErrUnavailable, words)
	}
	_, err = pep.NewClient(a.Address, pep.WithReplicas("nonsense"), pep.WithIdentity(a.Agent))
	testkit.WantError(t, err, `"nonsense"`)
}

// faultyPair returns a client of two mocks, and the second one's count of requests.
func faultyPair(t *testing.T, first, second http.HandlerFunc, options ...pep.ClientOption) (*pep.Client, *atomic.Int32) {
	var requests atomic.Int32
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		second(w, r)
	}))
	t.Cleanup(mock.Close)
	client, _ := faultyPDP(t, first, append(options, pep.WithReplicas(mock.URL), pep.WithTimeout(time.Minute))...)
	return client, &requests
}

func TestWhatIsWorthAskingElsewhere(t *testing.T) {
	t.Parallel()
	for name, first := range map[string]http.HandlerFunc{
		"a fault":         failWith(connect.CodeInternal),
		"an overload":     failWith(connect.CodeResourceExhausted),
		"a senseless one": replyWith(nil),
		"one cut short": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/proto")
			w.Header().Set("Content-Length", "100")
		},
	} {
		client, _ := faultyPair(t, first, permit)
		if decision, err := client.Check(t.Context(), read("open")); !decision.Allowed {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestADenialIsAnAnswer(t *testing.T) {
	deny := replyWith(&wardv1.Decision{Allowed: new(false), Reason: wardv1.Reason_REASON_NO_RULE})
	for want, first := range map[error]http.HandlerFunc{nil: deny, pep.ErrDenied: failWith(connect.CodeInvalidArgument)} {
		client, requests := faultyPair(t, first, permit)
		if decision, err := client.Check(t.Context(), read("open")); decision.Allowed || !errors.Is(err, want) || requests.Load() > 0 {
			t.Errorf("got %v, %v after %d requests elsewhere, want %v", decision, err, requests.Load(), want)
		}
	}
}

func TestASlowReplicaMayStillAnswer(t *testing.T) {
	t.Parallel()
	secondAsked := make(chan struct{})
	client, _ := faultyPair(t,
		func(w http.ResponseWriter, r *http.Request) { <-secondAsked; permit(w, r) },
		func(w http.ResponseWriter, r *http.Request) { close(secondAsked); failWith(connect.CodeInternal)(w, r) })
	if decision, err := client.Check(t.Context(), read("open")); !decision.Allowed {
		t.Error(err)
	}
}

func TestAReplicaIsAskedAgainWhileAnotherHangs(t *testing.T) {
	t.Parallel()
	var up atomic.Bool
	client, requests := faultyPair(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, func(w http.ResponseWriter, r *http.Request) {
		if up.Swap(true) {
			permit(w, r)
		} else {
			failWith(connect.CodeUnavailable)(w, r)
		}
	})
	if decision, err := client.Check(t.Context(), read("open")); !decision.Allowed || requests.Load() != 2 {
		t.Errorf("got %v after %d requests", err, requests.Load())
	}
}

func TestACancelledCallEndsAtEveryReplica(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	client, _ := faultyPair(t, failWith(connect.CodeUnavailable), func(http.ResponseWriter, *http.Request) { cancel() }, pep.WithRetries(1000))
	_, err := client.Check(ctx, read("open"))
	wantRefusal(t, err, pep.ErrUnavailable, "canceled")
}

// breakLog takes the log's table from a server on PostgreSQL, until just before it stops.
func breakLog(t *testing.T, running *pdptest.PDP) {
	pgtest.Exec(t, running.Store.Database, "ALTER TABLE ward_audit RENAME TO away")
	t.Cleanup(func() { pgtest.Exec(t, running.Store.Database, "ALTER TABLE away RENAME TO ward_audit") })
}
