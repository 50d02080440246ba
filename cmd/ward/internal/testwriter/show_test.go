package testwriter

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

const (
	lendingPolicy = `resource "chart" {
  attributes = { owner = string }
  operation "read" {}
}
user "ann" {}
policy_set "s" {
  permit "owner" {
    resource  = "chart"
    when      = subject.id == resource.owner
    delegable = true
  }
}
`
	lentToDee = `{"id": "g7", "from": "ann", "to": {"subject": "dee${x}"}, "resource": {"type": "chart", "id": "c4857"}, "operations": ["read"],
 "valid_until": "2999-01-01T00:00:00Z", "justification": "cover"}`
	deeReads = `{"subject": {"id": "dee${x}"}, "resource": {"type": "chart", "id": "c4857", "attributes": {"owner": "ann"}}, "operation": "read"}`
)

func TestShowUsesThePolicyAndGrantsOfTheTimeInEitherStore(t *testing.T) {
	ward := wardtest.Build(t)
	for _, store := range []string{"files", "postgres"} {
		t.Run(store, func(t *testing.T) {
			policy, data, grants := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "grants.json")
			log := []string{"--data", data}
			if store == "postgres" {
				log = append(log, "--database", pgtest.Database(t))
			}
			write := func(path, content string) {
				if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			ask := func(flags ...string) string {
				server := ward.Serve(t, append(append([]string{policy, "--plaintext"}, log...), flags...)...)
				defer server.End(syscall.SIGTERM)
				reply := testkit.Must(http.Post("http://"+server.Address+"/ward.v1.DecisionService/Check", "application/json", strings.NewReader(deeReads)))
				defer reply.Body.Close()
				var answer struct{ Decision struct{ ID string } }
				if err := json.NewDecoder(reply.Body).Decode(&answer); err != nil {
					t.Fatal(err)
				}
				return answer.Decision.ID
			}
			show := func(status int, args ...string) string {
				out, errs := ward.Run(t, status, append(append([]string{"audit", "show"}, log...), args...)...)
				return out + map[bool]string{true: errs}[status != 0]
			}
			write(grants, lentToDee)
			write(filepath.Join(policy, "p.hcl"), lendingPolicy)
			lent, unlent := ask("--grants", grants), ask()
			write(filepath.Join(policy, "p.hcl"), strings.Replace(lendingPolicy, "==", "!=", 1))
			changed := ask()
			for id, want := range map[string]string{lent: "DECIDES     g7, from ann", unlent: "6. grant: none applies\n  Nothing applies", changed: "DECIDES     global/s/owner"} {
				if got := show(0, id); !strings.Contains(got, want) {
					t.Errorf("want %q in\n%s", want, got)
				}
			}

			tests := show(0, lent, "--test") + show(0, unlent, "--test")
			write(filepath.Join(policy, "past.test.hcl"), tests)
			ward.Run(t, 1, "test", policy)
			write(filepath.Join(policy, "p.hcl"), lendingPolicy)
			if out, _ := ward.Run(t, 0, "test", policy); !strings.Contains(out, "2 passed") || strings.Contains(tests, "dee") || strings.Contains(tests, "c4857") {
				t.Errorf("%s\n%s", out, tests)
			}

			if store == "files" {
				segment := filepath.Join(data, "audit", "0000000000000001.jsonl")
				write(segment, strings.ReplaceAll(string(testkit.Must(os.ReadFile(segment))), `"owner":"ann"`, `"owner":"bob"`))
				for _, got := range []string{show(1, lent), show(1, lent, "--test"), show(1, lent, "--json")} {
					if !strings.Contains(got, "does not give the recorded decision") || strings.Contains(got, "expect {") {
						t.Errorf("an edited record gives\n%s", got)
					}
				}
			}
		})
	}
}
