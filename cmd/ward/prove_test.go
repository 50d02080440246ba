package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// jsonLines runs a command in this process, and returns the fields of each line that it writes.
func jsonLines(t *testing.T, wantStatus int, args ...string) (lines []map[string]json.RawMessage) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	root := newRootCommand()
	root.SetArgs(append(args, "--json"))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	if status := reportExit(&stderr, root.ExecuteContext(t.Context())); status != wantStatus {
		t.Fatalf("ward %q: exit status %d\n%s", args, status, &stderr)
	}
	for line := range bytes.Lines(stdout.Bytes()) {
		var fields map[string]json.RawMessage
		testkit.Must(0, json.Unmarshal(line, &fields))
		lines = append(lines, fields)
	}
	return lines
}

// editedExample returns a copy of an example's policy, with one text of a file replaced by another.
func editedExample(t *testing.T, name, file, old, replacement string) string {
	dir := t.TempDir()
	testkit.Must(0, os.CopyFS(dir, os.DirFS(filepath.Join("../../examples", name, "policy"))))
	content := string(testkit.Must(os.ReadFile(filepath.Join(dir, file))))
	if !strings.Contains(content, old) {
		t.Fatalf("%s has no %q", file, old)
	}
	testkit.Must(0, os.WriteFile(filepath.Join(dir, file), []byte(strings.ReplaceAll(content, old, replacement)), 0o644))
	return dir
}

// checkDryRun gives a line's request and grants to dry-run as they are.
func checkDryRun(t *testing.T, policy, site string, line map[string]json.RawMessage, field string) {
	t.Helper()
	args := []string{"dry-run", policy, "--site", site}
	for name, flag := range map[string]string{"request": "--requests", "grants": "--grants"} {
		if line[name] != nil {
			file := filepath.Join(t.TempDir(), name)
			testkit.Must(0, os.WriteFile(file, line[name], 0o644))
			args = append(args, flag, file)
		}
	}
	var got, want access.Decision
	testkit.Must(0, json.Unmarshal(testkit.Must(json.Marshal(jsonLines(t, 0, args...)[0])), &got))
	testkit.Must(0, json.Unmarshal(line[field], &want))
	if difference := cmp.Diff(want, got); difference != "" || !bytes.Contains(line["request"], []byte(`"time":`)) {
		t.Errorf("%s of %s:\n%s", field, line["request"], difference)
	}
}

func TestDryRunDecidesEveryExampleAsShown(t *testing.T) {
	withGrants := 0
	for _, edit := range []struct{ example, site, file, old, replacement string }{
		{"healthagents", "birmingham", "global/rules.hcl", `["read", "update", "refer"]`, `["read", "manage"]`},
		{"healthagents", "birmingham", "sites/birmingham/site.hcl", `2027-01-01`, `2028-01-01`},
		{"hospital", "general", "global/guardians.hcl", `g.kind == "court_appointed" ||`, `g.kind == "parent" ||`},
		{"hospital", "riverside", "global/break_glass.hcl", `when     = local.emergency`, `when     = local.emergency && level == 1`},
	} {
		before := filepath.Join("../../examples", edit.example, "policy")
		after := editedExample(t, edit.example, edit.file, edit.old, edit.replacement)
		refuted, found := 0, 0
		for _, line := range jsonLines(t, exitFailed, "prove", after, "--site", edit.site) {
			if string(line["result"]) == `"refuted"` {
				checkDryRun(t, after, edit.site, line, "decision")
				refuted++
			}
		}
		for _, line := range jsonLines(t, 0, "diff", before, after, "--site", edit.site) {
			if string(line["result"]) == `"found"` {
				checkDryRun(t, before, edit.site, line, "before")
				checkDryRun(t, after, edit.site, line, "after")
				found++
			}
			if line["grants"] != nil {
				withGrants++
			}
		}
		if refuted == 0 || found == 0 {
			t.Errorf("%+v: %d refuted, %d found", edit, refuted, found)
		}
	}
	if withGrants == 0 {
		t.Error("no example had a grant")
	}
}
