package enrol_test

import (
	"crypto/x509"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/enrol"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func authoritiesOf(source identity.Source) []*x509.Certificate {
	domain := testkit.Must(source.GetX509SVID()).ID.TrustDomain()
	return testkit.Must(source.GetX509BundleForTrustDomain(domain)).X509Authorities()
}

// One agent renews in its own process, and the other by command. Each asks both replicas.
func testRotationUnderTraffic(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 2, "--svid-ttl", "8s", "--pdp-ttl", "8s", "--ca-notice", "8s", "--trust-refresh", "1s")
	one, two := h.servers[0], h.servers[1]
	renewer := testkit.Must(enrol.NewRenewer(h.join("agent/go"), deadAddress(t), two.Address, one.Address))
	keepRenewing(t, renewer)
	dir := h.join("agent/other")
	watch := exec.CommandContext(t.Context(), string(ward), "identity", "renew", "--watch", "--identity", dir, "--server", one.Address)
	if err := watch.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		if _ = watch.Process.Signal(syscall.SIGTERM); watch.Wait() != nil {
			t.Error("the command ended with", watch.ProcessState)
		}
	}()
	agents := []identity.Source{renewer, testkit.Must(identity.Load(dir))}
	first := authoritiesOf(renewer)[0]

	var calls atomic.Int64
	var done atomic.Bool
	var traffic sync.WaitGroup
	stop := func() { done.Store(true); traffic.Wait() }
	defer stop()
	for _, agent := range agents {
		for _, server := range h.servers {
			ask := h.asker(server, agent)
			traffic.Go(func() {
				for last := false; !last; time.Sleep(5 * time.Millisecond) {
					last = done.Load()
					if err := ask(); err != nil {
						t.Errorf("call %d failed: %v", calls.Load(), err)
						return
					}
					calls.Add(1)
				}
			})
		}
	}
	h.wantIn(h.identity(0, "rotate"), "will sign from", "leaves the bundle")
	for _, agent := range agents {
		wardtest.Eventually(t, "the first authority to leave an agent's bundle", func() bool { return !slices.ContainsFunc(authoritiesOf(agent), first.Equal) })
	}
	stop()
	t.Log(calls.Load(), "calls and", len(h.records(audit.KindAgentRenewed)), "renewals")

	var steps []string
	for _, record := range h.records(audit.KindAuthorityRotated) {
		steps = append(steps, record.Caller+" "+record.Detail)
	}
	// Two replicas may both log a step that was stored once.
	if steps = slices.Compact(steps); !slices.EqualFunc(steps, []string{"/admin/local", "signs since", "has left"}, strings.Contains) {
		t.Errorf("the audit log has %q", steps)
	}
	// A new replica has only the first authority, which nobody trusts any more.
	if err := h.asker(h.addReplica(), renewer)(); err != nil {
		t.Error(err)
	}
	issued := t.TempDir()
	ward.Run(t, 0, "identity", "issue", "agent/issued", "--site", "birmingham", "--data", h.data[2], "--out", issued)
	if err := h.asker(one, testkit.Must(identity.Load(issued)))(); err != nil {
		t.Error(err)
	}
}

func testHastyRotation(t *testing.T, ward wardtest.Ward) {
	h, dir := newHospital(t, ward, 1), t.TempDir()
	issue := func() { h.identity(0, "issue", "agent/a", "--site", "birmingham", "--out", dir) }
	h.wantIn(h.identity(2, "retire"), "nothing to retire")
	issue()
	stale := testkit.Must(identity.Load(dir))
	old := testkit.Must(stale.GetX509SVID())
	h.wantIn(h.identity(0, "rotate"), `warning: files from "ward identity issue"`)

	// Files that are issued during the notice outlast it, and a restart.
	dir = t.TempDir()
	issue()
	h.servers[0].End(syscall.SIGKILL)
	server, source := h.serve(h.data[0]), testkit.Must(identity.Load(dir))
	h.identity(0, "rotate", "--now")
	ask := h.asker(server, source)
	if err := ask(); err != nil {
		t.Error(err)
	}
	testkit.WantError(t, h.asker(server, stale)(), "unknown authority")

	h.identity(0, "retire")
	if ask() == nil {
		t.Error("a retired authority's certificate works on its open connection")
	}
	issue()
	if _, _, err := x509svid.Verify(old.Certificates, source); err == nil || ask() != nil {
		t.Error("new files must work, and not trust the retired authority")
	}

	// The authority is now older than two thirds of its setting, or soon will be.
	server.End(syscall.SIGTERM)
	server = h.serve(h.data[0], "--svid-ttl", "4s", "--pdp-ttl", "4s", "--ca-notice", "4s", "--trust-refresh", "1s", "--ca-ttl", "24s")
	wardtest.Eventually(t, "a rotation that nobody asked for", func() bool { return strings.Contains(server.Log.String(), "is published") })
}
