//go:build unix

package enrol_test

import (
	"crypto/tls"
	"syscall"
	"testing"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestWardAgentRenewsItsOwnIdentity(t *testing.T) {
	t.Parallel()
	// With its backdating, a certificate of four minutes is past half of its life at once.
	h := newHospital(t, wardtest.Build(t), 1, "--svid-ttl", "4m")
	serial := func(dir string) string {
		return testkit.Must(testkit.Must(identity.Load(dir)).GetX509SVID()).Certificates[0].SerialNumber.String()
	}
	pdp, pages, desk := h.servers[0].Address, h.join("agent/yellow-pages"), h.join("agent/clinician")
	first, desksFirst := serial(pages), serial(desk)

	agent := h.ward.Start(t, "agent", "yellow-pages", "--pdp", pdp, "--identity", pages, "--listen", "127.0.0.1:0", "--data", t.TempDir())
	wardtest.Eventually(t, "the agent to show a new certificate", func() bool {
		own := testkit.Must(testkit.Must(identity.Load(desk)).GetX509SVID())
		shown := tls.Certificate{Certificate: [][]byte{own.Certificates[0].Raw}, PrivateKey: own.PrivateKey}
		connection := testkit.Must(tls.Dial("tcp", agent.Address, &tls.Config{InsecureSkipVerify: true, Certificates: []tls.Certificate{shown}}))
		defer connection.Close()
		return connection.ConnectionState().PeerCertificates[0].SerialNumber.String() != first
	})

	_, said := h.ward.Run(t, 2, "agent", "clinician", "--desk", t.TempDir(), "login", "ada", "--pdp", pdp, "--yellow-pages", agent.Address, "--identity", desk)
	if serial(desk) == desksFirst || len(h.records(audit.KindAgentRenewed)) < 2 {
		t.Errorf("the clinician's command has not renewed: %s", said)
	}
	if status := agent.End(syscall.SIGTERM); status != 0 {
		t.Errorf("status %d:\n%s", status, agent.Log.String())
	}
}
