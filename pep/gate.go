package pep

import (
	"context"
	"maps"
	"net/http"
	"sync/atomic"
)

// serveGated runs a handler that must get its own permit before it answers with
// anything but an error.
func serveGated(w http.ResponseWriter, r *http.Request, next http.Handler, report func(*Refusal)) *Refusal {
	ctx, permitted := watchPermits(context.WithValue(r.Context(), reportKey{}, report))
	gated := &gate{out: w, header: w.Header().Clone(), permitted: permitted}
	next.ServeHTTP(gated, r.WithContext(ctx))
	gated.WriteHeader(http.StatusOK)
	if !gated.refused {
		maps.Copy(w.Header(), gated.header) // Trailers are set last.
		return nil
	}
	return denied(errNeverAsked)
}

// gate has no Hijack or Unwrap, so nothing can get round it.
type gate struct {
	out       http.ResponseWriter
	header    http.Header
	permitted *atomic.Bool

	answered, refused bool
}

func (g *gate) Header() http.Header { return g.header }

func (g *gate) WriteHeader(status int) {
	if g.answered || status < http.StatusOK {
		return
	}
	g.answered = true
	g.refused = status < http.StatusBadRequest && !g.permitted.Load()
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

func (g *gate) Flush() {
	g.WriteHeader(http.StatusOK)
	if !g.refused {
		_ = http.NewResponseController(g.out).Flush() // A failure shows in the next Write.
	}
}

type reportKey struct{}

// noteRefusal has the middleware, if there is one, log what a handler was refused.
func noteRefusal(ctx context.Context, refusal *Refusal) error {
	if report, ok := ctx.Value(reportKey{}).(func(*Refusal)); ok {
		report(refusal)
	}
	return refusal
}
