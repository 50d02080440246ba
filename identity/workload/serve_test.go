//go:build unix

package workload_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/testing/workloadapitest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const policy = "../../examples/healthagents/policy"

// asker returns a function that needs an allowed decision.
func asker(t *testing.T, server *wardtest.Server, source identity.Source) func() error {
	client := testkit.Must(pep.NewClient(server.Address, pep.WithIdentity(source), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	t.Cleanup(client.Close)
	return func() error {
		decision, err := client.Check(t.Context(), access.Request{
			Subject: access.Subject{ID: "ada@birmingham"}, Resource: access.Resource{Type: "service", ID: "yellow_pages"}, Operation: "invoke",
		})
		if err == nil && !decision.Allowed {
			t.Errorf("got %+v", decision)
		}
		return err
	}
}

func TestServingFromTheWorkloadAPI(t *testing.T) {
	t.Parallel()
	ward, api, data := wardtest.Build(t), workloadapitest.Start(t), filepath.Join(t.TempDir(), "data")
	old, next := testkit.Authority(t, "example.org"), testkit.Authority(t, "example.org")
	names := []string{"agent/records", "pdp", "admin/ada"}
	api.Offer(issue(old, time.Hour, names...), old.Bundle())
	fails := func(words string, args ...string) {
		t.Helper()
		if _, got := ward.Run(t, 2, args...); !strings.Contains(got, words) {
			t.Errorf("%v: got %q, want %q", args, got, words)
		}
	}
	serve := []string{"serve", policy, "--site", "birmingham", "--data", data, "--workload-api", api.Address}
	fails(`spiffe://example.org/pdp, spiffe://example.org/admin/ada, and not "spiffe://birmingham/pdp"`, serve...)
	fails("cannot go with", append(serve, "--plaintext")...)
	server := ward.Serve(t, append(serve[1:], "--trust-domain", "example.org")...)
	source := open(t, api.Address, "agent/records")
	ask := asker(t, server, source)
	if err := ask(); err != nil {
		t.Fatal(err)
	}

	// Nothing of the old authority is left, so an answer shows that both ends have moved.
	svids := issue(next, time.Hour, names...)
	api.Offer(svids, next.Bundle())
	wardtest.Eventually(t, "the agent's new identity", has(source, svids[0]))
	wardtest.Eventually(t, "an answer under the new authority", func() bool { return ask() == nil })

	ward.Run(t, 0, "status", "--data", data)
	ward.Run(t, 0, "grant", "list", "--server", server.Address, "--workload-api", api.Address)
	fails("only an admin", "identity", "list", "--data", data, "--workload-id", "agent/records")
	fails("no authority of its own", "identity", "invite", "agent/a", "--data", data)
	fails("no authority of its own", "identity", "rotate", "--data", data)
	ward.Run(t, 0, "identity", "revoke", "agent/records", "--data", data)
	testkit.WantError(t, ask(), "revoked")

	server.End(syscall.SIGTERM)
	fails("takes its identities from the Workload API", "identity", "issue", "agent/a", "--site", "birmingham", "--data", data, "--out", t.TempDir())
	fails("takes its identities from the Workload API", serve[:6]...)
	fails(`belongs to site "birmingham"`, append(serve, "--site", "valencia")...)
	ward.Serve(t, serve[1:]...) // The folder remembers its trust domain.
	if _, err := os.Stat(filepath.Join(data, "identity")); err == nil {
		t.Error("an authority was made")
	}
}
