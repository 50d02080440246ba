package spec_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases match %s: %v", pattern, err)
	}
	return paths
}

func open(t *testing.T, path string) *os.File {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

func TestConformanceDecisions(t *testing.T) {
	for _, path := range glob(t, "conformance/*/*.requests.jsonl") {
		dir, site := filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), ".requests.jsonl")
		t.Run(filepath.Base(dir)+"/"+site, func(t *testing.T) { checkDecisions(t, filepath.Join(dir, "policy"), dir, site, nil) })
		if filepath.Base(dir) == "healthagents" {
			t.Run("example/"+site, func(t *testing.T) { checkDecisions(t, "../examples/healthagents/policy", dir, site, amendForExample) })
		}
	}
}

// exampleObligations are those of the requests on which the example is meant to differ from the conformance policy, which is fixed.
var exampleObligations = map[string]string{
	"level 1: the hospital's own producer trains on it": `[
		{"rule": "global/data_protection/discard_training_data", "action": "discard_after_use"},
		{"rule": "global/data_protection/link_anonymise_for_home_training", "action": "anonymise", "parameters": {"at_home": true, "form": "link"}}]`,
	"level 2: a trainee reads a public case at home": `[
		{"rule": "global/data_protection/link_anonymise_level_2", "action": "anonymise", "parameters": {"form": "link"}}]`,
}

// amendForExample turns a conformance answer into the example's, whose denies also have messages.
func amendForExample(policy *pdp.Policy, request string, want *access.Decision) error {
	if !want.Allowed && want.Rule != "" {
		want.Message = model.FindRule(policy.Compiled(), want.Rule).Message
	}
	obligations, differ := exampleObligations[request]
	if !differ {
		return nil
	}
	want.Obligations = nil
	return json.Unmarshal([]byte(obligations), &want.Obligations)
}

// checkDecisions compares each decision with its expected answer, as amend leaves that if it is not nil.
func checkDecisions(t *testing.T, policyDir, dir, site string, amend func(*pdp.Policy, string, *access.Decision) error) {
	policy, err := pdp.Load(policyDir, site)
	if err != nil {
		t.Fatal(err)
	}
	var list []access.Grant
	if _, err := os.Stat(filepath.Join(dir, "grants.json")); !errors.Is(err, fs.ErrNotExist) {
		if list, err = jsonin.Grants("grants.json", open(t, filepath.Join(dir, "grants.json"))); err != nil {
			t.Fatal(err)
		}
	}
	grants, err := pdp.NewGrants(list)
	if err != nil {
		t.Fatal(err)
	}
	expected := bufio.NewScanner(open(t, filepath.Join(dir, site+".expected.jsonl")))
	for c, err := range jsonin.Requests(site, open(t, filepath.Join(dir, site+".requests.jsonl"))) {
		var want access.Decision
		expected.Scan()
		if err = errors.Join(err, json.Unmarshal(expected.Bytes(), &want)); err != nil {
			t.Fatal(err)
		}
		if amend != nil {
			if err := amend(policy, c.Name, &want); err != nil {
				t.Fatal(err)
			}
		}
		got := policy.DecideAt(c.Request, c.Time, grants)
		if (got.Error != "") != (got.Reason == access.ReasonInvalidRequest) {
			t.Errorf("line %d: reason %s with error %q", c.Line, got.Reason, got.Error)
		}
		got.Error = ""
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("line %d %s (-want +got):\n%s", c.Line, c.Name, diff)
		}
	}
	if expected.Scan() {
		t.Error("there are more answers than requests")
	}
}

func TestConformanceRejections(t *testing.T) {
	for _, path := range glob(t, "conformance/rejected/*.hcl") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			lines := strings.Split(strings.ReplaceAll(string(data), "\r", ""), "\n")
			says := strings.ToLower(strings.TrimPrefix(lines[0], "# says: "))
			place := fmt.Sprint("p.hcl:", 1+slices.IndexFunc(lines, func(line string) bool { return strings.HasSuffix(line, "# here") }))
			_, err = pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: data}}, "")
			problems, _ := errors.AsType[dsl.Diagnostics](err)
			if len(problems) != 1 || problems[0].Span.String() != place || !strings.Contains(strings.ToLower(problems[0].Message+problems[0].Hint), says) {
				t.Errorf("want one error at %s that says %q, got:\n%v", place, says, err)
			}
		})
	}
}
