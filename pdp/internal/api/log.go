package api

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pdp/internal/spans"
)

// observe logs nothing that the caller wrote: no path, no error's text, and of the headers only a trace's id.
func (s *Server) observe(w *reply, r *http.Request, c call, took time.Duration) {
	if w.refusal == "" && c.capacity != nil {
		s.metrics.durations.WithLabelValues(c.name).Observe(took.Seconds())
	}
	if !s.config.Log.Enabled(r.Context(), slog.LevelDebug) {
		return
	}
	facts := []any{"call", c.name, "status", w.status, "seconds", took.Seconds(), "address", r.RemoteAddr}
	if caller, ok := Caller(r.Context()); ok {
		facts = append(facts, "caller", caller.String())
	}
	if id := spans.From(r.Context()).TraceID(); id != "" {
		facts = append(facts, "trace_id", id)
	}
	if w.refusal != "" {
		facts = append(facts, "refused", string(w.refusal))
	}
	s.config.Log.Debug("request", facts...)
}

func (s *Server) recovered(_ context.Context, spec connect.Spec, _ http.Header, value any) error {
	return s.internal(panicked(spec.Procedure, value))
}

// panicked gives only the type of a value that could quote a request.
func panicked(where string, value any) error {
	if _, fromRuntime := value.(runtime.Error); !fromRuntime {
		value = fmt.Sprintf("a value of type %T", value)
	}
	return fmt.Errorf("panic in %s: %v\n%s", where, value, debug.Stack())
}

// internal logs a fault of the server's own, and tells the caller only that.
func (s *Server) internal(err error) error {
	s.config.Log.Error("could not answer", "why", err)
	return connect.NewError(connect.CodeInternal, errors.New("the PDP failed; its log says why"))
}

// httpLog takes package http's complaints.
type httpLog struct{ *slog.Logger }

func (l httpLog) Write(line []byte) (int, error) {
	why := strings.TrimSpace(string(line))
	// What follows is the client's own bytes.
	if before, _, found := strings.Cut(why, "bogus greeting"); found {
		why = before + "it is not HTTP/2"
	}
	l.Warn("a connection failed", "why", why)
	return len(line), nil
}
