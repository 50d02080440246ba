package api

import (
	"net/http"
	"time"

	"connectrpc.com/connect"
)

// reply is a ResponseWriter that notices when it is first used.
type reply struct {
	http.ResponseWriter
	status  int
	refusal refusalCause
	// These are set once the request is admitted. The turn ends when the reply starts,
	// and from then on the place can be lost.
	turn  turn
	place *place
	// endless lifts the reply's deadline when it starts.
	endless bool
}

func (w *reply) start(status int) {
	if w.status != 0 {
		return
	}
	w.status = status
	w.turn.end()
	if w.place != nil {
		w.place.awaitClient((*slowReader)(w))
	}
	if w.endless {
		_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Time{})
	}
}

func (w *reply) WriteHeader(status int) {
	w.start(status)
	w.ResponseWriter.WriteHeader(status)
}

func (w *reply) Write(data []byte) (int, error) {
	w.start(http.StatusOK)
	return w.ResponseWriter.Write(data)
}

func (w *reply) Flush() {
	w.start(http.StatusOK)
	_ = http.NewResponseController(w.ResponseWriter).Flush() // The next write fails too.
}

func (w *reply) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// refuse turns a request away before it reaches its service.
func (s *Server) refuse(w *reply, r *http.Request, cause refusalCause, err *connect.Error) {
	w.refusal = cause
	s.metrics.refusals.WithLabelValues(string(cause)).Inc()
	if !isAuthZEN(r) {
		writeError(w, r, err)
		return
	}
	status := http.StatusServiceUnavailable
	if cause == refusedUnauthenticated {
		status = http.StatusUnauthorized
	}
	echoRequestID(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, err.Message(), status) })).ServeHTTP(w, r)
}

var errorWriter = connect.NewErrorWriter()

// writeError answers in whichever of Connect's protocols the request uses.
func writeError(w http.ResponseWriter, r *http.Request, err error) {
	_ = errorWriter.Write(w, r, err) // Only the caller's going away can fail it.
}
