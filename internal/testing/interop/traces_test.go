//go:build unix

package interop

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// withEnvironment returns a ward that has these variables, and none of the test's.
func withEnvironment(t *testing.T, ward wardtest.Ward, variables ...string) wardtest.Ward {
	var script strings.Builder
	script.WriteString("#!/bin/sh\nexec env -i")
	for _, word := range append(slices.Clone(variables), string(ward)) {
		script.WriteString(" '" + strings.ReplaceAll(word, "'", `'\''`) + "'")
	}
	path := t.TempDir() + "/ward"
	// Another test's fork would inherit the file while it is open for writing, and keep it from being run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, []byte(script.String()+` "$@"`), 0o755))
	return wardtest.Ward(path)
}

// tracedSite is "ward serve" with some variables.
type tracedSite struct {
	*testing.T
	caller
	*wardtest.Server
	ward  wardtest.Ward
	data  string
	agent identity.Source
}

func startTraced(t *testing.T, ward wardtest.Ward, variables ...string) *tracedSite {
	s := &tracedSite{T: t, ward: ward, data: t.TempDir()}
	s.agent = testkit.Issue(t, testkit.Must(identity.Open(s.data, "local")), "agent/secret-desk", t.TempDir(), time.Hour)
	s.Server = withEnvironment(t, ward, variables...).Serve(t, "testdata/policy", "--data", s.data, "--log-level", "debug")
	s.caller = newCaller(t, s.Address, s.agent)
	return s
}

// stop returns the records of what was asked.
func (s *tracedSite) stop() []*audit.Record {
	s.Helper()
	s.CloseIdleConnections()
	if status := s.End(syscall.SIGTERM); status != 0 {
		s.Fatal("the server exited with", status)
	}
	return pdptest.Records(s.T, store.Location{Data: s.data}, audit.KindDecision, audit.KindFilter, audit.KindSearch)
}

const (
	checkPath = "/ward.v1.DecisionService/Check"
	parentID  = "00f067aa0ba902b7"
	steps     = "(decide, write audit log)"
)

func traceID(n int) string { return fmt.Sprintf("%032x", 0xabc000+n) }

func traceparent(n int) string { return "00-" + traceID(n) + "-" + parentID + "-01" }

func (s *tracedSite) wantAllowed(headers ...string) {
	s.Helper()
	if _, body := s.post(s.T, checkPath, asking("ada@local", adas, ""), headers...); !strings.Contains(body, `"allowed":true`) {
		s.Fatalf("with %q: %s", headers, body)
	}
}

func TestTraces(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	ward := wardtest.Build(t)
	for name, run := range map[string]func(*testing.T, wardtest.Ward){
		"from pep to the log": tracesFromPEP, "every API, and no patient data": tracesEveryAPI, "a caller's header": tracesByHeader,
		"off": tracesNothing, "a collector that is down": tracesToNobody, "a log that is down": tracesAFailure,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, ward)
		})
	}
}

// newTracedClient is the manual's example.
func newTracedClient(address string, source identity.Source, provider trace.TracerProvider) (*pep.Client, error) {
	traced := pep.WithInstrumentation(func(next http.RoundTripper) http.RoundTripper {
		return otelhttp.NewTransport(next, otelhttp.WithTracerProvider(provider), otelhttp.WithPropagators(propagation.TraceContext{}))
	})
	return pep.NewClient(address, pep.WithIdentity(source), traced)
}

func tracesFromPEP(t *testing.T, ward wardtest.Ward) {
	collector := newCollector(t)
	s := startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.url, "OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_SERVICE_NAME=general-pdp")
	exporter := testkit.Must(otlptracehttp.New(t.Context(), otlptracehttp.WithEndpointURL(collector.url+"/v1/traces")))
	provider := sdktrace.NewTracerProvider(sdktrace.WithSyncer(exporter))
	client := testkit.Must(newTracedClient(s.Address, s.agent, provider))

	ctx, own := provider.Tracer("test").Start(t.Context(), "open a record")
	id := own.SpanContext().TraceID().String()
	err := pep.New(client, pep.WithEffect("review", func(context.Context, pep.Obligation) error { return nil })).Enforce(ctx, access.Request{
		Subject: access.Subject{ID: "ada@local"}, Operation: "read",
		Resource: access.Resource{Type: "record", ID: "secret-r1", Attributes: access.Attributes{"physician": "ada@local"}},
	})
	own.End()
	check(t, errors.Join(err, provider.Shutdown(t.Context())))
	client.Close()
	records := s.stop()

	if got, want := collector.tree(id, nil), "open a record(HTTP POST(ward Check"+steps+"))"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if !slices.ContainsFunc(collector.spans(), func(s span) bool { return s.service == "general-pdp" }) {
		t.Error("no span has the service's name")
	}
	wantNoPatientData(t, collector, records)
	if shown, _ := ward.Run(t, 0, "audit", "show", records[0].ID, "--data", s.data); !strings.Contains(shown, "\n  trace     "+id+"\n") {
		t.Errorf("no trace %s in:\n%s", id, shown)
	}
	if !strings.Contains(s.Log.String(), "trace_id="+id) {
		t.Error("the server's log lacks the trace")
	}
	ward.Run(t, 0, "audit", "verify", "--data", s.data)
}

