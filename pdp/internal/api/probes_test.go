package api

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// probe asks the listener for probes, with no certificate.
func (f *fixture) probe(method, path string) string {
	plain := &fixture{url: "http://" + f.ProbeAddress(), transport: &http.Transport{DisableKeepAlives: true}}
	return plain.send(method, path, nil)
}

func TestProbesAreOffUnlessConfigured(t *testing.T) {
	s := testkit.Must(Listen(Config{Site: openSite(t), Address: "127.0.0.1:0", Plaintext: true}))
	defer s.listener.Close()
	if s.ProbeAddress() != "" {
		t.Errorf("probes are served on %s", s.ProbeAddress())
	}
}

func TestTheProbeListenerServesNothingElse(t *testing.T) {
	f := start(t)
	want(t, f.probe("GET", "/healthz"), "200 ok")
	want(t, f.probe("GET", "/readyz"), "200 ok")
	want(t, f.probe("POST", "/metrics"), "405 ")
	for path := range f.calls {
		if path != "/healthz" && path != "/readyz" {
			want(t, f.probe("POST", path), "404 ")
		}
	}
	for _, path := range []string{"/", "/debug/pprof/", "/debug/vars", authzenMetadataPath} {
		want(t, f.probe("GET", path), "404 ")
	}
	want(t, f.send("GET", "/metrics", nil), "404 ")
}

func TestReadinessFollowsTheAuditLog(t *testing.T) {
	f := start(t)
	log := f.config.Site.Data() + "/audit"
	if err := os.Rename(log, log+".away"); err != nil {
		t.Skip("this system cannot move a folder that is in use:", err)
	}
	want(t, f.post(checkPath, allowedJSON), "503 ")
	for _, got := range []string{f.probe("GET", "/readyz"), f.send("GET", "/readyz", nil)} {
		if got != "503 not ready: the audit log or the grants cannot be used\n" {
			t.Errorf("got %q", got)
		}
	}
	want(t, f.probe("GET", "/healthz"), "200 ok")
	want(t, f.probe("GET", "/metrics"), "\nward_audit_healthy 0\n", "\nward_storage_failures_total 1\n")

	if err := os.Rename(log+".away", log); err != nil {
		t.Fatal(err)
	}
	f.awaitMetric(t, "ward_audit_healthy 1")
	want(t, f.probe("GET", "/readyz"), "200 ok")
}

func TestMetrics(t *testing.T) {
	f := start(t)
	f.config.Site.ReportStandings(func() []site.Standing { return []site.Standing{{Site: "york"}} })
	f.post(checkPath, allowedJSON)
	f.post(batchPath, batchOf(allowedJSON, deniedJSON, "{}"))
	if err := f.config.Site.RefusePolicy(t.Context(), errors.New("broken")); err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		`ward_decisions_total{reason="global_permit"} 2`, `ward_decisions_total{reason="no_rule"} 1`,
		`ward_decisions_total{reason="invalid_request"} 1`, `ward_decisions_total{reason="delegated"} 0`,
		`ward_request_duration_seconds_count{call="Check"} 1`, `ward_request_duration_seconds_count{call="BatchCheck"} 1`,
		`ward_requests_in_flight 0`, `ward_requests_in_flight_limit 1024`, `ward_requests_refused_total{cause="memory"} 0`, `ward_draining 0`,
		`ward_audit_healthy 1`, `ward_audit_records 6`, `ward_audit_writes_total 4`,
		`ward_audit_checkpointed_records 6`, `ward_audit_checkpoint_lag_records 0`,
		fmt.Sprintf(`ward_policy_info{revision=%q,site="local"} 1`, policy().Revision()), `ward_policy_rules 2`,
		`ward_policy_loads_total 1`, `ward_policy_refusals_total 1`, `ward_policy_refused 1`,
	} {
		f.awaitMetric(t, line)
	}
	if err := f.config.Site.Install(t.Context(), policy().Compiled()); err != nil {
		t.Fatal(err)
	}
	scrape := strings.TrimPrefix(f.probe("GET", "/metrics"), "200 ")
	want(t, scrape, "\nward_policy_refused 0\n", "\nward_policy_loads_total 2\n", "\ngo_goroutines ")
	for _, problem := range testkit.Must(promlint.New(strings.NewReader(scrape)).Lint()) {
		t.Errorf("%s: %s", problem.Metric, problem.Text)
	}

	// This server has no shadow, so the reference is read up to the shadow's metrics.
	reference, _, _ := strings.Cut(string(testkit.Must(os.ReadFile("../../../spec/server.md"))), "### With a shadow")
	manual := reference + string(testkit.Must(os.ReadFile("../../../docs/operations.md")))
	for _, served := range regexp.MustCompile(`# TYPE (ward_\w+)`).FindAllStringSubmatch(scrape, -1) {
		want(t, reference, "| `"+served[1]+"`")
	}
	for _, documented := range regexp.MustCompile("[`(](ward_\\w+)").FindAllStringSubmatch(manual, -1) {
		want(t, scrape, "# TYPE "+documented[1]+" ")
	}
	alerted := regexp.MustCompile(`ward_\w+`).FindAllString(string(testkit.Must(os.ReadFile("../../../deploy/alerts.yml"))), -1)
	if len(alerted) == 0 {
		t.Error("the alerts name no metric")
	}
	for _, metric := range alerted {
		want(t, scrape, "# TYPE "+metric+" gauge")
	}
}

