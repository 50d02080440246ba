package enrol_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/enrol"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// hospital is one site's real servers: one alone, or replicas on PostgreSQL.
type hospital struct {
	*testing.T
	ward     wardtest.Ward
	settings []string
	database string
	// seed is DATA as it was before any server ran.
	seed    string
	data    []string
	servers []*wardtest.Server
}

func newHospital(t *testing.T, ward wardtest.Ward, replicas int, settings ...string) *hospital {
	h := &hospital{T: t, ward: ward, settings: settings, seed: t.TempDir()}
	testkit.Must(identity.Open(h.seed, "birmingham"))
	if replicas > 1 {
		h.database = pgtest.Database(t)
		h.settings = append(h.settings, "--database", h.database)
	}
	for range replicas {
		h.addReplica()
	}
	return h
}

func (h *hospital) addReplica() *wardtest.Server {
	data := h.TempDir()
	if err := os.CopyFS(data, os.DirFS(h.seed)); err != nil {
		h.Fatal(err)
	}
	h.data, h.servers = append(h.data, data), append(h.servers, h.serve(data))
	return h.servers[len(h.servers)-1]
}

func (h *hospital) serve(data string, more ...string) *wardtest.Server {
	args := []string{"../examples/healthagents/policy", "--site", "birmingham", "--data", data, "--public-listen", "127.0.0.1:0"}
	return h.ward.Serve(h, append(append(args, h.settings...), more...)...)
}

// identity runs "ward identity" at the first replica, and returns all its output.
func (h *hospital) identity(status int, args ...string) string {
	h.Helper()
	out, errs := h.ward.Run(h, status, append(append([]string{"identity"}, args...), "--data", h.data[0])...)
	return out + errs
}

// join enrols a name, and returns its folder.
func (h *hospital) join(name string) string {
	h.Helper()
	dir := filepath.Join(h.TempDir(), "agent")
	if _, err := enrol.Join(h.Context(), h.identity(0, "invite", name), dir, h.servers[0].Public); err != nil {
		h.Fatal(err)
	}
	return dir
}

func (h *hospital) records(kind audit.Kind) []*audit.Record {
	return pdptest.Records(h, store.Location{Data: h.data[0], Database: h.database}, kind)
}

// asker makes no second try, so that no failure is hidden.
func (h *hospital) asker(server *wardtest.Server, source identity.Source) func() error {
	client := testkit.Must(pep.NewClient(server.Address, pep.WithIdentity(source), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	h.Cleanup(client.Close)
	return func() error {
		decision, err := client.Check(h.Context(), access.Request{
			Subject: access.Subject{ID: "ada@birmingham"}, Resource: access.Resource{Type: "service", ID: "yellow_pages"}, Operation: "invoke",
		})
		if err == nil && !decision.Allowed {
			h.Errorf("got %+v", decision)
		}
		return err
	}
}

func (h *hospital) wantIn(got string, words ...string) {
	h.Helper()
	for _, want := range words {
		if !strings.Contains(got, want) {
			h.Errorf("got %q, want %q in it", got, want)
		}
	}
}

// deadAddress hangs up on every caller.
func deadAddress(t *testing.T) string {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			connection.Close()
		}
	}()
	return listener.Addr().String()
}
