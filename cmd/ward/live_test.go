//go:build unix

package main_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

var adaReads = access.Request{Subject: access.Subject{ID: "ada"}, Resource: access.Resource{Type: "record", ID: "r1"}, Operation: "read"}

// permitNamed rewrites a flat policy, in place, so that its one permit has the
// name. It takes two steps, and between them nothing is allowed.
func permitNamed(t *testing.T, dir, name string) (rule string) {
	for _, old := range testkit.Must(filepath.Glob(filepath.Join(dir, "permit-*.hcl"))) {
		testkit.Must(0, os.Remove(old))
	}
	saveIn(t, dir, "schema.hcl", "resource \"record\" {\n  operation \"read\" {}\n}\n")
	saveIn(t, dir, "permit-"+name+".hcl", fmt.Sprintf("policy_set \"s\" {\n  permit %q { resource = \"record\" }\n}\n", name))
	return "global/s/" + name
}

func saveIn(t *testing.T, dir, name, text string) {
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func plainClient(t *testing.T, address string, options ...pep.ClientOption) *pep.Client {
	client := testkit.Must(pep.NewClient(address, append(options, pep.WithPlaintext(), pep.WithRetries(0), pep.WithTimeout(time.Minute))...))
	t.Cleanup(client.Close)
	return client
}

// underLoad sends batches until the test ends. Each must be allowed throughout, and
// by one revision. The result waits for a batch that the given rule has allowed.
func underLoad(t *testing.T, client *pep.Client) (await func(rule string)) {
	var latest atomic.Value
	var callers sync.WaitGroup
	t.Cleanup(callers.Wait)
	for range 4 {
		callers.Go(func() {
			for t.Context().Err() == nil {
				batch, err := client.BatchCheck(context.Background(), []access.Request{adaReads, adaReads, adaReads, adaReads})
				if err != nil {
					t.Error(err)
					return
				}
				for _, decision := range batch {
					if !decision.Allowed || decision.Revision != batch[0].Revision || decision.Rule != batch[0].Rule {
						t.Errorf("got %+v", batch)
						return
					}
				}
				latest.Store(batch[0].Rule)
			}
		})
	}
	return func(rule string) {
		t.Helper()
		latest.Store("")
		wardtest.Eventually(t, rule, func() bool { return latest.Load() == rule || t.Failed() })
	}
}

func TestRunningServers(t *testing.T) {
	ward := wardtest.Build(t)
	serve := func(t *testing.T, policy string, args ...string) *wardtest.Server {
		return ward.Serve(t, append([]string{policy, "--plaintext", "--data", t.TempDir()}, args...)...)
	}

	t.Run("swapping policies never denies", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		permitNamed(t, dir, "a")
		await := underLoad(t, plainClient(t, serve(t, dir).Address))
		for _, name := range []string{"b", "a", "b", "a"} {
			await(permitNamed(t, dir, name))
		}
	})

	t.Run("a broken policy, and SIGHUP", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		rule := permitNamed(t, dir, "a")
		server := serve(t, dir)
		await := underLoad(t, plainClient(t, server.Address))
		logs := func(words string, times int) {
			t.Helper()
			wardtest.Eventually(t, words, func() bool { return strings.Count(server.Log.String(), words) == times })
		}
		testkit.Must(0, server.Signal(syscall.SIGHUP))
		logs("the policy is unchanged", 1)

		saveIn(t, dir, "permit-a.hcl", "policy_set {")
		logs("refused the policy", 1)
		await(rule)
		testkit.Must(0, server.Signal(syscall.SIGHUP))
		logs("refused the policy", 2)
		await(rule)

		await(permitNamed(t, dir, "b"))
		logs("refused the policy", 2)
		logs(testkit.Must(pdp.Load(dir, "")).Revision(), 1)
	})

	t.Run("CheckRole as documented", func(t *testing.T) {
		t.Parallel()
		server := serve(t, "../../examples/healthagents/policy", "--site", "birmingham")
		blocks := codeBlocks("../../spec/api.md", "json")
		asks := slices.IndexFunc(blocks, func(block string) bool { return strings.Contains(block, `"function_role"`) })
		client := http.Client{Timeout: time.Minute}
		reply := testkit.Must(client.Post("http://"+server.Address+"/ward.v1.DecisionService/CheckRole", "application/json", strings.NewReader(blocks[asks])))
		defer reply.Body.Close()
		body := regexp.MustCompile(`"[0-9a-f-]{32,36}"`).ReplaceAll(testkit.Must(io.ReadAll(reply.Body)), []byte(`"…"`))
		var got, want any
		if json.Unmarshal(body, &got) != nil || json.Unmarshal([]byte(blocks[asks+1]), &want) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("the example is answered with %s", body)
		}
	})

	t.Run("losing a replica fails no call", func(t *testing.T) {
		t.Parallel()
		// The replicas' permits differ in name, to tell which has answered.
		dirA, dirB := t.TempDir(), t.TempDir()
		fromA, fromB := permitNamed(t, dirA, "a"), permitNamed(t, dirB, "b")
		a, b := serve(t, dirA, "--listen", wardtest.FreeAddress(t)), serve(t, dirB)
		await := underLoad(t, plainClient(t, a.Address, pep.WithReplicas(b.Address)))
		await(fromA)
		testkit.Must(0, a.Signal(syscall.SIGSTOP))
		await(fromB)
		testkit.Must(0, a.Signal(syscall.SIGCONT))
		await(fromA)
		a.End(syscall.SIGKILL)
		await(fromB)

		again := serve(t, dirA, "--listen", a.Address)
		await(fromA)
		again.End(syscall.SIGTERM)
		await(fromB)
	})
}
