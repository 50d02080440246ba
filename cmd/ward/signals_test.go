//go:build unix

package main_test

import (
	"bufio"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
)

// testSignalsDuringStartUp holds the server at its configuration, which is a pipe.
func testSignalsDuringStartUp(sh *shell) {
	sh.run("mkfifo ward.hcl", 0, "")
	starting := func(signal os.Signal) *process {
		p := sh.start(serveBirmingham + " --config ward.hcl")
		pipe := testkit.Must(os.OpenFile(filepath.Join(sh.dir, "ward.hcl"), os.O_WRONLY, 0))
		p.cmd.Process.Signal(signal)
		pipe.Close()
		return p
	}
	p := starting(syscall.SIGHUP)
	p.await("the policy is unchanged")
	p.stop(syscall.SIGTERM)
	starting(syscall.SIGTERM).wantCleanExit()
}

// load asks from several goroutines, each until its first failure.
type load struct {
	workers  sync.WaitGroup
	answered sync.Map
	count    atomic.Int64
}

func (sh *shell) load(client *pep.Client) *load {
	l := new(load)
	for range 16 {
		l.workers.Go(func() {
			for decision, err := client.Check(sh.ctx, secondOpinion); err == nil; decision, err = client.Check(sh.ctx, secondOpinion) {
				l.answered.Store(decision.ID, true)
				l.count.Add(1)
			}
		})
	}
	l.awaitMore(sh)
	return l
}

func (l *load) awaitMore(sh *shell) {
	goal := l.count.Load() + 100
	wardtest.Eventually(sh, "more answers", func() bool { return l.count.Load() >= goal })
}

// agent is a client with the identity in the folder "records". It never asks twice.
func (sh *shell) agent(address string) *pep.Client {
	source := testkit.Must(identity.Load(filepath.Join(sh.dir, "records")))
	client := testkit.Must(pep.NewClient(address, pep.WithIdentity(source), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	sh.Cleanup(client.Close)
	return client
}

const issueRecords = "ward identity issue agent/records --site birmingham --data data --out records"

func testDrainUnderLoad(sh *shell) {
	sh.run(issueRecords, 0, "")
	p := sh.start(serveBirmingham + " --probe-listen 127.0.0.1:0 --drain-delay 100ms --drain-timeout 1m")
	address, probes := p.bound("address"), p.bound("probes")
	l := sh.load(sh.agent(address))
	sh.wantIn(get(probes, "/readyz"), "200 ok")

	// "100 Continue" shows that this request, over HTTP/1, is under way.
	authority := testkit.Must(identity.Open(filepath.Join(sh.dir, "data"), "birmingham"))
	stock := testkit.StockTransport(sh, authority, testkit.Must(authority.Issue("agent/slow", time.Hour)))
	slow := testkit.Must(tls.Dial("tcp", address, stock.TLSClientConfig))
	defer slow.Close()
	replies := bufio.NewReader(slow)
	io.WriteString(slow, "POST /ward.v1.DecisionService/Check HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n")
	sh.wantIn(testkit.Must(http.ReadResponse(replies, nil)).Status, "100")

	p.cmd.Process.Signal(syscall.SIGTERM)
	l.workers.Wait()
	sh.wantIn(get(probes, "/readyz"), "503 not ready: the server is stopping")
	if conn, err := net.Dial("tcp", address); err == nil {
		conn.Close()
		sh.Error("a request failed while the server still took connections")
	}
	p.cmd.Process.Signal(syscall.SIGHUP)
	p.await("the policy is unchanged")

	io.WriteString(slow, "{}")
	var last struct{ Decision struct{ ID string } }
	if err := json.NewDecoder(testkit.Must(http.ReadResponse(replies, nil)).Body).Decode(&last); err != nil {
		sh.Fatal(err)
	}
	l.answered.Store(last.Decision.ID, true)
	p.wantCleanExit()

	data := store.Location{Data: filepath.Join(sh.dir, "data")}
	decisions := pdptest.Records(sh, data, audit.KindDecision)
	for _, record := range decisions {
		if _, ok := l.answered.Load(record.ID); !ok {
			sh.Errorf("decision %s was made and never reached its caller", record.ID)
		}
	}
	if len(decisions) != int(l.count.Load())+1 || strings.Contains(p.log.String(), "cut off") {
		sh.Errorf("%d answers and %d records:\n%s", l.count.Load()+1, len(decisions), p.log.String())
	}
	sh.run("ward audit verify --data data --json", 0, fmt.Sprintf(`"records":%d,"signed":%[1]d,`, len(pdptest.Records(sh, data))))
}
