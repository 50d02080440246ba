package mtls

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// A caller names the agent that it wants as one more protocol in its TLS hello (ALPN, RFC 7301).
// No server selects that protocol, and one that has a port to itself ignores it.
const (
	routePrefix   = "ward/"
	maxRouteBytes = 255
	acceptPause   = 100 * time.Millisecond
)

// Route returns the protocols to offer so that a [Switchboard] connects the caller to the agent
// with a name such as "agent/records". It proves nothing: the caller still verifies who answers.
func Route(name string) []string {
	if len(routePrefix+name) > maxRouteBytes {
		return nil
	}
	return []string{routePrefix + name}
}

// Switchboard lets several TLS servers share one port. It reads only each caller's hello, and holds
// no key, so each server still does its own handshake under its own identity.
type Switchboard struct {
	listener net.Listener

	mu    sync.Mutex
	lines map[string]*line
}

// NewSwitchboard takes over a listener, and connects its callers until [Switchboard.Close].
func NewSwitchboard(listener net.Listener) *Switchboard {
	s := &Switchboard{listener: listener, lines: map[string]*line{}}
	go s.accept()
	return s
}

// Addr returns the shared address.
func (s *Switchboard) Addr() net.Addr { return s.listener.Addr() }

// Close frees the port. Each line is closed by its own server.
func (s *Switchboard) Close() error { return s.listener.Close() }

// Line returns a listener for the callers who ask for a name, in place of any earlier one.
// The name "" gets those who ask for none. A caller who asks for a name with no open line is hung up on.
func (s *Switchboard) Line(name string) net.Listener {
	opened := &line{address: s.Addr(), callers: make(chan net.Conn), closed: make(chan struct{})}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lines[name] = opened
	return opened
}

func (s *Switchboard) accept() {
	for {
		conn, err := s.listener.Accept()
		switch {
		case err == nil:
			go s.connect(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default:
			time.Sleep(acceptPause) // The process may be out of file descriptors for a moment.
		}
	}
}

func (s *Switchboard) connect(conn net.Conn) {
	name, rewound, err := peekRoute(conn)
	s.mu.Lock()
	wanted := s.lines[name]
	s.mu.Unlock()
	if err != nil || wanted == nil {
		conn.Close()
		return
	}
	select {
	case wanted.callers <- rewound:
	case <-wanted.closed:
		conn.Close()
	}
}

var errOnlyPeeking = errors.New("only the hello is wanted")

// peekRoute returns the name that a caller asks for, and the connection with nothing read from it.
// What is no TLS hello asks for "", whose server can then say what is wrong with it.
func peekRoute(conn net.Conn) (name string, rewound net.Conn, err error) {
	if err := conn.SetReadDeadline(time.Now().Add(connectTimeout)); err != nil {
		return "", nil, err
	}
	var seen bytes.Buffer
	note := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		offered := hello.SupportedProtos
		if i := slices.IndexFunc(offered, func(p string) bool { return strings.HasPrefix(p, routePrefix) }); i >= 0 {
			name = strings.TrimPrefix(offered[i], routePrefix)
		}
		return nil, errOnlyPeeking
	}
	err = tls.Server(redirected{conn, io.TeeReader(conn, &seen), io.Discard}, &tls.Config{GetConfigForClient: note}).Handshake()
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		return "", nil, err
	}
	return name, redirected{conn, io.MultiReader(&seen, conn), conn}, conn.SetReadDeadline(time.Time{})
}

// redirected is a connection with another reader and writer.
type redirected struct {
	net.Conn
	reader io.Reader
	writer io.Writer
}

func (r redirected) Read(p []byte) (int, error)  { return r.reader.Read(p) }
func (r redirected) Write(p []byte) (int, error) { return r.writer.Write(p) }

// line is one server's share of the port.
type line struct {
	address net.Addr
	callers chan net.Conn
	closing sync.Once
	closed  chan struct{}
}

func (l *line) Accept() (net.Conn, error) {
	select {
	case conn := <-l.callers:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *line) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (l *line) Addr() net.Addr { return l.address }
