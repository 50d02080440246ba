package api

import (
	"container/list"
	"sync"
	"time"
)

// gate bounds the requests in flight, and the bytes of their bodies. When it is
// full, a client that keeps the server waiting loses its place to a newcomer.
type gate struct {
	maxPlaces, maxBytes int
	// slowAfter is how long a client may take to send a request, or to read a reply,
	// before it can lose its place.
	slowAfter time.Duration

	mu            sync.Mutex
	places, bytes int
	// waiting holds each *place that waits for its client, the longest first.
	waiting list.List
}

// place is one request's share of a gate. Its fields are guarded by the gate's lock.
type place struct {
	gate  *gate
	bytes int
	gone  bool

	entry  *list.Element
	since  time.Time
	client client
}

// client is what a place waits for.
type client interface {
	// cutOff ends the wait.
	cutOff()
}

// enter returns nil if the gate is full.
func (g *gate) enter() *place {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.places >= g.maxPlaces && !g.evict(0) {
		return nil
	}
	g.places++
	return &place{gate: g}
}

func (g *gate) inFlight() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.places
}

// evict cuts off the slowest client that holds at least so many bytes, if one is slow.
func (g *gate) evict(bytes int) bool {
	for entry := g.waiting.Front(); entry != nil; entry = entry.Next() {
		p := entry.Value.(*place)
		if time.Since(p.since) < g.slowAfter {
			break
		}
		if p.bytes >= bytes {
			// Under the lock, so that its handler cannot have returned.
			p.client.cutOff()
			p.vacate()
			return true
		}
	}
	return false
}

// hold reports whether there is room for more bytes.
func (p *place) hold(bytes int) bool {
	g := p.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	for !p.gone && g.bytes+bytes > g.maxBytes {
		if !g.evict(1) {
			return false
		}
	}
	if !p.gone {
		p.bytes, g.bytes = p.bytes+bytes, g.bytes+bytes
	}
	return !p.gone
}

// awaitClient begins a time in which the place can be lost.
func (p *place) awaitClient(c client) {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	if !p.gone {
		p.since, p.client, p.entry = time.Now(), c, p.gate.waiting.PushBack(p)
	}
}

// resume ends that time, and reports whether the place was kept.
func (p *place) resume() bool {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	p.stopWaiting()
	return !p.gone
}

func (p *place) leave() {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	p.vacate()
}

func (p *place) stopWaiting() {
	if p.entry != nil {
		p.gate.waiting.Remove(p.entry)
		p.entry = nil
	}
}

func (p *place) vacate() {
	p.stopWaiting()
	if !p.gone {
		p.gone = true
		p.gate.places--
		p.gate.bytes -= p.bytes
	}
}
