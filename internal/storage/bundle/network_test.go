//go:build unix

package bundle_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

const schema = "resource \"record\" {\n  operation \"read\" {}\n}\n"

// permit is a rule that lets one subject read.
func permit(subject string) string {
	return fmt.Sprintf("policy_set \"s\" {\n  permit %q { subjects = [%[1]q] }\n}\n", subject)
}

// network is a publisher and a site called home, in one folder.
type network struct {
	*testing.T
	ward   wardtest.Ward
	dir    string
	server *wardtest.Server
}

func newNetwork(t *testing.T, ward wardtest.Ward) *network {
	n := &network{T: t, ward: ward, dir: t.TempDir()}
	testkit.Must(0, os.MkdirAll(n.path("own/sites/home"), 0o755))
	n.run(0, "bundle keygen --out @key")
	return n
}

func (n *network) path(name string) string { return filepath.Join(n.dir, name) }
func (n *network) remove(name string)      { testkit.Must(0, os.RemoveAll(n.path(name))) }
func (n *network) read(name string) string { return string(testkit.Must(os.ReadFile(n.path(name)))) }

func (n *network) write(name, text string) {
	testkit.Must(0, os.MkdirAll(filepath.Dir(n.path(name)), 0o755))
	testkit.Must(0, os.WriteFile(n.path(name), []byte(text), 0o644))
}

// args splits a line, in which @NAME is a file of the network's.
func (n *network) args(line string) []string {
	args := strings.Fields(line)
	for i, arg := range args {
		if name, ok := strings.CutPrefix(arg, "@"); ok {
			args[i] = n.path(name)
		}
	}
	return args
}

func (n *network) run(status int, line string, want ...string) string {
	n.Helper()
	stdout, stderr := n.ward.Run(n, status, n.args(line)...)
	n.want(stdout+stderr, want...)
	return stdout + stderr
}

func (n *network) want(got string, parts ...string) {
	n.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			n.Errorf("no %q in:\n%s", part, got)
		}
	}
}

// publish signs the schema and the rules as the file "bundle", and returns its text.
func (n *network) publish(key string, serial int, rules string) string {
	n.Helper()
	n.write("centre/global/all.hcl", schema+rules)
	n.run(0, fmt.Sprintf("bundle build @centre --key @%s --serial %d --out @bundle", key, serial))
	return n.read("bundle")
}

const (
	site     = "@own --site home --data @data --plaintext --probe-listen 127.0.0.1:0 "
	fromFile = "--global @bundle --global-key @key.pub"
)

func (n *network) serve(flags string) {
	n.Helper()
	if n.server != nil {
		n.server.End(os.Kill)
	}
	n.server = n.ward.Serve(n, n.args(site+flags)...)
}

func (n *network) refusesToServe(status int, flags string, want ...string) {
	n.Helper()
	if n.server != nil {
		n.server.End(os.Kill)
	}
	n.run(status, "serve --listen 127.0.0.1:0 "+site+flags, want...)
}

func body(reply *http.Response, err error) []byte {
	defer testkit.Must(reply, err).Body.Close()
	return testkit.Must(io.ReadAll(reply.Body))
}

func (n *network) allows(subject string) bool {
	var reply struct{ Decision struct{ Allowed bool } }
	request := fmt.Sprintf(`{"subject":{"id":%q},"resource":{"type":"record","id":"r"},"operation":"read"}`, subject)
	testkit.Must(0, json.Unmarshal(body(http.Post("http://"+n.server.Address+"/ward.v1.DecisionService/Check", "application/json", strings.NewReader(request))), &reply))
	return reply.Decision.Allowed
}

// await waits until one subject is allowed, and then wants the others denied.
func (n *network) await(allowed string, denied ...string) {
	n.Helper()
	wardtest.Eventually(n, allowed+" to be allowed", func() bool { return n.allows(allowed) })
	for _, subject := range denied {
		if n.allows(subject) {
			n.Fatalf("%s is allowed:\n%s", subject, &n.server.Log)
		}
	}
}

func (n *network) awaitMetric(line string) {
	n.Helper()
	_, rest, _ := strings.Cut(n.server.Log.String(), " probes=")
	wardtest.Eventually(n, line, func() bool {
		return strings.Contains(string(body(http.Get("http://"+strings.Fields(rest)[0]+"/metrics"))), "\n"+line+"\n")
	})
}
