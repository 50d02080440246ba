package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var issued = time.Date(2026, 6, 1, 10, 0, 0, 0, time.UTC)

func visit() Claims {
	return Claims{
		Kind: Visit, ID: "t1", Issuer: "a", Subject: "núria@a", Organisation: "a", Roles: []string{"clinician"}, Audience: "b", Presenter: "a",
		NotBefore: issued.Unix(), Expiry: issued.Add(time.Hour).Unix(),
	}
}

func signedByA([]*x509.Certificate) (string, error) { return "a", nil }

func svidOf(key crypto.Signer) *x509svid.SVID {
	template := &x509.Certificate{NotBefore: issued, NotAfter: issued.Add(time.Hour)}
	certificate := testkit.Must(x509.ParseCertificate(testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
	return &x509svid.SVID{Certificates: []*x509.Certificate{certificate}, PrivateKey: key}
}

func TestEachKindOfKeySignsNoLongerThanItsCertificate(t *testing.T) {
	for _, key := range []crypto.Signer{
		testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), testkit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		testkit.Must(rsa.GenerateKey(rand.Reader, 2048)), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)),
	} {
		claims := visit()
		claims.Expiry += 1000
		if got, err := Verify(testkit.Must(Sign(svidOf(key), &claims)), issued, signedByA); err != nil || !reflect.DeepEqual(got, visit()) {
			t.Errorf("%T: got %v, %v", key, got, err)
		}
	}
	_, err := Sign(svidOf(testkit.Must(rsa.GenerateKey(rand.Reader, 1024))), new(visit()))
	testkit.WantError(t, err, "2048 bits")
}

func TestVersion1(t *testing.T) {
	compact := strings.TrimSpace(string(testkit.Must(os.ReadFile("testdata/visit1.jws"))))
	if got, err := Verify(compact, issued.Add(time.Hour-time.Nanosecond), signedByA); err != nil || !reflect.DeepEqual(got, visit()) {
		t.Errorf("got %v, %v", got, err)
	}
	_, err := Verify(compact, issued.Add(time.Hour), signedByA)
	testkit.WantError(t, err, "expired")
	_, err = Verify(compact, issued.Add(-time.Nanosecond), signedByA)
	testkit.WantError(t, err, "not valid yet")

	for i := range compact {
		altered := []byte(compact)
		altered[i] ^= 1
		if _, err := Verify(string(altered), issued, signedByA); err == nil {
			t.Errorf("it passes with byte %d altered", i)
		}
	}
}

func TestATokenThatIsShownAgainIsJudgedAgain(t *testing.T) {
	compact := testkit.Must(Sign(svidOf(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))), new(visit())))
	for range 3 {
		claims, err := Verify(compact, issued, signedByA)
		if err != nil || !reflect.DeepEqual(claims, visit()) {
			t.Fatalf("got %v, %v", claims, err)
		}
		claims.Roles[0] = "admin"
		_, err = Verify(compact, issued.Add(time.Hour), signedByA)
		testkit.WantError(t, err, "expired")
		_, err = Verify(compact, issued, func([]*x509.Certificate) (string, error) { return "a", errors.New("no longer trusted") })
		testkit.WantError(t, err, "no longer trusted")
		_, err = Verify(compact, issued, func([]*x509.Certificate) (string, error) { return "b", nil })
		testkit.WantError(t, err, "is not its issuer")
	}
}