func wantNoPatientData(t *testing.T, from *collector, records []*audit.Record) {
	t.Helper()
	words := []string{"secret", "ada@", "ben@", "physician", "sealed", "review", "permit", "REASON", "allowed", "no_rule", "spiffe"}
	for _, record := range records {
		words = append(words, record.ID)
	}
	everything := from.everything()
	for _, word := range words {
		if strings.Contains(everything, word) {
			t.Errorf("the collector was told %q", word)
		}
	}
}

func tracesEveryAPI(t *testing.T, ward wardtest.Ward) {
	collector := newCollector(t)
	s := startTraced(t, ward, "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT="+collector.url+"/v1/traces")
	const (
		service  = "/ward.v1.DecisionService/"
		subject  = `"subject": {"id": "ada@local", "attributes": {"secret_name": "secret"}}`
		resource = `{"type": "record", "id": "secret-r1", "attributes": {"physician": "ada@local", "sealed": true}}`
		usual    = `{` + subject + `, "resource": ` + resource + `, "operation": "read", "context": {"justification": "secret"}}`
		entities = `"subject": {"type": "user", "id": "ben@local"}, "resource": {"type": "record", "id": "secret-r1", "properties": {"physician": "secret"}}`
	)
	calls := []struct {
		path, body, tree string
		records          int
	}{
		{checkPath, usual, "ward Check" + steps, 1},
		// A name in camel case takes the long way, through Connect's handler.
		{checkPath, strings.Replace(usual, `{`, `{"policySet": "records", `, 1), "ward Check" + steps, 1},
		{checkPath, strings.Replace(usual, `"read"`, `"secret"`, 1), "ward Check" + steps, 1},
		{service + "BatchCheck", `{"requests": [` + usual + `,` + usual + `]}`, "ward BatchCheck" + steps, 2},
		{service + "CheckRole", `{` + subject + `, "function_role": "secret", "resources": [` + resource + `]}`, "ward CheckRole" + steps, 1},
		{service + "Filter", `{` + subject + `, "resource": {"type": "record"}, "operation": "list"}`, "ward Filter" + steps, 1},
		{"/access/v1/evaluation", `{` + entities + `, "action": {"name": "read"}}`, "ward authzen/evaluation" + steps, 1},
		{"/access/v1/search/action", `{` + entities + `}`, "ward authzen/search/action" + steps, 1},
		{checkPath + "?secret", `{"secret": "secret"}`, "ward Check", 0},
		{"/ward.v1.UserService/SignIn", `{"user": "ada@local", "password": "secret password"}`, "ward SignIn", 0},
		{"/records/secret-r1", `{}`, "ward other", 0},
		{"/readyz", ``, "", 0},
	}
	for n, call := range calls {
		s.post(t, call.path, call.body, "Traceparent", traceparent(n), "Tracestate", "patient=secret", "Baggage", "patient=secret", "X-Request-ID", "secret", "User-Agent", "secret")
	}
	records := s.stop()
	for n, call := range calls {
		inTrace := slices.DeleteFunc(slices.Clone(records), func(r *audit.Record) bool { return r.TraceID != traceID(n) })
		if got := collector.tree(traceID(n), testkit.Must(hex.DecodeString(parentID))); got != call.tree || len(inTrace) != call.records {
			t.Errorf("%s %s: got %q and %d records, want %q and %d", call.path, call.body, got, len(inTrace), call.tree, call.records)
		}
	}
	wantNoPatientData(t, collector, records)
	manual := read(root + "spec/server.md")
	for _, span := range collector.spans() {
		if span.service != "ward" || len(span.Events)+len(span.Links) > 0 || span.GetStatus().GetMessage() != "" {
			t.Error("this span says more than it should:", span)
		}
		for _, attribute := range span.Attributes {
			if !strings.Contains(manual, "`"+attribute.Key+"`") {
				t.Error("spec/server.md does not list", attribute.Key)
			}
		}
	}
}

