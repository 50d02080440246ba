package main

import (
	"crypto/tls"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// released returns the lines of a list of what has been released. Whatever is added
// to Ward needs no line until it is released in turn.
func released(t *testing.T, name string) []string {
	var lines []string
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(filepath.Join("testdata", "released", name))))) {
		if !strings.HasPrefix(line, "#") {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	if len(lines) == 0 {
		t.Fatal(name, "lists nothing")
	}
	return lines
}

func TestEveryReleasedCommandAndFlagRemains(t *testing.T) {
	root := newRootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	for _, line := range released(t, "commands.txt") {
		path, flagPart, hasFlag := strings.Cut(line, " --")
		cmd, leftOver, err := root.Find(strings.Fields(path)[1:])
		if err != nil || len(leftOver) > 0 {
			t.Errorf("%s: the command is gone", line)
			continue
		}
		if !hasFlag {
			continue
		}
		name, typePart, _ := strings.Cut(flagPart, " ")
		valueType, shorthand, hasShorthand := strings.Cut(typePart, " -")
		switch flag := cmd.Flag(name); {
		case flag == nil:
			t.Errorf("%s: the flag is gone", line)
		case flag.Value.Type() != valueType:
			t.Errorf("%s: its type is now %s", line, flag.Value.Type())
		case hasShorthand && flag.Shorthand != shorthand:
			t.Errorf("%s: its shorthand is now %q", line, flag.Shorthand)
		}
	}
}

func TestEveryReleasedRouteIsServed(t *testing.T) {
	dir := t.TempDir()
	origins := startEveryListener(t, dir)
	admin := testkit.Must(tls.LoadX509KeyPair(filepath.Join(dir, "admin", "svid.pem"), filepath.Join(dir, "admin", "svid_key.pem")))
	client := &http.Client{Transport: &http.Transport{
		ForceAttemptHTTP2: true,
		// The servers are this test's own, and an agent's certificate names no host.
		TLSClientConfig: &tls.Config{Certificates: []tls.Certificate{admin}, InsecureSkipVerify: true},
	}}
	defer client.CloseIdleConnections()
	// The body is malformed, so that a route which is there refuses it and does nothing.
	ask := func(method, url string) int {
		request := testkit.Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader("{")))
		request.Header.Set("Content-Type", "application/json")
		response := testkit.Must(client.Do(request))
		defer response.Body.Close()
		testkit.Must(io.Copy(io.Discard, response.Body))
		return response.StatusCode
	}
	for _, line := range released(t, "routes.txt") {
		fields := strings.Fields(line)
		method, url := fields[1], origins[fields[0]]+fields[2]
		switch status := ask(method, url); status {
		case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented:
			t.Errorf("%s: the route is gone, with status %d", line, status)
		}
		if strings.Contains(url, "/grpc.reflection.") {
			continue // That library serves its one procedure under any name.
		}
		if status := ask(method, url+"Not"); status != http.StatusNotFound {
			t.Errorf("%s: a route that never was has status %d, so this test cannot tell the two apart", line, status)
		}
	}
}

// startEveryListener runs a site with all its agents, and returns each listener's origin by
// its name in routes.txt. It leaves an administrator's identity in dir/admin.
func startEveryListener(t *testing.T, dir string) map[string]string {
	ward := wardtest.Ward("ward") // TestMain has put it on the PATH.
	site := []string{"--site", "birmingham", "--data", filepath.Join(dir, "pdp")}
	issue := func(identity, folder string) string {
		out := filepath.Join(dir, folder)
		ward.Run(t, 0, append([]string{"identity", "issue", identity, "--out", out}, site...)...)
		return out
	}
	issue("admin/tester", "admin")
	probes, yellowPages := wardtest.FreeAddress(t), wardtest.FreeAddress(t)
	pdp := ward.Serve(t, append(site, "../../examples/healthagents/policy", "--public-listen", "127.0.0.1:0", "--probe-listen", probes)...)
	origins := map[string]string{"pdp": "https://" + pdp.Address, "public": "https://" + pdp.Public, "probes": "http://" + probes}

	state := filepath.Join(dir, "state")
	for kind, args := range map[string][]string{
		"yellow-pages": {"--listen", yellowPages, "--data", state},
		"database":     {"--listen", "127.0.0.1:0", "--yellow-pages", yellowPages, "--data", state},
		"classifier":   {"--listen", "127.0.0.1:0", "--yellow-pages", yellowPages, "--data", state},
		"training":     {"--listen", "127.0.0.1:0", "--yellow-pages", yellowPages},
		"petitioner":   {"--listen", "127.0.0.1:0", "--yellow-pages", yellowPages},
	} {
		agent := ward.Start(t, append([]string{"agent", kind, "--pdp", pdp.Address, "--identity", issue("agent/"+kind, kind)}, args...)...)
		origins[kind] = "https://" + agent.Address
	}
	return origins
}
