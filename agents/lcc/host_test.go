package lcc_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	lccv1 "github.com/wardpolicy/ward/spec/proto/lcc/v1"
	"github.com/wardpolicy/ward/spec/proto/lcc/v1/lccv1connect"
)

func TestAHostThatIsUnfit(t *testing.T) {
	for _, c := range []struct {
		host   string
		change func(*lcc.Host)
		err    string
	}{
		{serves + " a(other, X) :: null <- what", nil, ""},
		{serves, func(h *lcc.Host) { h.Roles = []string{"dbs"} }, "no role dbs"},
		{serves, func(h *lcc.Host) { h.Protocol = nil }, "needs a Protocol"},
		{serves + " a(p(X), D) :: null", func(h *lcc.Host) { h.Roles = []string{"p"} }, "has parameters"},
		{serves + " a(p, them) :: null", func(h *lcc.Host) { h.Roles = []string{"p"} }, "is for them, not records"},
		{serves + " then a(next, D)\na(next, D) :: null <- what", nil, "p.lcc:3: the constraint what has no function"},
		{serves + " and get(I)", nil, "get takes 2 arguments"},
		{serves, func(h *lcc.Host) { delete(h.Ways, "read") }, "read has no Way"},
		{serves, func(h *lcc.Host) { h.Constraints["grantPermission"] = h.Constraints["is"] }, "built in"},
		{serves, func(h *lcc.Host) { h.Constraints["get"] = h.Constraints["is"] }, "in both"},
		{serves + " then lost => @gui", nil, "no role receives"},
		// Check alone cannot find these.
		{serves, func(h *lcc.Host) { h.Results["get"] = "see" }, "resource I and operation see"},
		{"r(R) => a(gui, ada) <- is(x, R) then q(I) <= @gui", nil, "can serve a resource"},
	} {
		host := new(hospital).scene(load(t, pair(askC1, c.host))).host
		if c.change != nil {
			c.change(&host)
		}
		_, _, err := host.Handler()
		wantError(t, err, c.err)
	}
}

func atom(text string) *lccv1.Term { return &lccv1.Term{Kind: &lccv1.Term_Atom{Atom: text}} }

func q(args ...*lccv1.Term) *lccv1.Term {
	return &lccv1.Term{Kind: &lccv1.Term_Compound{Compound: &lccv1.Compound{Name: "q", Args: args}}}
}

// say sends one message as a client in another language would, and leaves the stream open.
func say(t *testing.T, ctx context.Context, client *http.Client, url string, message *lccv1.Message) (next func() error) {
	stream := testkit.Must(lccv1connect.NewConversationServiceClient(client, url).Converse(ctx))
	t.Cleanup(func() { stream.CloseRequest(); stream.CloseResponse() })
	_ = stream.Send(&lccv1.ConverseRequest{Message: message}) // Receive has the reason for a failure.
	return func() error { _, err := stream.Receive(); return err }
}

func TestBadMessages(t *testing.T) {
	s := newHospital(t).scene(load(t, pair(askC1, serves)))
	client, url := s.serve(t, pep.InHandler())
	deep := atom("x")
	for range 40 {
		deep = q(deep)
	}
	for words, content := range map[string]*lccv1.Term{
		"a term is empty":     q(&lccv1.Term{}),
		"is empty":            nil,
		"32 levels":           deep,
		"10000 parts":         q(slices.Repeat([]*lccv1.Term{atom("x")}, 10_001)...),
		"larger than":         q(atom(strings.Repeat("x", 5<<20))),
		"needs a name":        {Kind: &lccv1.Term_Data{Data: &anypb.Any{}}},
		"takes q/2":           q(atom("c1"), atom("c2")),
		`takes "\x1b[2J\n"/0`: atom("\x1b[2J\n"),
	} {
		wantError(t, say(t, s.ada, client, url, &lccv1.Message{FromRole: "gui", ToRole: "db", Content: content})(), words)
	}
	wantError(t, say(t, s.ada, client, url, &lccv1.Message{FromRole: "db", ToRole: "db", Content: q(atom("c1"))})(), "from db")
	s.want(t, "")

	// What looks like a variable is only an atom.
	wantError(t, say(t, s.ada, client, url, &lccv1.Message{FromRole: "gui", ToRole: "db", Content: q(atom("I"))})(), "permission_denied")
	s.want(t, "ask I")
}

// bare serves a host without pep, under a context that the test makes.
func bare(t *testing.T, under func(context.Context) context.Context) (next func() error) {
	_, handler, err := lcc.Host{Protocol: load(t, pair("q => @db", "q <= @gui")), Roles: []string{"db"}}.Handler()
	wantError(t, err, "")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler.ServeHTTP(w, r.WithContext(under(r.Context())))
	}))
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	return say(t, t.Context(), server.Client(), server.URL, &lccv1.Message{FromRole: "gui", ToRole: "db", Content: atom("q")})
}

func TestAnUnknownCallerIsRefused(t *testing.T) {
	wantError(t, bare(t, func(ctx context.Context) context.Context { return ctx })(), "permission_denied: access denied: the caller is not known")
}

func TestASilentCallerIsCutOff(t *testing.T) {
	timeUp, cancel := context.WithCancel(t.Context())
	defer cancel()
	next := bare(t, func(context.Context) context.Context {
		return pep.ContextWithSubject(timeUp, access.Subject{ID: "ada"})
	})
	wantError(t, next(), "")
	cancel()
	if err, ok := errors.AsType[*connect.Error](next()); !ok || err.Code() != connect.CodeCanceled {
		t.Errorf("got %v", err)
	}
}
