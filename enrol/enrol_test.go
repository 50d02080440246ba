package enrol_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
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
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/token"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func TestWithRealServers(t *testing.T) {
	ward := wardtest.Build(t)
	for name, test := range map[string]func(*testing.T, wardtest.Ward){
		"an agent enrols and renews":            testEnrolAndRenew,
		"a token works once":                    testATokenWorksOnce,
		"a bad token or request spends nothing": testNothingIsSpent,
		"a revoked name gets nothing":           testRevocation,
		"renewal outlasts an outage":            testOutage,
		"all rotates under traffic":             testRotationUnderTraffic,
		"an admin hastens a rotation":           testHastyRotation,
		"unsafe settings are refused":           testSettings,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t, ward) })
	}
}

func newCSR(curve elliptic.Curve) []byte {
	// The server must take nothing from it but the key.
	greedy := &x509.CertificateRequest{URIs: []*url.URL{testkit.Must(url.Parse("spiffe://birmingham/pdp"))}, DNSNames: []string{"localhost"}}
	return testkit.Must(x509.CreateCertificateRequest(rand.Reader, greedy, testkit.Must(ecdsa.GenerateKey(curve, rand.Reader))))
}

func testEnrolAndRenew(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 1)
	server, dir := h.servers[0], h.join("agent/records")
	renewer := testkit.Must(enrol.NewRenewer(dir, deadAddress(t), server.Address))
	before, ask := testkit.Must(renewer.GetX509SVID()), h.asker(server, renewer)
	after := testkit.Must(renewer.Renew(t.Context()))
	if err := ask(); err != nil || after.ID != before.ID || after.PrivateKey.(*ecdsa.PrivateKey).Equal(before.PrivateKey) {
		t.Errorf("renewed %s as %s, perhaps with the same key: %v", before.ID, after.ID, err)
	}
	for _, kind := range []audit.Kind{audit.KindAgentInvited, audit.KindAgentEnrolled, audit.KindAgentRenewed} {
		if records := h.records(kind); len(records) != 1 || records[0].Name != "spiffe://birmingham/agent/records" {
			t.Errorf("%s: got %+v", kind, records)
		}
	}

	call := func(source identity.Source) wardv1connect.IdentityServiceClient {
		return wardv1connect.NewIdentityServiceClient(mtls.NewClient(source), "https://"+server.Address)
	}
	sameKey := testkit.Must(x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, after.PrivateKey))
	_, err := call(renewer).Renew(t.Context(), &wardv1.RenewRequest{Csr: sameKey})
	testkit.WantError(t, err, "needs a new key")
	for _, method := range []string{"Invite", "RevokeIdentity", "ReinstateIdentity", "ListIdentities", "RotateAuthority", "RetireAuthorities"} {
		reply := testkit.Must(mtls.NewClient(renewer).Post("https://"+server.Address+"/ward.v1.IdentityService/"+method, "application/json", strings.NewReader("{}")))
		if reply.Body.Close(); reply.StatusCode != http.StatusForbidden {
			t.Errorf("an agent's %s got %s", method, reply.Status)
		}
	}

	// An issued identity ends when its admin said, even if its name has also enrolled.
	h.identity(0, "issue", "agent/records", "--site", "birmingham", "--out", dir)
	_, err = enrol.NewRenewer(dir, server.Address)
	testkit.WantError(t, err, "did not enrol")
	_, err = renewer.Renew(t.Context())
	testkit.WantError(t, err, "only an identity that has enrolled")
}

func testATokenWorksOnce(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 2)
	for round := range 4 {
		token := h.identity(0, "invite", fmt.Sprint("agent/a", round))
		var won atomic.Int32
		var racers sync.WaitGroup
		for i := range 8 {
			racers.Go(func() {
				if _, err := enrol.Join(t.Context(), token, t.TempDir(), h.servers[i%2].Public); err == nil {
					won.Add(1)
				} else {
					testkit.WantError(t, err, "has been used")
				}
			})
		}
		if racers.Wait(); won.Load() != 1 {
			t.Errorf("%d enrolled with one token", won.Load())
		}
	}
}

