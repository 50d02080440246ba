package api

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"time"

	"connectrpc.com/connect"
)

const (
	// DefaultMaxInFlight is the limit on requests in flight, unless one is configured.
	DefaultMaxInFlight = 1024
	reservedPlaces     = 64
	maxStreams         = 1024
	// maxBodyBytes is shared by all bodies, beyond the first smallBytes of each.
	maxBodyBytes = 64 << 20
	// trustedLength is how much is set aside for a body before it has arrived. It is
	// below every limit.
	trustedLength = 8 << 10
	slowAfter     = 2 * time.Second
)

var refusals = map[refusalCause]error{
	refusedTooMany: errors.New("the PDP is at its limit of requests in flight; try again"),
	refusedTooMuch: errors.New("the PDP is at its limit of bytes in flight; try again"),
	refusedTooSlow: errors.New("the request was sent too slowly while the PDP was busy; try again"),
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
		s.refuseBusy(w, r, refusedTooMany)
		return
	}
	defer place.leave()

	place.awaitClient((*slowSender)(w))
	body, err := receive(r, c.limit, place)
	if !place.resume() {
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close")
		}
		s.refuseBusy(w, r, refusedTooSlow)
		return
	}
	if err == errNoRoom {
		place.leave()
		discardBody(w, r)
		s.refuseBusy(w, r, refusedTooMuch)
		return
	}

	weight := decodedBytes(body, c.limit.bytes)
	if weight > c.limit.bytes {
		weight, err = 0, c.limit.exceeded()
	}
	if w.turn = c.capacity.lanes.enter(r.Context(), max(weight, c.leastWeight)); w.turn == (turn{}) {
		s.refuseBusy(w, r, refusedTooMuch)
		return
	}
	defer w.turn.end()
	w.place = place
	if err == nil && c.direct && s.answerDirectly(w, r, c, body) {
		return
	}

	// The handler words a failure to read, in its own protocol.
	var replay io.Reader = bytes.NewReader(body)
	if err != nil {
		replay = failingReader{err}
	}
	next.ServeHTTP(w, withBody(r, replay))
}

// slowSender and slowReader are the two ways in which a client can keep a server waiting.
type (
	slowSender reply
	slowReader reply
)

func (c *slowSender) cutOff() {
	_ = http.NewResponseController(c.ResponseWriter).SetReadDeadline(longAgo)
}
func (c *slowReader) cutOff() {
	_ = http.NewResponseController(c.ResponseWriter).SetWriteDeadline(longAgo)
}

var errNoRoom = errors.New("no room")

func receive(r *http.Request, limit sizeLimit, place *place) ([]byte, error) {
	if r.ProtoMajor == 1 && r.ContentLength > 0 && r.ContentLength <= trustedLength {
		// Package http ends the body at that length, or else fails.
		body := make([]byte, r.ContentLength)
		if _, err := io.ReadFull(r.Body, body); err != nil {
			return nil, err
		}
		return body, nil
	}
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
	h.free = max(-excess, 0)
	if excess > 0 && !h.place.hold(excess) {
		return 0, errNoRoom
	}
	return n, err
}

type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

// discardBody reads and drops a body for up to a second, so that an HTTP/1 client sees the refusal.
func discardBody(w *reply, r *http.Request) {
	if r.ProtoMajor != 1 || r.ContentLength == 0 || r.Header.Get("Expect") != "" {
		return
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	if _, err := io.CopyN(io.Discard, r.Body, courtesyBytes); err != io.EOF {
		w.Header().Set("Connection", "close")
	}
}

func (s *Server) refuseBusy(w *reply, r *http.Request, cause refusalCause) {
	w.Header().Set("Retry-After", "1")
	s.refuse(w, r, cause, connect.NewError(connect.CodeUnavailable, refusals[cause]))
}
