package lcc_test

import (
	"context"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func files(source string) fstest.MapFS { return fstest.MapFS{"p.lcc": {Data: []byte(source)}} }

func load(t *testing.T, source string) *lcc.Protocol {
	t.Helper()
	protocol, err := lcc.Load(files(source))
	if err != nil {
		t.Fatal(err)
	}
	return protocol
}

// hospital is a real PDP, an agent at which people sign in, and one that holds records.
type hospital struct {
	desk, holder *pep.Client
	guard        *pep.Guard
	ada, ben     context.Context
}

func newHospital(t *testing.T) *hospital {
	t.Parallel()
	running, quiet := pdptest.Start(t, testkit.Must(pdp.Load("testdata/policy", ""))), slog.New(slog.DiscardHandler)
	client := func(name string) *pep.Client {
		client := testkit.Must(pep.NewClient(running.Address, pep.WithIdentity(testkit.Issue(t, running.Authority, name, t.TempDir(), time.Hour)), pep.WithTimeout(time.Minute)))
		t.Cleanup(client.Close)
		return client
	}
	h := &hospital{desk: client("agent/desk"), holder: client("agent/records")}
	h.guard = pep.New(h.holder, pep.WithLogger(quiet))
	signIn := func(id string) context.Context {
		if err := passwords.Set(t.Context(), passwords.In(running.Store.Data), id, "correct horse"); err != nil {
			t.Fatal(err)
		}
		return testkit.Must(h.desk.ActFor(t.Context(), testkit.Must(h.desk.SignIn(t.Context(), id, "correct horse")).Token))
	}
	h.ada, h.ben = signIn("ada@local"), signIn("ben@local")
	return h
}

// scene is a host and a player of one protocol, with a diary of what they do.
type scene struct {
	*hospital
	host   lcc.Host
	player lcc.Player
	mu     sync.Mutex
	diary  []string
}

var errBroken = connect.NewError(connect.CodeDataLoss, errors.New("the disk is broken"))

// scene hosts the role db, for a player in the role gui.
func (h *hospital) scene(protocol *lcc.Protocol) *scene {
	s := &scene{hospital: h}
	constraints := map[string]lcc.Constraint{
		"show": func(_ context.Context, args []lcc.Term) (lcc.Term, bool, error) {
			if record, err := lcc.Unpack[*wrapperspb.StringValue](args[0]); err == nil {
				s.note(record.GetValue())
			} else {
				s.note(args[0].String())
			}
			return lcc.Term{}, true, nil
		},
		"is":     func(_ context.Context, args []lcc.Term) (lcc.Term, bool, error) { return args[0], true, nil },
		"no":     func(context.Context, []lcc.Term) (lcc.Term, bool, error) { return lcc.Term{}, false, nil },
		"broken": func(context.Context, []lcc.Term) (lcc.Term, bool, error) { return lcc.Term{}, true, errBroken },
	}
	s.host = lcc.Host{Protocol: protocol, ID: "records", Roles: []string{"db"}, Constraints: constraints,
		Ways: map[string]lcc.Way{"read": s.way("read"), "see": s.way("see")}, Results: map[string]string{"get": "read"}}
	s.player = lcc.Player{Protocol: protocol, ID: "whoever", Constraints: constraints}
	return s
}

func (s *scene) note(event string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.diary = append(s.diary, event)
}

func (s *scene) way(operation string) lcc.Way {
	return func(ctx context.Context, asked lcc.Access) (lcc.Serve, error) {
		id := asked.Resource.Name()
		s.note("ask " + id)
		if id == "lost" {
			return nil, errBroken
		}
		err := s.guard.Enforce(ctx, access.Request{Resource: access.Resource{Type: "record", ID: id}, Operation: operation, PolicySet: asked.PolicySet})
		if id == "explained" {
			return nil, connect.NewError(connect.CodePermissionDenied, errors.New("it is not your case"))
		} else if err != nil {
			return nil, err
		}
		return func(context.Context) (lcc.Term, error) {
			s.note("serve " + id)
			return lcc.Data(wrapperspb.String("notes of " + id)), nil
		}, nil
	}
}

// serve starts the host on real TLS, and points the player at it.
func (s *scene) serve(t *testing.T, mapping pep.Mapping) (*http.Client, string) {
	t.Helper()
	_, handler, err := s.host.Handler(connect.WithInterceptors(s.guard.Interceptor(pep.Mappings{lcc.Procedure: mapping})))
	if err != nil {
		t.Fatal(err)
	}
	secured := &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)}
	if err := s.holder.Secure(secured); err != nil {
		t.Fatal(err)
	}
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	go secured.ServeTLS(listener, "", "")
	t.Cleanup(func() { secured.Close() })
	client, url := s.desk.Agent("local", "agent/records"), "https://"+listener.Addr().String()
	s.player.Dial = func(context.Context, lcc.Term) (connect.HTTPClient, string, error) { return client, url, nil }
	return client, url
}

// want compares the diary with events that are joined by "; ", and empties it.
func (s *scene) want(t *testing.T, events string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if got := strings.Join(s.diary, "; "); got != events {
		t.Errorf("got  %.300s\nwant %s", got, events)
	}
	s.diary = slices.Delete(s.diary, 0, len(s.diary))
}

// wantError wants no error if words is empty.
func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if words != "" {
		testkit.WantError(t, err, words)
	} else if err != nil {
		t.Error(err)
	}
}
