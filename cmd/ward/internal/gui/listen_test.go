package gui_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// writeCertificate makes one for ward.example, and returns a pool that trusts it.
func writeCertificate(t *testing.T, certPath, keyPath string) *x509.CertPool {
	key := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{DNSNames: []string{"ward.example"}, NotAfter: time.Now().Add(time.Hour)}
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	check(t, os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(t, os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(key))}), 0o600))
	pool := x509.NewCertPool()
	pool.AddCert(testkit.Must(x509.ParseCertificate(der)))
	return pool
}

func TestThePageNeedsTLSOffLoopback(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	writeCertificate(t, cert, key)
	const local = "127.0.0.1:0"
	for config, words := range map[gui.Config]string{
		{Listen: ":0"}: "not on loopback",
		{Listen: "0.0.0.0:0", URL: "https://ward.example"}: "needs a TLS certificate",
		{Listen: "[::]:0", Certificate: cert, Key: key}:    "https URL",
		{Listen: "8443"}: "HOST:PORT",
		{Listen: local, URL: "http://ward.example"}:                                "must start with https://",
		{Listen: local, URL: "ward.example"}:                                       "is like https://",
		{Listen: local, URL: "https://ward.example/cases"}:                         "nothing after",
		{Listen: local, URL: "https://ada:secret@ward.example"}:                    "nothing after",
		{Listen: local, Certificate: cert}:                                         "give both",
		{Listen: local, Certificate: cert, Key: cert}:                              "cannot use the certificate",
		{Listen: local, URL: "http://localhost", Certificate: cert, Key: key}:      "must start with https://",
		{Listen: local, URL: "https://other.example", Certificate: cert, Key: key}: "not other.example",
		{Listen: local, Idle: time.Second}:                                         "at least a minute",
	} {
		page, err := gui.Listen(config)
		if err == nil {
			page.Close()
		}
		testkit.WantError(t, err, words)
	}
}

func TestOverTLSTheCookieIsSecureAndTheCertificateIsRenewedInPlace(t *testing.T) {
	t.Parallel()
	cert, key := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	trusted := writeCertificate(t, cert, key)
	s := startSite(t, "birmingham", hospital.Config{})
	s.person("ada", iris())
	page := s.serve(listen(gui.Config{URL: "https://Ward.Example:443/", Certificate: cert, Key: key}))
	ada := page.client()
	trust := func(pool *x509.CertPool) {
		ada.Transport = &http.Transport{
			TLSClientConfig: &tls.Config{RootCAs: pool}, DisableKeepAlives: true,
			DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", page.Address()) },
		}
	}
	trust(trusted)
	signedIn := ada.signIn("ada").has(http.StatusOK, "Iris Example")
	if set := signedIn.Request.Response.Cookies()[0]; !set.Secure || set.Name[:7] != "__Host-" || signedIn.Header.Get("Strict-Transport-Security") == "" {
		t.Errorf("the cookie is %v, and the headers are %v", set, signedIn.Header)
	}
	ada.post("/", "", "Origin", "https://ward.example").has(http.StatusOK, "Iris Example")
	ada.post("/", "", "Origin", "http://ward.example").has(http.StatusForbidden)

	check(t, os.WriteFile(cert, []byte("half written"), 0o600))
	ada.get("/").has(http.StatusOK, "Iris Example")
	trust(writeCertificate(t, cert, key))
	ada.get("/").has(http.StatusOK, "Iris Example")
}
