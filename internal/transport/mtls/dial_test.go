package mtls

import (
	"net/http"
	"testing"
)

// Go never proxies a loopback address, so only the setting can show this.
func TestTransportHasNoProxy(t *testing.T) {
	if NewClient(nil).Transport.(boundedReplies).closableTransport.(*http.Transport).Proxy != nil {
		t.Error("the transport has a proxy")
	}
}

func TestPlaintextChecksTheResolvedAddress(t *testing.T) {
	if onlyLoopback("tcp", "192.0.2.1:1", nil) == nil || onlyLoopback("tcp", "[::1]:1", nil) != nil {
		t.Error("the check does not tell loopback from other addresses")
	}
}
