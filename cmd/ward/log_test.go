//go:build unix

package main_test

import (
	"bufio"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	serveCharts = "ward serve policy --data data --plaintext --listen 127.0.0.1:0 --probe-listen 127.0.0.1:0"
	chartPolicy = `
resource "chart" {
  attributes = { withdrawn = optional(bool, false) }
  operation "read" {}
}
policy_set "s" {
  permit "charts" { resource = "chart" }
  deny "withdrawn" {
    resource = "chart"
    when     = resource.withdrawn
  }
}
`
)

// writeCharts writes chartPolicy with more rules in a folder.
func (sh *shell) writeCharts(folder, rules string) {
	source := chartPolicy + "policy_set \"s\" {\n" + rules + "\n}\n"
	dir := filepath.Join(sh.dir, folder)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		sh.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "policy.hcl"), []byte(source), 0o600); err != nil {
		sh.Fatal(err)
	}
}

func (sh *shell) readChart(address, subject string, attributes access.Attributes) access.Decision {
	client := testkit.Must(pep.NewClient(address, pep.WithPlaintext(), pep.WithTimeout(time.Minute)))
	defer client.Close()
	return testkit.Must(client.Check(sh.ctx, access.Request{
		Subject: access.Subject{ID: subject}, Resource: access.Resource{Type: "chart", ID: "c", Attributes: attributes}, Operation: "read",
	}))
}

func testNobodyReadsStandardError(sh *shell) {
	for _, readerExits := range []bool{false, true} {
		sh.writeCharts("policy", "")
		reader, writer, err := os.Pipe()
		if err != nil {
			sh.Fatal(err)
		}
		server := sh.command(serveCharts + " --log-level debug")
		server.Stderr = writer
		if err := server.Start(); err != nil {
			sh.Fatal(err)
		}
		var bound []string
		for lines := bufio.NewScanner(reader); bound == nil && lines.Scan(); {
			bound = regexp.MustCompile(`listening address=(\S+) .*probes=(\S+)`).FindStringSubmatch(lines.Text())
		}
		address, probes := bound[1], bound[2]
		if readerExits {
			reader.Close()
		} else {
			go writer.Write(make([]byte, 4<<20)) // This keeps the pipe full until the reader is closed.
		}

		sh.readChart(address, "ann", nil)
		sh.writeCharts("policy", `deny "ann" { subjects = ["ann"] }`)
		wardtest.Eventually(sh, "the new deny", func() bool { return !sh.readChart(address, "ann", nil).Allowed })
		if readerExits {
			wardtest.Eventually(sh, "lost lines", func() bool { return !strings.Contains(get(probes, "/metrics"), "ward_log_lines_lost_total 0\n") })
			sh.run("ward status --data data", 0, "of the server's own log")
		}
		server.Process.Signal(syscall.SIGTERM)
		if err := server.Wait(); err != nil {
			sh.Errorf("with the reader gone %t, the server ended with %v", readerExits, err)
		}
		reader.Close()
		writer.Close()
	}
}

func testIgnoredAttributes(sh *shell) {
	sh.writeCharts("policy", "")
	p := sh.start(serveCharts)
	refused := sh.readChart(p.bound("address"), "ann", access.Attributes{"Withdrawn": true})
	sh.wantIn(refused.Error, "near miss")
	sh.wantIn(get(p.bound("probes"), "/metrics"), "ward_ignored_attributes_total 1\n")
	sh.run("ward status --data data", 0, "ignored    resource.Withdrawn, which the policy does not declare: 1 time\n")
	p.stop(syscall.SIGTERM)

	sh.wantIn(sh.run("ward audit show --data data "+refused.ID, 0, "ignored   resource.Withdrawn\n"), "whose value is not recorded")
	sh.run("ward audit show --test --data data "+refused.ID, 2, "a test cannot be written")
	sh.run("ward dry-run policy --replay data --fail-on any", 0, "1 request: no change\n")
	sh.writeCharts("allowing", `deny "bo" { subjects = ["bo"] }`)
	sh.run("ward dry-run allowing --replay data", 0, "0 newly allowed, 0 newly denied, 0 with changed obligations, 0 unchanged, 1 that cannot be judged")
	sh.writeCharts("denying", `deny "ann" { subjects = ["ann"] }`)
	sh.run("ward dry-run denying --replay data --fail-on any", 0, "1 request: no change\n")
}
