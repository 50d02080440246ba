//go:build unix

package interop

import (
	"context"
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// collector receives OTLP over HTTP and over gRPC, at one address.
type collector struct {
	collectorpb.UnimplementedTraceServiceServer
	url string

	mu       sync.Mutex
	received []*tracepb.ResourceSpans
}

func newCollector(t *testing.T) *collector {
	c, overGRPC := new(collector), grpc.NewServer()
	collectorpb.RegisterTraceServiceServer(overGRPC, c)
	mux := http.NewServeMux()
	mux.Handle("/opentelemetry.proto.collector.trace.v1.TraceService/", overGRPC)
	mux.HandleFunc("POST /v1/traces", func(w http.ResponseWriter, r *http.Request) {
		var request collectorpb.ExportTraceServiceRequest
		if err := proto.Unmarshal(testkit.Must(io.ReadAll(r.Body)), &request); err != nil {
			t.Error(err)
		}
		c.Export(r.Context(), &request)
	})
	server := httptest.NewUnstartedServer(mux)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	c.url = server.URL
	return c
}

func (c *collector) Export(_ context.Context, request *collectorpb.ExportTraceServiceRequest) (*collectorpb.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received = append(c.received, request.ResourceSpans...)
	return new(collectorpb.ExportTraceServiceResponse), nil
}

// span is a span with the name of the service that sent it.
type span struct {
	*tracepb.Span
	service string
}

func (s span) traceID() string { return hex.EncodeToString(s.TraceId) }

func (c *collector) spans() (all []span) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, batch := range c.received {
		var service string
		for _, attribute := range batch.GetResource().GetAttributes() {
			if attribute.Key == "service.name" {
				service = attribute.Value.GetStringValue()
			}
		}
		for _, scope := range batch.ScopeSpans {
			for _, s := range scope.Spans {
				all = append(all, span{s, service})
			}
		}
	}
	return all
}

// everything returns all that has been received, in a form in which any text in it can be found.
func (c *collector) everything() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return string(testkit.Must(proto.Marshal(&tracepb.TracesData{ResourceSpans: c.received})))
}

// tree draws the spans of a trace that lie under a parent, as in "a(b, c)". Those that
// ended first were received first.
func (c *collector) tree(traceID string, parent []byte) string {
	var children []string
	for _, s := range c.spans() {
		if s.traceID() == traceID && string(s.ParentSpanId) == string(parent) {
			children = append(children, strings.TrimSuffix(s.Name+"("+c.tree(traceID, s.SpanId)+")", "()"))
		}
	}
	return strings.Join(children, ", ")
}
