package api

import (
	"compress/gzip"
	"io"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// sizeLimit bounds a procedure's messages. Connect's own limit bounds memory but
// not work: it reads and inflates an oversized message to its end to measure it.
type sizeLimit struct {
	bytes   int64
	refusal error
}

var (
	requestLimit = sizeLimit{access.MaxRequestBytes, wire.ErrRequestSize}
	batchLimit   = sizeLimit{access.MaxBatchBytes, wire.ErrBatchSize}
)

const (
	grpcPrefixBytes = 5
	// courtesyBytes of an oversized body are read and dropped, because many
	// HTTP/1 clients cannot see a refusal until they have sent everything.
	courtesyBytes = 32 << 20
)

func (l sizeLimit) exceeded() error {
	return wire.RefuseOverLimit(connect.CodeResourceExhausted, l.refusal)
}

// onMessages bounds messages after decompression.
func (l sizeLimit) onMessages() connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithReadMaxBytes(int(l.bytes)),
		connect.WithCompression("gzip",
			func() connect.Decompressor { return &boundedGzip{limit: l} },
			func() connect.Compressor { return newPacker() }))
}

// newPacker favours speed: packing a reply harder would cost more than deciding it.
func newPacker() *gzip.Writer {
	packer, _ := gzip.NewWriterLevel(io.Discard, gzip.BestSpeed) // The level is valid.
	return packer
}

// onBodies bounds messages as they are sent.
func (l sizeLimit) onBodies(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := l.bound(r)
		if err != nil {
			writeError(w, r, err)
			return
		}
		next.ServeHTTP(w, withBody(r, body))
	})
}

// bound returns a request's body, or refuses the length that it declares.
func (l sizeLimit) bound(r *http.Request) (io.Reader, error) {
	allowed := l.bytes
	if strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "application/grpc") {
		allowed += grpcPrefixBytes
	}
	body := &boundedReader{from: r.Body, left: allowed, limit: l}
	if r.ProtoMajor == 1 {
		body.courtesy = courtesyBytes
	}
	if r.ContentLength <= allowed {
		return body, nil
	}
	if r.ContentLength <= body.courtesy && r.Header.Get("Expect") == "" {
		body.drain()
	}
	return nil, l.exceeded()
}

// withBody makes a copy, because net/http looks at the original's body to learn
// whether it was read to its end.
func withBody(r *http.Request, body io.Reader) *http.Request {
	changed := *r
	changed.Body = struct {
		io.Reader
		io.Closer
	}{body, r.Body}
	return &changed
}

type boundedReader struct {
	from  io.Reader
	left  int64
	limit sizeLimit
	// courtesy is how much more to drop once the limit is passed.
	courtesy int64
}

func (b *boundedReader) drain() {
	_, _ = io.CopyN(io.Discard, b.from, b.courtesy) // The refusal is the same if this fails.
}

func (b *boundedReader) Read(into []byte) (int, error) {
	if b.left < 0 {
		return 0, b.limit.exceeded()
	}
	n, err := b.from.Read(into[:min(int64(len(into)), b.left+1)])
	if b.left -= int64(n); b.left < 0 {
		b.drain()
		return n - 1, b.limit.exceeded()
	}
	return n, err
}

type boundedGzip struct {
	boundedReader
	limit sizeLimit
	gzip  gzip.Reader
}

func (b *boundedGzip) Reset(from io.Reader) error {
	b.boundedReader = boundedReader{from: &b.gzip, left: b.limit.bytes, limit: b.limit}
	return b.gzip.Reset(from)
}

func (b *boundedGzip) Close() error { return b.gzip.Close() }
