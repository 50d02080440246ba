package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/wardpolicy/ward/bench/internal/engine"
)

// scenario is a row of the table: one kind of traffic to one server.
type scenario struct {
	name        string
	server      *server
	connections int
	calls       []call
	// decisions is the number in each call.
	decisions           int
	perSecond, p50, p99 samples
}

// save writes files to a new folder of the run's.
func (b *bench) save(name string, files fs.FS) (string, error) {
	dir := filepath.Join(b.dir, name)
	return dir, os.CopyFS(dir, files)
}

func (b *bench) overHTTP() error {
	script, err := b.script(b.httpRules)
	if err != nil {
		return err
	}
	ward, secure, shared := &server{name: "Ward"}, &server{name: "Ward with mutual TLS"}, &server{name: "Ward on PostgreSQL"}
	opa, logging, bare := &server{name: "OPA"}, &server{name: "OPA with its decision log"}, &server{name: "net/http"}
	postgres := &server{name: "PostgreSQL"}
	servers := []*server{ward, secure, shared, opa, logging, bare, postgres}
	defer func() {
		for _, s := range servers {
			if s.process != nil {
				_ = s.stop() // Those whose end matters have been stopped already.
			}
		}
	}()

	wardBinary, err1 := b.buildWard()
	opaBinary, err2 := b.build(".", "github.com/open-policy-agent/opa")
	hcl, err3 := b.save("http-hcl", script.Policy())
	rego, err4 := b.save("http-rego", engine.RegoFiles(script.Workload))
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return err
	}
	if err := errors.Join(
		ward.startWard(wardBinary, hcl, filepath.Join(b.dir, "plain"), "", false),
		secure.startWard(wardBinary, hcl, filepath.Join(b.dir, "secure"), "", true),
		opa.startOPA(opaBinary, rego, ""),
		logging.startOPA(opaBinary, rego, filepath.Join(b.dir, "opa.log")),
		bare.startBare(),
	); err != nil {
		return err
	}
	if bin := findPostgres(); bin != "" {
		var url string
		if postgres.process, url, err = b.startPostgres(bin, "http-postgres"); err != nil {
			return err
		}
		if err := shared.startWard(wardBinary, hcl, filepath.Join(b.dir, "shared"), url, false); err != nil {
			return err
		}
	}

	calls := script.calls()
	row := func(name string, s *server, connections int, calls []call, decisions int) *scenario {
		return &scenario{name: name, server: s, connections: connections, calls: calls, decisions: decisions}
	}
	ours := row("Ward, each decision synced to its audit log", ward, b.connections, calls.ward, 1)
	theirs := row("OPA, with its decision log in a file, not synced", logging, b.connections, calls.opa, 1)
	ceiling := row("a bare `net/http` handler, which decides nothing", bare, b.connections, calls.bare, 1)
	scenarios := []*scenario{
		ours, theirs,
		row("OPA, with no log", opa, b.connections, calls.opa, 1),
		ceiling,
		row("Ward, mutual TLS and binary Connect", secure, b.connections, calls.binary, 1),
		row(fmt.Sprintf("Ward, batches of %d", batchSize), ward, min(b.connections, 16), calls.batches, batchSize),
		row("Ward, on PostgreSQL", shared, b.connections, calls.ward, 1),
		row("Ward, one lone client", ward, 1, calls.ward, 1),
		row("OPA with its decision log, one lone client", logging, 1, calls.opa, 1),
	}
	scenarios = slices.DeleteFunc(scenarios, func(s *scenario) bool { return s.server.process == nil })
	if err := b.drive(scenarios); err != nil {
		return err
	}

	b.note("counting the logs' records")
	logs := [][]string{{"log", "decisions answered", "records afterwards"}}
	for _, s := range servers {
		if s.logged != nil {
			records, err := s.audit()
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			logs = append(logs, []string{s.name, count(s.answered), count(records)})
		}
	}
	b.printScenarios(scenarios)
	if postgres.process == nil {
		b.paragraph("PostgreSQL was skipped: it is not installed.")
	}
	b.paragraph("Ward's logs passed `ward audit verify`. They also record a server's start and its policy.")
	b.table(logs)
	if b.httpRules == 1000 && b.connections == 256 {
		b.atLeast("requests a second over HTTP, over OPA's with its decision log", 2.5, ours.perSecond.median()/theirs.perSecond.median())
		b.atLeast("requests a second over HTTP, over the bare handler's", 0.65, ours.perSecond.median()/ceiling.perSecond.median())
		b.atMost("p99 over HTTP, over OPA's with its decision log", 1, ours.p99.median()/theirs.p99.median())
	}
	return nil
}

// drive gives each scenario a short turn to warm up and show its answers right, and then the rounds.
func (b *bench) drive(scenarios []*scenario) error {
	runtime.GC()
	for round := range 1 + b.rounds {
		b.note("over HTTP: round %d of %d", round, b.rounds)
		for i := range scenarios {
			s, length := scenarios[(round+i)%len(scenarios)], 5*b.turn
			// Batches would fill the disk, and a lone client's figures settle early.
			if round == 0 || s.decisions > 1 || s.connections == 1 {
				length = 2 * b.turn
			}
			burst, err := traffic{s.server.address, s.server.tls, s.connections, s.calls}.run(length)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			s.server.answered += burst.answered * s.decisions
			if round > 0 {
				s.perSecond = append(s.perSecond, burst.perSecond*float64(s.decisions))
				s.p50, s.p99 = append(s.p50, milliseconds(burst.p50)), append(s.p99, milliseconds(burst.p99))
			}
		}
	}
	return nil
}

func (b *bench) printScenarios(scenarios []*scenario) {
	rows := [][]string{{"server", "connections", "decisions a second", "p50, ms", "p99, ms"}}
	for _, s := range scenarios {
		rows = append(rows, []string{s.name, count(s.connections), s.perSecond.String(), s.p50.String(), s.p99.String()})
	}
	b.paragraph("## Over HTTP")
	b.paragraph("Real servers with %s local rules, on loopback, sharing the cores with the client: the median of %d interleaved rounds.\n"+
		"HTTP/1.1 and JSON unless a row says otherwise. Every reply was checked.", count(b.httpRules), b.rounds)
	b.table(rows)
}
