//go:build unix

package interop

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// accept serves each connection to a new loopback address, until the test ends.
func accept(t *testing.T, serve func(net.Conn)) string {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}

// relay is one address behind which a test can put one server after another.
type relay struct {
	address string
	mu      sync.Mutex
	target  string
	open    []net.Conn
}

func newRelay(t *testing.T, target string) *relay {
	r := &relay{target: target}
	r.address = accept(t, func(near net.Conn) {
		r.mu.Lock()
		target := r.target
		r.open = append(r.open, near)
		r.mu.Unlock()
		far, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		go func() { io.Copy(far, near); far.Close() }()
		io.Copy(near, far)
	})
	return r
}

// switchTo ends the connections that are open, as a server that stops would.
func (r *relay) switchTo(target string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.open {
		conn.Close()
	}
	r.target, r.open = target, nil
}

func (r *relay) connections() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.open)
}

// standIn is a server that takes the PDP's place. It lets sessions be resumed.
type standIn struct {
	address string
	// reached counts its connections and ended those that are over. heard counts the requests of which any byte came.
	reached, ended, heard atomic.Int32
}

func newStandIn(t *testing.T, certificate tls.Certificate, answer func(io.Writer) (keepOpen bool)) *standIn {
	s, config := new(standIn), &tls.Config{Certificates: []tls.Certificate{certificate}}
	s.address = accept(t, func(plain net.Conn) {
		s.reached.Add(1)
		defer s.ended.Add(1)
		conn := tls.Server(plain, config)
		for requests := bufio.NewReader(conn); ; {
			if _, err := requests.Peek(1); err != nil {
				return
			}
			s.heard.Add(1)
			request, err := http.ReadRequest(requests)
			if err != nil {
				return
			}
			io.Copy(io.Discard, request.Body)
			if !answer(conn) {
				return
			}
		}
	})
	return s
}

func answering(status int, body string) func(io.Writer) bool {
	return func(w io.Writer) bool {
		fmt.Fprintf(w, "HTTP/1.1 %d X\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", status, len(body), body)
		return true
	}
}
