package api_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

// load is a way to call a server. An operation is one call.
type load struct {
	connections int
	// batch, if 0, means Check.
	batch                 int
	binary, tls, database bool
	traced                bool
}

// BenchmarkServe has the server and its clients in one process. "bare" is a handler
// that only reads the body, and so the part of each figure that is HTTP's and the clients'.
func BenchmarkServe(b *testing.B) {
	parallel.PaceCollector()
	w := benchinput.New(1000, 1)
	policy, requests := testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site)), w.Requests(2000)
	b.Run("bare", func(b *testing.B) {
		bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			io.Copy(io.Discard, r.Body)
			io.WriteString(w, `{"allowed":true}`)
		}))
		defer bare.Close()
		load{connections: 256}.run(b, requests, func() (net.Conn, error) { return net.Dial("tcp", bare.Listener.Addr().String()) })
	})
	for _, c := range []struct {
		name string
		load
	}{
		{"json", load{connections: 256}},
		{"json-traced", load{connections: 256, traced: true}},
		{"tls-binary", load{connections: 256, binary: true, tls: true}},
		{"batch-of-100", load{connections: 16, batch: 100}},
		{"lone", load{connections: 1}},
		{"postgres-json", load{connections: 256, database: true}},
		{"postgres-tls-binary", load{connections: 256, binary: true, tls: true, database: true}},
		{"postgres-batch-of-100", load{connections: 16, batch: 100, database: true}},
		{"postgres-lone", load{connections: 1, database: true}},
	} {
		b.Run(c.name, func(b *testing.B) {
			s, dial := c.serve(b, policy)
			c.run(b, requests, dial)
			health := s.Status().Audit
			b.ReportMetric(float64(health.Records)/float64(health.Writes), "records/write")
		})
	}
}

func (l load) serve(b *testing.B, policy *pdp.Policy) (*site.Site, func() (net.Conn, error)) {
	config := site.Config{Policy: policy}
	if l.database {
		config.Database = pgtest.Database(b)
	}
	if l.tls {
		s := apitest.Start(b, config)
		client := testkit.StockTransport(b, s.Authority, testkit.Must(s.Authority.Issue("agent/a", time.Hour))).TLSClientConfig
		return s.Site, func() (net.Conn, error) { return tls.Dial("tcp", s.Address, client) }
	}
	return l.servePlaintext(b, config)
}

func (l load) servePlaintext(b *testing.B, config site.Config) (*site.Site, func() (net.Conn, error)) {
	s := sitetest.Open(b, config)
	plain := api.Config{Site: s, Address: "127.0.0.1:0", Plaintext: true}
	if l.traced {
		// Every call is sampled, and its spans are queued and then dropped.
		provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(tracetest.NewNoopExporter()))
		b.Cleanup(func() { provider.Shutdown(context.Background()) })
		plain.Traces = provider
	}
	listening := testkit.Must(api.Listen(plain))
	var serving sync.WaitGroup
	serving.Go(func() { listening.Serve(b.Context()) })
	b.Cleanup(serving.Wait)
	return s, func() (net.Conn, error) { return net.Dial("tcp", listening.Address()) }
}

// calls returns whole HTTP requests.
func (l load) calls(requests []access.Request) (calls [][]byte) {
	for some := range slices.Chunk(requests, max(l.batch, 1)) {
		method, kind, body := "Check", "json", testkit.Must(json.Marshal(some[0]))
		if l.batch > 0 {
			method, body = "BatchCheck", testkit.Must(json.Marshal(map[string]any{"requests": some}))
		} else if l.binary {
			kind, body = "proto", testkit.Must(proto.Marshal(testkit.Must(wire.EncodeRequest(some[0]))))
		}
		calls = append(calls, fmt.Appendf(nil, "POST /ward.v1.DecisionService/%s HTTP/1.1\r\nHost: pdp\r\nContent-Type: application/%s\r\nContent-Length: %d\r\n\r\n%s", method, kind, len(body), body))
	}
	return calls
}

func (l load) run(b *testing.B, requests []access.Request, dial func() (net.Conn, error)) {
	l.send(b, b.N, requests, dial)
}

// send makes so many calls, and leaves the benchmark's timer stopped at the time that they took.
func (l load) send(b *testing.B, count int, requests []access.Request, dial func() (net.Conn, error)) {
	calls, start := l.calls(requests), make(chan struct{})
	var sent atomic.Int64
	var clients sync.WaitGroup
	for range l.connections {
		connection := testkit.Must(dial())
		defer connection.Close()
		replies := bufio.NewReader(connection)
		clients.Go(func() {
			<-start
			for n := int(sent.Add(1)); n <= count; n = int(sent.Add(1)) {
				connection.Write(calls[n%len(calls)])
				if err := skipReply(replies); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	b.ReportAllocs()
	b.ResetTimer()
	close(start)
	clients.Wait()
	b.StopTimer()
}

// skipReply costs far less than package http's client would.
func skipReply(from *bufio.Reader) error {
	line, err := from.ReadSlice('\n')
	if !bytes.HasPrefix(line, []byte("HTTP/1.1 200")) {
		return fmt.Errorf("the reply is %q: %v", line, err)
	}
	length := 0
	for ; err == nil && len(line) > 2; line, err = from.ReadSlice('\n') {
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(digits)))
		}
	}
	if length == 0 {
		io.Copy(io.Discard, httputil.NewChunkedReader(from))
		length = len("\r\n")
	}
	_, err = from.Discard(length)
	return err
}
