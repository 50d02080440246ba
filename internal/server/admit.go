package server

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/metrics"
)

const (
	// DefaultMaxInFlight is the limit on requests in flight, unless one is configured.
	DefaultMaxInFlight = 1024
	reservedPlaces     = 64
	maxStreams         = 1024
	// maxBodyBytes is shared by all bodies, beyond the first smallBytes of each.
	maxBodyBytes = 64 << 20
	slowAfter    = 2 * time.Second
)

var refusals = map[metrics.Refusal]error{
	metrics.TooMany: errors.New("the PDP is at its limit of requests in flight; try again"),
	metrics.TooMuch: errors.New("the PDP is at its limit of bytes in flight; try again"),
	metrics.TooSlow: errors.New("the request was sent too slowly while the PDP was busy; try again"),
}

// longAgo is a deadline that interrupts a read or a write.
var longAgo = time.Unix(1, 0)

// capacity is what one class of calls may use.
type capacity struct {
	gate  gate
	lanes lanes
}

func newCapacity(places int) *capacity {
	return &capacity{gate{maxPlaces: places, maxBytes: maxBodyBytes, slowAfter: slowAfter}, newLanes()}
}

// admit reads a whole body before it passes the request on, so that it can be weighed,
// and so that a slow client never holds memory that others are waiting for.
func (s *Server) admit(w *reply, r *http.Request, c call, next http.Handler) {
	place := c.capacity.gate.enter()
	if place == nil {
		discardBody(w, r)
		s.refuseBusy(w, r, metrics.TooMany)
		return
	}
	defer place.leave()
	control := http.NewResponseController(w)

	place.awaitClient(func() { _ = control.SetReadDeadline(longAgo) })
	body, err := receive(r, c.limit, place)
	if !place.resume() {
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close")
		}
		s.refuseBusy(w, r, metrics.TooSlow)
		return
	} else if err == errNoRoom {
		place.leave()
		discardBody(w, r)
		s.refuseBusy(w, r, metrics.TooMuch)
		return
	}

	weight := decodedBytes(body, c.limit.bytes)
	if weight > c.limit.bytes {
		weight, err = 0, c.limit.exceeded()
	}
	leaveLane := c.capacity.lanes.enter(r.Context(), max(weight, c.leastWeight))
	if leaveLane == nil {
		s.refuseBusy(w, r, metrics.TooMuch)
		return
	}
	leaveLane = sync.OnceFunc(leaveLane)
	defer leaveLane()
	w.onStart = func() {
		leaveLane()
		place.awaitClient(func() { _ = control.SetWriteDeadline(longAgo) })
	}

	// The handler words a failure to read, in its own protocol.
	var replay io.Reader = bytes.NewReader(body)
	if err != nil {
		replay = failingReader{err}
	}
	next.ServeHTTP(w, withBody(r, replay))
}

var errNoRoom = errors.New("no room")

func receive(r *http.Request, limit sizeLimit, place *place) ([]byte, error) {
	bounded, err := limit.bound(r)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(&heldReader{from: bounded, place: place, free: smallBytes})
	if err != nil {
		return nil, err
	}
	return body, nil
}

// heldReader counts bytes as they arrive: a length that is only declared costs nothing.
type heldReader struct {
	from  io.Reader
	place *place
	free  int
}

func (h *heldReader) Read(into []byte) (int, error) {
	n, err := h.from.Read(into)
	excess := n - h.free
	if h.free = max(-excess, 0); excess > 0 && !h.place.hold(excess) {
		return 0, errNoRoom
	}
	return n, err
}

type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

// discardBody is the courtesy of size.go, but brief, since the client has no place.
func discardBody(w *reply, r *http.Request) {
	if r.ProtoMajor != 1 || r.ContentLength == 0 || r.Header.Get("Expect") != "" {
		return
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	if _, err := io.CopyN(io.Discard, r.Body, courtesyBytes); err != io.EOF {
		w.Header().Set("Connection", "close")
	}
}

func (s *Server) refuseBusy(w *reply, r *http.Request, cause metrics.Refusal) {
	w.Header().Set("Retry-After", "1")
	s.refuse(w, r, cause, connect.NewError(connect.CodeUnavailable, refusals[cause]))
}
