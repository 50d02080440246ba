// Package providertest runs a real OpenID provider, the one in tools/js/provider.
package providertest

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Start runs npm's oidc-provider with one client, and returns its issuer.
func Start(t *testing.T, client map[string]any) string {
	testkit.Slow(t)
	_, here, _, _ := runtime.Caller(0)
	tools := filepath.Dir(here) + "/../../../tools/js/"
	_, noNode := exec.LookPath("node")
	if _, noPackage := os.Stat(tools + "node_modules/oidc-provider"); noNode != nil || noPackage != nil {
		t.Skip("this test needs Node.js, and oidc-provider from: npm ci --prefix tools/js")
	}
	var said testkit.Buffer
	cmd := exec.Command("node", tools+"provider/provider.js", string(testkit.Must(json.Marshal(client))))
	cmd.Stderr = &said
	input, lines := testkit.Must(cmd.StdinPipe()), bufio.NewScanner(testkit.Must(cmd.StdoutPipe()))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		input.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("the provider: %v\n%s", err, said.String())
		}
	})
	for lines.Scan() {
		if issuer, ok := strings.CutPrefix(lines.Text(), "issuer "); ok {
			return issuer
		}
	}
	t.Fatal("the provider did not start")
	return ""
}
