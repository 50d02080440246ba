package pep

import (
	"bufio"
	"context"
	"maps"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// serveGated runs a handler that must get its own permit before it answers with
// anything but an error.
func serveGated(w http.ResponseWriter, r *http.Request, next http.Handler, report func(*Refusal)) *Refusal {
	ctx, permitted := watchPermits(context.WithValue(r.Context(), reportKey{}, report))
	gated := &gate{controls: controlsOf(w), out: w, header: w.Header().Clone(), permitted: permitted}
	next.ServeHTTP(gated, r.WithContext(ctx))
	gated.WriteHeader(http.StatusOK)
	if !gated.refused {
		maps.Copy(w.Header(), gated.header) // Trailers are set last.
		return nil
	}
	return denied(errNeverAsked)
}

// controls are the parts of [http.ResponseController] that send nothing, and so need no permit.
type controls interface {
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
	EnableFullDuplex() error
}

func controlsOf(w http.ResponseWriter) controls { return http.NewResponseController(w) }

// gate has no Unwrap, so nothing can get round it.
type gate struct {
	controls
	out       http.ResponseWriter
	header    http.Header
	permitted *atomic.Bool

	answered, refused bool
}

func (g *gate) Header() http.Header { return g.header }

func (g *gate) WriteHeader(status int) {
	interim := status < http.StatusOK && status != http.StatusSwitchingProtocols
	permitted := g.permitted.Load()
	if g.answered || interim && !permitted {
		return
	}
	g.answered = !interim
	g.refused = status < http.StatusBadRequest && !permitted
	if !g.refused {
		clear(g.out.Header())
		maps.Copy(g.out.Header(), g.header)
		g.out.WriteHeader(status)
	}
}

func (g *gate) Write(data []byte) (int, error) {
	g.WriteHeader(http.StatusOK)
	if g.refused {
		return 0, denied(errNeverAsked)
	}
	return g.out.Write(data)
}

func (g *gate) Flush() { _ = g.FlushError() } // A failure shows in the next Write.

func (g *gate) FlushError() error {
	g.WriteHeader(http.StatusOK)
	if g.refused {
		return denied(errNeverAsked)
	}
	return http.NewResponseController(g.out).Flush()
}

// Hijack hands over the connection, as for a WebSocket, only after a permit.
func (g *gate) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if g.refused || !g.permitted.Load() {
		return nil, nil, denied(errNeverAsked)
	}
	conn, buffered, err := http.NewResponseController(g.out).Hijack()
	g.answered = g.answered || err == nil
	return conn, buffered, err
}

type reportKey struct{}

// noteRefusal has the middleware, if there is one, log what a handler was refused.
func noteRefusal(ctx context.Context, refusal *Refusal) error {
	if report, ok := ctx.Value(reportKey{}).(func(*Refusal)); ok {
		report(refusal)
	}
	return refusal
}