func testNothingIsSpent(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 1)
	invitation, public := strings.TrimSpace(h.identity(0, "invite", "agent/a")), h.servers[0].Public
	parsed, authority := testkit.Must(token.ParseInvitation(invitation)), testkit.Must(identity.Open(h.seed, "birmingham"))
	fails := func(token, dir, address, words string) {
		t.Helper()
		_, err := enrol.Join(t.Context(), token, dir, address)
		testkit.WantError(t, err, words)
	}
	fails("", t.TempDir(), public, "no enrolment token")
	fails(invitation[:len(invitation)-8], t.TempDir(), public, "cut short")
	fails(token.NewInvitation(parsed.Bundle).Encode(), t.TempDir(), public, "unknown or has expired")
	fails(invitation, filepath.Join(h.seed, "identity", "authority.json"), public, "has not been used")
	fails(invitation, t.TempDir(), h.servers[0].Address, "--public-listen")
	for words, svid := range map[string]*x509svid.SVID{
		"not the one that made the token": testkit.Must(testkit.Must(testkit.Authority(t, "birmingham").PDPSource()).GetX509SVID()),
		"not spiffe://birmingham/pdp":     testkit.Must(authority.Issue("agent/other", time.Hour)),
	} {
		other := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the token was sent to", svid.ID) }))
		other.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{svid.Certificates[0].Raw}, PrivateKey: svid.PrivateKey}}}
		other.StartTLS()
		fails(invitation, t.TempDir(), other.URL, words)
		other.Close()
	}

	client := wardv1connect.NewEnrolmentServiceClient(&http.Client{Transport: testkit.StockTransport(t, authority, nil)}, "https://"+public)
	good, unsigned := newCSR(elliptic.P256()), newCSR(elliptic.P256())
	unsigned[len(unsigned)-1] ^= 1
	for words, csr := range map[string][]byte{"PKCS #10": nil, "P-256": newCSR(elliptic.P224()), "not signed": unsigned} {
		_, err := client.Enrol(t.Context(), &wardv1.EnrolRequest{Secret: parsed.Secret, Csr: csr})
		testkit.WantError(t, err, words)
	}
	for range 2 { // As if the first reply were lost.
		reply := testkit.Must(client.Enrol(t.Context(), &wardv1.EnrolRequest{Secret: parsed.Secret, Csr: good}))
		if leaf := testkit.Must(x509.ParseCertificate(reply.GetIdentity().GetCertificate())); fmt.Sprint(leaf.URIs, leaf.DNSNames) != "[spiffe://birmingham/agent/a] []" {
			t.Errorf("got %v and %v", leaf.URIs, leaf.DNSNames)
		}
	}

	stored := h.servers[0].Log.String() + string(testkit.Must(os.ReadFile(filepath.Join(h.data[0], "grants.db"))))
	for _, segment := range testkit.Must(filepath.Glob(filepath.Join(h.data[0], "audit", "*.jsonl"))) {
		stored += string(testkit.Must(os.ReadFile(segment)))
	}
	for _, secret := range []string{invitation[:40], string(parsed.Secret), hex.EncodeToString(parsed.Secret), base64.StdEncoding.EncodeToString(parsed.Secret)} {
		if strings.Contains(stored, secret) {
			t.Error("the secret is stored or logged")
		}
	}

	brief := h.identity(0, "invite", "agent/late", "--ttl", "1s")
	wardtest.Eventually(t, "the token to expire", func() bool { return !strings.Contains(h.identity(0, "list"), "agent/late") })
	fails(brief, t.TempDir(), public, "has expired")
	h.wantIn(h.identity(2, "invite", "agent/a", "--ttl", "0s"), "lasts from 1s to")
}

func testRevocation(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 2)
	other, spare := h.servers[1], h.identity(0, "invite", "agent/a")
	renewer := testkit.Must(enrol.NewRenewer(h.join("agent/a"), other.Address))
	ask := h.asker(other, renewer)
	if err := ask(); err != nil {
		t.Fatal(err)
	}
	wantBarred := func() {
		t.Helper()
		testkit.WantError(t, ask(), "revoked")
		_, err := renewer.Renew(t.Context())
		testkit.WantError(t, err, "revoked")
		_, err = enrol.Join(t.Context(), spare, t.TempDir(), other.Public)
		testkit.WantError(t, err, "revoked")
	}
	h.identity(0, "revoke", "agent/a", "--reason", "lost")
	wantBarred()
	h.wantIn(h.identity(2, "invite", "agent/a"), "reinstate it first")
	h.wantIn(h.identity(0, "list"), "agent/a", "REVOKED")
	h.identity(0, "reinstate", "agent/a")
	wantBarred()
	if err := h.asker(other, testkit.Must(identity.Load(h.join("agent/a"))))(); err != nil {
		t.Error(err)
	}
}

// keepRenewing runs a renewer until the test ends, and returns its log.
func keepRenewing(t *testing.T, renewer *enrol.Renewer) *testkit.Buffer {
	log := new(testkit.Buffer)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { renewer.Run(ctx, slog.New(slog.NewTextHandler(log, nil))) })
	t.Cleanup(func() { cancel(); running.Wait() })
	return log
}

func testOutage(t *testing.T, ward wardtest.Ward) {
	h := newHospital(t, ward, 1)
	address := h.servers[0].Address
	renewer := testkit.Must(enrol.NewRenewer(h.join("agent/a"), address))
	h.servers[0].End(syscall.SIGKILL)
	log := keepRenewing(t, renewer)
	wardtest.Eventually(t, "a second try", func() bool { return strings.Count(log.String(), "cannot renew the identity") > 1 })
	if err := identity.Ready(renewer); err != nil {
		t.Error(err)
	}
	server := h.serve(h.data[0], "--listen", address, "--svid-ttl", "4s")
	wardtest.Eventually(t, "a renewal", func() bool { return strings.Contains(log.String(), "renewed the identity") })
	server.End(syscall.SIGKILL)
	wardtest.Eventually(t, "expiry", func() bool { return identity.Ready(renewer) != nil })
}

func testSettings(t *testing.T, ward wardtest.Ward) {
	for setting, words := range map[string]string{
		"--svid-ttl=48h": "at least --svid-ttl", "--trust-refresh=13h": "twice --trust-refresh", "--ca-ttl=100h": "must cover a rotation",
	} {
		if _, got := ward.Run(t, 2, "serve", "../examples/quickstart/policy", "--data", t.TempDir(), "--listen", "127.0.0.1:0", setting); !strings.Contains(got, words) {
			t.Errorf("%s: got %q", setting, got)
		}
	}
}
