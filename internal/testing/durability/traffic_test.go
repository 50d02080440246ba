//go:build unix

package durability

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const quickstartPolicy = "../../../examples/quickstart/policy"

// adaReads is allowed by the quickstart policy.
func adaReads(id string) access.Request {
	return access.Request{
		Subject: access.Subject{ID: "ada@general"}, Operation: "read",
		Resource: access.Resource{Type: "record", ID: id, Attributes: access.Attributes{"physician": "ada@general", "withdrawn": false}},
		Context:  access.Attributes{"purpose": "treatment"},
	}
}

func plaintextClient(t testing.TB, address string) *pep.Client {
	client := testkit.Must(pep.NewClient(address, pep.WithPlaintext(), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	t.Cleanup(client.Close)
	return client
}

// traffic keeps a server busy, and remembers what it answered.
type traffic struct {
	answered, failed atomic.Int64
	stop             func()

	mu        sync.Mutex
	decisions []string
	lastError error
}

func startTraffic(t *testing.T, client *pep.Client) *traffic {
	tr := &traffic{}
	var workers sync.WaitGroup
	running, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	for worker := range 8 {
		workers.Go(func() {
			for n := 0; running.Err() == nil; n++ {
				tr.ask(t, client, adaReads(fmt.Sprint(worker, "-", n)))
			}
		})
	}
	tr.stop = func() { cancel(); workers.Wait() }
	t.Cleanup(tr.stop)
	return tr
}

func (tr *traffic) ask(t *testing.T, client *pep.Client, request access.Request) {
	decision, err := client.Check(context.Background(), request)
	if err != nil {
		time.Sleep(2 * time.Millisecond)
	}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if err != nil {
		tr.lastError = err
		tr.failed.Add(1)
		return
	} else if !decision.Allowed {
		t.Errorf("denied: %+v", decision)
	}
	tr.decisions = append(tr.decisions, decision.ID)
	tr.answered.Add(1)
}

func (tr *traffic) waitFor(t *testing.T, what string, counter *atomic.Int64, more int64) {
	t.Helper()
	target := counter.Load() + more
	wardtest.Eventually(t, what, func() bool { return counter.Load() >= target })
}

// wantLogged verifies a log, and finds each of the decisions in it.
func wantLogged(t *testing.T, ward wardtest.Ward, decisions []string, where ...string) {
	t.Helper()
	ward.Run(t, 0, append([]string{"audit", "verify"}, where...)...)
	listed, _ := ward.Run(t, 0, append([]string{"audit", "list", "--json"}, where...)...)
	logged := map[string]int{}
	for line := range strings.Lines(listed) {
		var record struct{ ID string }
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatal(err)
		}
		logged[record.ID]++
	}
	for _, id := range decisions {
		if logged[id] != 1 {
			t.Fatalf("decision %s, of %d answered, is in the log %d times", id, len(decisions), logged[id])
		}
	}
	t.Logf("%d answered, %d logged", len(decisions), len(logged))
}
