package api

import (
	"fmt"
	"net"

	"github.com/wardpolicy/ward/internal/transport/mtls"
)

// CheckAddress reports whether [Listen] may try an address, and returns its host.
func CheckAddress(address string, plaintext bool) (host string, err error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || port == "" {
		return "", fmt.Errorf("cannot listen on %q: an address is HOST:PORT, such as 127.0.0.1:8443", address)
	}
	if plaintext && !mtls.IsLoopback(address) {
		return "", fmt.Errorf("plaintext lets anyone ask, so it needs a loopback address such as 127.0.0.1:%s, and %q is not one", port, address)
	}
	return host, nil
}

func listen(address string, plaintext bool) (net.Listener, error) {
	if _, err := CheckAddress(address, plaintext); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w", address, err)
	}
	// A hosts file can point "localhost" anywhere.
	if _, err := CheckAddress(listener.Addr().String(), plaintext); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// addressOf returns "" for nil.
func addressOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return listener.Addr().String()
}
