package api

import (
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pdp/internal/quickwire"
)

// answerDirectly answers a usual Check or BatchCheck in the Connect protocol, as
// Connect's handler would but with a fraction of its work. For any other request, a
// faulty one above all, it does nothing and returns false.
func (s *Server) answerDirectly(w *reply, r *http.Request, c call, body []byte) bool {
	form, timeout, ok := usualCall(r)
	if !ok {
		return false
	}
	form.Batch = c.limit == batchLimit
	asked, ok := form.Read(body)
	if !ok {
		return false
	}
	ctx := r.Context()
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}

	header := w.Header()
	header["Accept-Encoding"] = onlyGzip
	buffer := replyBuffers.Get().(*[compressAbove]byte)
	defer replyBuffers.Put(buffer)
	message, err := s.replyTo(ctx, r.URL.Path, c.name, form, asked, len(body), buffer[:0])
	if err != nil {
		writeError(w, r, withCode(err))
		return true
	}
	header["Content-Type"] = r.Header["Content-Type"]
	// Only the caller's going away can fail these writes.
	if len(message) < compressAbove || !acceptsGzip(r) {
		_, _ = w.Write(message)
		return true
	}
	header["Content-Encoding"] = onlyGzip
	packer := packers.Get().(*gzip.Writer)
	defer packers.Put(packer)
	packer.Reset(w)
	_, _ = packer.Write(message)
	_ = packer.Close()
	packer.Reset(io.Discard)
	return true
}

var (
	onlyGzip     = []string{"gzip"}
	replyBuffers = sync.Pool{New: func() any { return new([compressAbove]byte) }}
	packers      = sync.Pool{New: func() any { return newPacker() }}
)

// usualCall reads the headers that Connect would. A timeout of 0 is none.
func usualCall(r *http.Request) (form quickwire.Form, timeout time.Duration, ok bool) {
	kind, version := r.Header["Content-Type"], r.Header["Connect-Protocol-Version"]
	if r.Method != http.MethodPost || r.URL.RawPath != "" || len(kind) != 1 || r.Header["Content-Encoding"] != nil || len(version) > 0 && version[0] != "1" {
		return form, 0, false
	}
	if given := r.Header["Connect-Timeout-Ms"]; len(given) > 0 {
		milliseconds, err := strconv.ParseUint(given[0], 10, 32)
		if timeout = time.Duration(milliseconds) * time.Millisecond; err != nil || timeout == 0 || len(given[0]) > 10 {
			return form, 0, false
		}
	}
	form.Binary = kind[0] == "application/proto"
	return form, timeout, form.Binary || kind[0] == "application/json" || kind[0] == "application/json; charset=utf-8"
}

func acceptsGzip(r *http.Request) bool {
	return slices.Contains(strings.FieldsFunc(r.Header.Get("Accept-Encoding"), func(c rune) bool { return c == ',' || c == ' ' }), "gzip")
}

func (s *Server) replyTo(ctx context.Context, procedure, api string, form quickwire.Form, asked quickwire.Asked, size int, out []byte) (_ []byte, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = s.internal(panicked(procedure, value))
		}
	}()
	if ctx, err = s.withVia(ctx, asked.Via, asked.Proof); err != nil {
		return nil, err
	}
	origin := s.origin(ctx, api)
	origin.Bytes = size
	decisions, err := s.decide(ctx, origin, asked.Requests)
	if err != nil {
		return nil, err
	}
	if out, err = form.AppendReply(out, decisions); err != nil {
		return nil, s.internal(err)
	}
	return out, nil
}

// withCode gives a context's error its code, as Connect's handler does.
func withCode(err error) error {
	switch _, coded := errors.AsType[*connect.Error](err); {
	case coded:
	case errors.Is(err, context.Canceled):
		return connect.NewError(connect.CodeCanceled, err)
	case errors.Is(err, context.DeadlineExceeded):
		return connect.NewError(connect.CodeDeadlineExceeded, err)
	}
	return err
}
