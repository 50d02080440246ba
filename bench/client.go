package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

// call is a whole HTTP/1.1 request, and what tells whether a reply's body is the right one.
type call struct {
	request []byte
	right   func(body []byte) bool
}

func post(path, contentType string, body []byte, right func([]byte) bool) call {
	const head = "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s"
	return call{fmt.Appendf(nil, head, path, contentType, len(body), body), right}
}

// traffic is the load on one server: each connection sends a call when it has the last one's reply.
type traffic struct {
	address     string
	tls         *tls.Config
	connections int
	calls       []call
}

// burst is what one turn of traffic measured.
type burst struct {
	// answered includes the call that opens each connection, which is not timed.
	answered  int
	perSecond float64
	p50, p99  time.Duration
}

func (t traffic) run(length time.Duration) (result burst, err error) {
	conns, deadline := make([]connection, t.connections), time.Now().Add(length+2*time.Minute)
	each := func(do func(i int, c *connection) error) error {
		var group errgroup.Group
		for i := range conns {
			group.Go(func() error { return do(i, &conns[i]) })
		}
		return group.Wait()
	}
	defer func() {
		for _, c := range conns {
			if c.Conn != nil {
				c.Close()
			}
		}
	}()
	if err := each(func(i int, c *connection) error {
		if err := c.open(t, deadline); err != nil {
			return err
		}
		return c.exchange(t.calls[i%len(t.calls)])
	}); err != nil {
		return result, err
	}

	began, latencies := time.Now(), make([][]time.Duration, len(conns))
	if err := each(func(i int, c *connection) error {
		for next, sent := i*len(t.calls)/len(conns), time.Since(began); ; next++ {
			if err := c.exchange(t.calls[next%len(t.calls)]); err != nil {
				return err
			}
			now := time.Since(began)
			latencies[i] = append(latencies[i], now-sent)
			sent = now
			if now >= length {
				return nil
			}
		}
	}); err != nil {
		return result, err
	}
	took, all := time.Since(began), slices.Concat(latencies...)
	slices.Sort(all)
	return burst{len(all) + len(conns), float64(len(all)) / took.Seconds(), all[len(all)/2], all[len(all)*99/100]}, nil
}

// connection speaks just enough HTTP/1.1, with no allocation, to leave the cores to the server.
type connection struct {
	net.Conn
	in   *bufio.Reader
	body []byte
}

func (c *connection) open(t traffic, deadline time.Time) (err error) {
	if c.Conn, err = net.DialTimeout("tcp", t.address, time.Until(deadline)); err != nil {
		return err
	}
	if t.tls != nil {
		c.Conn = tls.Client(c.Conn, t.tls)
	}
	c.in = bufio.NewReader(c.Conn)
	return c.SetDeadline(deadline)
}

func (c *connection) exchange(call call) error {
	if _, err := c.Write(call.request); err != nil {
		return err
	}
	ok, err := c.readReply()
	if err == nil && (!ok || !call.right(c.body)) {
		err = fmt.Errorf("the wrong reply %.500q to %.1000q", c.body, call.request)
	}
	return err
}

// readReply leaves the body in c.body, and reports whether the status was 200.
func (c *connection) readReply() (ok bool, err error) {
	c.body = c.body[:0]
	line, err := c.in.ReadSlice('\n')
	ok = bytes.HasPrefix(line, []byte("HTTP/1.1 200 "))
	var length []byte
	for digits := [20]byte{}; err == nil && len(line) > 2; {
		line, err = c.in.ReadSlice('\n')
		if value, found := bytes.CutPrefix(line, []byte("Content-Length: ")); found {
			length = append(digits[:0], value...)
		}
	}
	if err == nil && length != nil {
		_, err = c.readBody(length, 10)
		return ok, err
	}
	for chunk := 1; err == nil && chunk > 0; {
		if line, err = c.in.ReadSlice('\n'); err == nil {
			chunk, err = c.readBody(line, 16)
		}
		if err == nil {
			_, err = c.in.Discard(len("\r\n"))
		}
	}
	return ok, err
}

func (c *connection) readBody(length []byte, base int) (int, error) {
	n, err := strconv.ParseUint(string(bytes.TrimSpace(length)), base, 24)
	if err != nil {
		return 0, err
	}
	from := len(c.body)
	c.body = slices.Grow(c.body, int(n))[:from+int(n)]
	return io.ReadFull(c.in, c.body[from:])
}