func tracesByHeader(t *testing.T, ward wardtest.Ward) {
	collector := newCollector(t)
	s := startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.url)
	good := traceparent(1)
	malformed := []string{
		"", "secret", good[:54], good + "-secret", strings.ToUpper(good), "ff" + good[2:], strings.Replace(good, parentID, "0000000000000000", 1),
		strings.Replace(good, traceID(1), strings.Repeat("0", 32), 1), strings.Replace(good, "abc", `"\é`, 1), strings.Repeat(good, 500),
	}
	for _, header := range malformed {
		s.wantAllowed("Traceparent", header)
	}
	s.wantAllowed("Traceparent", good, "Traceparent", traceparent(2))
	s.wantAllowed()
	s.wantAllowed("Traceparent", strings.TrimSuffix(good, "1")+"0")

	records := s.stop()
	last := len(records) - 1
	for _, record := range records[:last] {
		if got := collector.tree(record.TraceID, nil); record.TraceID == traceID(1) || got != "ward Check"+steps {
			t.Errorf("record %d should have a trace of its own, and has %q: %s", record.Seq, record.TraceID, got)
		}
	}
	if got := len(collector.spans()); records[last].TraceID != traceID(1) || got != 3*last {
		t.Errorf("a trace that is not sampled should be recorded and not sent: got %q, and %d spans", records[last].TraceID, got)
	}

	s = startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.url, "OTEL_TRACES_SAMPLER=parentbased_always_off")
	s.wantAllowed()
	if id := s.stop()[0].TraceID; id != "" {
		t.Error("the record names a trace that nobody has:", id)
	}
}

func tracesNothing(t *testing.T, ward wardtest.Ward) {
	collector := newCollector(t)
	endpoint := "OTEL_EXPORTER_OTLP_ENDPOINT=" + collector.url
	for variables, warning := range map[string]string{
		"OTEL_SERVICE_NAME=pdp":                                 "",
		endpoint + " OTEL_SDK_DISABLED=TRUE":                    "",
		endpoint + " OTEL_TRACES_EXPORTER=none":                 "",
		endpoint + " OTEL_TRACES_EXPORTER=zipkin":               "OTEL_TRACES_EXPORTER must be",
		endpoint + " OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=thrift": "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL must be",
		strings.Replace(endpoint, "http://", "me:secret@", 1):   "OTEL_EXPORTER_OTLP_ENDPOINT must be",
	} {
		s := startTraced(t, ward, strings.Fields(variables)...)
		s.wantAllowed("Traceparent", traceparent(1))
		id, log := s.stop()[0].TraceID, s.Log.String()
		if id != "" || !strings.Contains(log, warning) || strings.Contains(log, "tracing") != (warning != "") || strings.Contains(log, "me:secret") {
			t.Errorf("with %s, the record has the trace %q and the log is:\n%s", variables, id, log)
		}
	}
	if spans := collector.spans(); len(spans) > 0 {
		t.Error("the collector was sent", spans)
	}
}

// tracesToNobody has a collector that never answers, and for which the exporter would wait an hour.
func tracesToNobody(t *testing.T, ward wardtest.Ward) {
	var reached atomic.Bool
	silent := accept(t, func(conn net.Conn) { reached.Store(true); io.Copy(io.Discard, conn) })
	s := startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+silent, "OTEL_EXPORTER_OTLP_TIMEOUT=3600000", "OTEL_BSP_EXPORT_TIMEOUT=3600000",
		"OTEL_BSP_MAX_QUEUE_SIZE=4", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=1", "OTEL_EXPORTER_OTLP_HEADERS=Bearer secret")
	s.wantAllowed()
	wardtest.Eventually(t, "an export", reached.Load)
	for range 20 {
		s.wantAllowed()
	}
	if records, log := s.stop(), s.Log.String(); len(records) != 21 || !strings.Contains(log, "the last spans were not sent") {
		t.Errorf("there are %d records, and the log is:\n%s", len(records), log)
	}
	if log := s.Log.String(); !strings.Contains(log, "an OTEL_ variable cannot be used") || strings.Contains(log, "Bearer") {
		t.Errorf("the faulty header should be reported, and not quoted:\n%s", log)
	}

	hangsUp := accept(t, func(net.Conn) {})
	s = startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+hangsUp, "OTEL_BSP_SCHEDULE_DELAY=1", "OTEL_BSP_EXPORT_TIMEOUT=100")
	s.wantAllowed()
	wardtest.Eventually(t, "a warning", func() bool { return strings.Contains(s.Log.String(), `WARN msg="tracing has a fault`) })
	s.wantAllowed()
}

func tracesAFailure(t *testing.T, ward wardtest.Ward) {
	collector, database := newCollector(t), pgtest.Database(t)
	s := startTraced(t, ward, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.url, "OTEL_BSP_SCHEDULE_DELAY=1", "WARD_DATABASE="+database)
	pgtest.Exec(t, database, "ALTER TABLE ward_audit ADD CONSTRAINT secret CHECK (false) NOT VALID")
	if reply, body := s.post(t, checkPath, asking("ada@local", adas, "")); reply.StatusCode != http.StatusServiceUnavailable {
		t.Fatal(body)
	}
	wardtest.Eventually(t, "the spans", func() bool { return len(collector.spans()) == 3 })
	for _, span := range collector.spans() {
		if failed := span.GetStatus().GetCode() == tracepb.Status_STATUS_CODE_ERROR; failed != (span.Name != "decide") {
			t.Error("wrong status:", span)
		}
	}
	wantNoPatientData(t, collector, nil)
}