func TestLogsAndMetricsHoldNothingFromRequests(t *testing.T) {
	const (
		x        = "PRIVATE"
		subject  = `"subject":{"id":"PRIVATE","organisation":"leeds","roles":["PRIVATE"],"attributes":{"PRIVATE":"PRIVATE"}}`
		context  = `"context":{"justification":"PRIVATE"}`
		good     = `{` + subject + `,"resource":{"type":"record","id":"PRIVATE"},"operation":"read",` + context + `}`
		entities = `"subject":{"type":"user","id":"PRIVATE"},"action":{"name":"read"},"resource":{"type":"record","id":"PRIVATE"},` + context
	)
	bodies := []string{
		good, good[:len(good)-2], batchOf(good, good), "{" + entities + "}", `{` + entities + `,"evaluations":[{},{"action":"PRIVATE"}]}`,
		strings.Replace(good, `"read"`, `"PRIVATE"`, 1), strings.Replace(good, `"record"`, `"record","attributes":{"size":"PRIVATE"}`, 1),
		`{"PRIVATE":1}`, x, `{"service":"PRIVATE"}`, `{"user":"PRIVATE","id":"PRIVATE","reason":"PRIVATE"}`,
		`{"function_role":"reader",` + subject + `,"resources":[{"type":"record","id":"PRIVATE"}]}`,
		`{"user":"PRIVATE","grant":{"to":{"subject":"PRIVATE"},"resource":{"type":"record","id":"PRIVATE"},"operations":["read"],"justification":"PRIVATE"}}`,
	}
	f := start(t, useHTTP2)
	sendAll := func() {
		for path := range f.calls {
			for _, body := range bodies {
				f.post(path+"?"+x, body, requestIDHeader, x, "User-Agent", x)
			}
			f.post(path, x, "Content-Type", x)
			f.post(path, x, "Content-Encoding", x)
			f.post(path, x, "Content-Type", "application/grpc", "Grpc-Timeout", x)
			f.send(x, path+"/"+x, nil)
		}
	}
	want(t, f.post(checkPath, good), `"allowed":true`)
	want(t, f.post(checkPath, padded(good, mebibyte+1)), "429 ")
	sendAll()
	f.config.Site.Close()
	want(t, f.post(checkPath, good), "503 ")
	sendAll()
	f.probe("GET", "/"+x)
	for _, address := range []string{f.Address(), f.ProbeAddress()} {
		conn := testkit.Must(net.Dial("tcp", address))
		io.WriteString(conn, "GET /PRIVATE HTTP/9\r\n\r\n")
		io.ReadAll(conn)
		conn.Close()
	}
	f.http.ErrorLog.Printf("http2: server: error reading preface from client: bogus greeting %q", x)

	scrape := f.probe("GET", "/metrics")
	f.stop()
	want(t, f.log.String(), "call=Check status=200", "call=authzen/evaluation status=400", "call=other status=404", "caller=spiffe://local/agent/a", "TLS handshake error")
	for line := range strings.Lines(f.log.String() + scrape) {
		if strings.Contains(strings.ToUpper(line), x) {
			t.Error(line)
		}
	}
}
