//go:build unix

package interop

import (
	"crypto/tls"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

const root = "../../../"

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

func read(path string) string { return string(testkit.Must(os.ReadFile(path))) }

// needs skips the test unless a program is installed, and the packages of an npm project if one is named.
func needs(t *testing.T, program, npmProject string) {
	t.Helper()
	testkit.Slow(t)
	if _, err := exec.LookPath(program); err != nil {
		t.Skip("this test needs", program)
	}
	if _, err := os.Stat(root + npmProject + "/node_modules"); npmProject != "" && err != nil {
		t.Skip("this test needs: npm ci --prefix", npmProject)
	}
}

// caller posts JSON to a PDP, as a client in any language could.
type caller struct {
	*http.Client
	address string
}

func newCaller(t *testing.T, address string, agent identity.Source) caller {
	client := mtls.NewClient(agent)
	client.Timeout = 2 * time.Minute
	t.Cleanup(client.CloseIdleConnections)
	return caller{client, address}
}

// post takes headers as names and values in turn.
func (c caller) post(t testing.TB, path, body string, headers ...string) (*http.Response, string) {
	t.Helper()
	request := testkit.Must(http.NewRequest(http.MethodPost, "https://"+c.address+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	reply, err := c.Do(request)
	check(t, err)
	defer reply.Body.Close()
	return reply, string(testkit.Must(io.ReadAll(reply.Body)))
}

func certificateOf(source identity.Source) tls.Certificate {
	return *mtls.Certificate(testkit.Must(source.GetX509SVID()))
}
