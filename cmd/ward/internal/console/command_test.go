//go:build unix

package console

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// start runs the command. Stop interrupts it, and returns its standard error.
func start(t *testing.T, args ...string) (c client, stop func() string) {
	var stdout, stderr testkit.Buffer
	cmd := exec.CommandContext(t.Context(), string(wardtest.Build(t)), append([]string{"console"}, args...)...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // The context has killed it.
	wardtest.Eventually(t, "the address", func() bool {
		if strings.Contains(stderr.String(), "ward: ") {
			t.Fatal(stderr.String())
		}
		return strings.HasSuffix(stdout.String(), "\n")
	})
	return clientOf(t, strings.TrimSpace(stdout.String())), func() string {
		if _ = cmd.Process.Signal(os.Interrupt); cmd.Wait() != nil {
			t.Errorf("it exited with %v", cmd.ProcessState)
		}
		return stderr.String()
	}
}

func TestConsoleWritesNothing(t *testing.T) {
	dir, data, home := copyOf(t, healthAgents), copyOf(t, demoData(t)), t.TempDir()
	staysAsItIs(t, dir, data, home)
	t.Setenv("HOME", home)
	t.Setenv("TMPDIR", home)
	c, stop := start(t, dir, "--data", data)
	changes, request := edits{birmingham: read(dir, birmingham) + closed, "global/new.hcl": ""}, json.RawMessage(adaReads)
	if got := call[opened](c, "open", nil).Site; got != "birmingham" {
		t.Errorf("the site is %s, and not the log's", got)
	}
	for _, name := range []string{"check", "schema", "users", "download", "diff", "replay"} {
		call[any](c, name, object{"edits": changes})
	}
	call[any](c, "file", object{"path": birmingham})
	call[any](c, "decide", object{"edits": changes, "request": request})
	call[any](c, "sites", object{"edits": changes, "request": request})
	call[any](c, "record", object{"id": call[found](c, "search", object{"kind": "decision"}).Rows[0].ID})
	if stderr := stop(); strings.Contains(stderr, c.token) || len(c.token) < 26 || !strings.Contains(stderr, "changed 2 files") {
		t.Errorf("with the token %s it logged:\n%s", c.token, stderr)
	}
}

func TestConsoleRefusesToStart(t *testing.T) {
	broken, siteless := copyOf(t, healthAgents), t.TempDir()
	write(t, broken, birmingham, "role {")
	write(t, siteless, "global/a.hcl", `role "a" {}`)
	for _, test := range []struct {
		status int
		words  string
		args   []string
	}{
		{2, "only on a loopback address", []string{healthAgents, "--listen", "0.0.0.0:0"}},
		{2, "only on a loopback address", []string{healthAgents, "--listen", ":0"}},
		{2, "--data is empty", []string{healthAgents, "--data", ""}},
		{2, "there is no audit log", []string{healthAgents, "--data", filepath.Join(siteless, "data")}},
		{2, `did you mean "valencia"`, []string{healthAgents, "--site", "valenca"}},
		{2, `the log is that of site "birmingham"`, []string{healthAgents, "--site", "valencia", "--data", demoData(t)}},
		{2, "which the policy does not have", []string{"../../../../examples/quickstart/policy", "--data", demoData(t)}},
		{2, "no site", []string{siteless}},
		{1, filepath.Join(broken, birmingham) + ":1", []string{broken}},
	} {
		if stdout, stderr := wardtest.Build(t).Run(t, test.status, append([]string{"console"}, test.args...)...); stdout != "" || !strings.Contains(stderr, test.words) {
			t.Errorf("%q printed %s%s, want %q", test.args, stdout, stderr, test.words)
		}
	}
}

func TestConsoleWithABundleAndGrants(t *testing.T) {
	dir, files := copyOf(t, healthAgents), t.TempDir()
	key, bundle := filepath.Join(files, "key"), filepath.Join(files, "bundle")
	wardtest.Build(t).Run(t, 0, "bundle", "keygen", "--out", key)
	wardtest.Build(t).Run(t, 0, "bundle", "build", dir, "--key", key, "--serial", "1", "--out", bundle)
	write(t, dir, "global/rules.hcl", closed)
	write(t, files, "grants.json", `[{"id": "g1", "from": "ada@birmingham", "to": {"subject": "cy@birmingham"}, "operations": ["read"],
		"resource": {"type": "case", "id": "c7"}, "valid_until": "9000-01-01T00:00:00Z", "justification": "teaching"}]`)
	c, _ := start(t, dir, "--site", "birmingham", "--global", bundle, "--global-key", key+".pub", "--grants", filepath.Join(files, "grants.json"))
	request := json.RawMessage(strings.Replace(adaReads, "ada@", "cy@", 1))
	if got := call[answer](c, "decide", object{"request": request}).Decision; got.Grant != "g1" {
		t.Errorf("got %v", got)
	}
	if got := call[answer](c, "decide", object{"request": request, "grants": []any{}}).Decision; got.Allowed {
		t.Errorf("with a record's lack of grants, got %v", got)
	}
	c.refuses("check", object{"edits": edits{"global/rules.hcl": ""}}, "signed bundle")
	for _, name := range []string{"search", "record", "replay"} {
		c.refuses(name, nil, "--data DATA or --database URL")
	}
}

func TestConsoleReadsPostgreSQL(t *testing.T) {
	database := pgtest.Database(t)
	logged(t, []string{healthAgents, "--site", "birmingham", "--database", database}, adaReads, adaReads)
	c, _ := start(t, healthAgents, "--database", database)
	rows := call[found](c, "search", object{"subject": "ada@birmingham"}).Rows
	if len(rows) != 2 || call[recalled](c, "record", object{"id": rows[0].ID}).Answer.Rule.ID != "global/case_access/physician" {
		t.Errorf("got %+v", rows)
	}
	if got := call[replayed](c, "replay", object{"edits": edits{"global/new.hcl": closed}}); !strings.Contains(got.Summary, "2 newly denied") {
		t.Errorf("got %+v", got)
	}
}
