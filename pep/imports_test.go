package pep

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestImportsNoEngineOrDatabase(t *testing.T) {
	listed, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	if err != nil || !strings.Contains(string(listed), "connectrpc.com/connect") {
		t.Fatalf("go list printed %q: %v", listed, err)
	}
	allowed := regexp.MustCompile(`^(connectrpc\.com/connect|google\.golang\.org/protobuf|github\.com/spiffe/go-spiffe/v2|` +
		`github\.com/wardpolicy/ward/(pep|identity|spec|internal/transport/(wire|mtls)|internal/support/(files|govalue)))(/|$)`)
	for path := range strings.FieldsSeq(string(listed)) {
		if !allowed.MatchString(path) {
			t.Errorf("every guarded service would have to build %s", path)
		}
	}
}
