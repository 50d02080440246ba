package pep

import (
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// Go never proxies a loopback address, so only the setting can show this.
func TestTransportHasNoProxy(t *testing.T) {
	if newHTTPClient(nil).Transport.(boundedReplies).closableTransport.(*http.Transport).Proxy != nil {
		t.Error("the transport has a proxy")
	}
}

func TestPlaintextChecksTheResolvedAddress(t *testing.T) {
	if onlyLoopback("tcp", "192.0.2.1:1", nil) == nil || onlyLoopback("tcp", "[::1]:1", nil) != nil {
		t.Error("the check does not tell loopback from other addresses")
	}
}

func TestImportsNoEngineOrDatabase(t *testing.T) {
	listed, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	if err != nil || !strings.Contains(string(listed), "connectrpc.com/connect") {
		t.Fatalf("go list printed %q: %v", listed, err)
	}
	allowed := regexp.MustCompile(`^(connectrpc\.com/connect|google\.golang\.org/protobuf|github\.com/spiffe/go-spiffe/v2|` +
		`github\.com/wardpolicy/ward/(pep|identity|spec|internal/wire|internal/mtls))(/|$)`)
	for path := range strings.FieldsSeq(string(listed)) {
		if !allowed.MatchString(path) {
			t.Errorf("every guarded service would have to build %s", path)
		}
	}
}
