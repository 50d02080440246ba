// Package workloadapitest serves the SPIFFE Workload API for a test, over gRPC on a socket.
package workloadapitest

import (
	"crypto/x509"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Server offers every caller the same identities.
type Server struct {
	workload.UnimplementedSpiffeWorkloadAPIServer
	// Socket is its path, and Address the same as a URL.
	Socket, Address string

	grpc    *grpc.Server
	mu      sync.Mutex
	offer   *workload.X509SVIDResponse
	changed chan struct{}
}

// ShortFolder returns a folder whose path leaves room for a socket's name.
func ShortFolder(t testing.TB) string {
	dir := testkit.Must(os.MkdirTemp("", "ward"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// Start serves until the test ends. At first it has no identity to offer.
func Start(t testing.TB) *Server {
	socket := filepath.Join(ShortFolder(t), "api.sock")
	s := &Server{Socket: socket, Address: "unix://" + socket, changed: make(chan struct{})}
	s.Up()
	t.Cleanup(s.Down)
	return s
}

// Up starts it again after Down.
func (s *Server) Up() {
	s.grpc = grpc.NewServer()
	workload.RegisterSpiffeWorkloadAPIServer(s.grpc, s)
	go s.grpc.Serve(testkit.Must(net.Listen("unix", s.Socket)))
}

// Down drops its connections and its socket.
func (s *Server) Down() { s.grpc.Stop() }

// Offer replaces what callers get. The first bundle is their own, and the rest are federated.
func (s *Server) Offer(svids []*x509svid.SVID, bundles ...*x509bundle.Bundle) {
	offer := &workload.X509SVIDResponse{FederatedBundles: map[string][]byte{}}
	for _, svid := range svids {
		offer.Svids = append(offer.Svids, &workload.X509SVID{
			SpiffeId: svid.ID.String(), X509Svid: joined(svid.Certificates),
			X509SvidKey: testkit.Must(x509.MarshalPKCS8PrivateKey(svid.PrivateKey)), Bundle: joined(bundles[0].X509Authorities()),
		})
	}
	for _, bundle := range bundles[min(1, len(bundles)):] {
		offer.FederatedBundles[bundle.TrustDomain().IDString()] = joined(bundle.X509Authorities())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.offer, s.changed = offer, make(chan struct{})
}

func joined(certificates []*x509.Certificate) (der []byte) {
	for _, certificate := range certificates {
		der = append(der, certificate.Raw...)
	}
	return der
}

// FetchX509SVID streams each offer.
func (s *Server) FetchX509SVID(_ *workload.X509SVIDRequest, stream grpc.ServerStreamingServer[workload.X509SVIDResponse]) error {
	if !slices.Contains(metadata.ValueFromIncomingContext(stream.Context(), "workload.spiffe.io"), "true") {
		return status.Error(codes.InvalidArgument, "the security header is missing")
	}
	for {
		s.mu.Lock()
		offer, changed := s.offer, s.changed
		s.mu.Unlock()
		if len(offer.GetSvids()) == 0 {
			return status.Error(codes.PermissionDenied, "no identity issued")
		}
		if err := stream.Send(offer); err != nil {
			return err
		}
		select {
		case <-changed:
		case <-stream.Context().Done():
			return nil
		}
	}
}
