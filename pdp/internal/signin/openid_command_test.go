package signin_test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestTheCommands(t *testing.T) {
	ward, dir, p := wardtest.Build(t), t.TempDir(), &provider{secret: "s3", changes: providerClaims{"email": "ada@uk.example", "xms_edov": true}}
	p.start(t)
	p.down.Store(true)
	data, desk, secret := filepath.Join(dir, "data"), filepath.Join(dir, "desk"), filepath.Join(dir, "secret")
	if err := os.WriteFile(secret, []byte("\uFEFFs3\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	ward.Run(t, 0, "identity", "issue", "agent/desk", "--site", "birmingham", "--data", data, "--out", desk)
	serve := []string{"../../../examples/sites/policy", "--site", "birmingham", "--data", data, "--oidc-issuer", p.URL}
	if _, why := ward.Run(t, 2, append([]string{"serve", "--listen", "127.0.0.1:0"}, serve...)...); !strings.Contains(why, "--oidc-client-id") {
		t.Errorf("with no client id: %s", why)
	}
	_, port, _ := net.SplitHostPort(wardtest.FreeAddress(t))
	serve = append(serve, "--oidc-redirect-port", port, "--oidc-verified-claim", "xms_edov")
	pdp := ward.Serve(t, append(serve, "--oidc-client-id", "ward", "--oidc-secret-file", secret, "--oidc-claim", "email", "--oidc-domain", "uk.example")...)
	login := []string{"user", "login", "--server", pdp.Address, "--identity", desk}
	if _, why := ward.Run(t, 2, login...); !strings.Contains(why, "cannot use the OpenID provider") {
		t.Errorf("with the provider down: %s", why)
	}

	p.down.Store(false)
	cmd, said := exec.CommandContext(t.Context(), string(ward), login...), new(testkit.Buffer)
	cmd.Stderr = said
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	page := regexp.MustCompile(`sign in: (\S+)\n`)
	wardtest.Eventually(t, "the page", func() bool { return page.MatchString(said.String()) })
	want(t, said.String(), "127.0.0.1%3A"+port+"%2Fcallback")
	browse(page.FindStringSubmatch(said.String())[1])
	if err := cmd.Wait(); err != nil || !strings.Contains(said.String(), "signed in as ada@birmingham") {
		t.Errorf("%v\n%s", err, said)
	}
}
