package gui

import "time"

// SetClock is called before Serve.
func (p *Page) SetClock(now func() time.Time) { p.now = now }

// Address is where the page listens, whatever its URL.
func (p *Page) Address() string { return p.listener.Addr().String() }
