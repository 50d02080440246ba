package mtls

import (
	"net"
	"net/netip"
	"strings"
)

// IsLoopback reports whether HOST:PORT is on this machine's loopback interface,
// the one place where TLS may be left out. It looks no name up, so the address
// that "localhost" resolves to must be checked as well.
func IsLoopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return false
	}
	ip, err := netip.ParseAddr(host)
	return (err == nil && ip.IsLoopback()) || strings.EqualFold(host, "localhost")
}
