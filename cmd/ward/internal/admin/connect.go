// Package admin lets commands find and call a running server.
package admin

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os/user"
	"regexp"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// Target names a server: by its data folder, or by its address and a way to call it.
type Target struct {
	Data string

	Address string
	// Identity is a folder that "ward identity issue" wrote.
	Identity  string
	Plaintext bool

	// WorkloadAPI is the address that gives an admin's identity. With Data, the default is the server's own.
	WorkloadAPI string
	// WorkloadID picks one, as "admin/NAME" or a whole id, where there are several.
	WorkloadID string
}

// Client calls a server as an admin.
type Client struct {
	HTTP *http.Client
	URL  string

	source identity.Source
}

// Admin returns a client of the server's admin service.
func (c *Client) Admin() wardv1connect.AdminServiceClient {
	return wardv1connect.NewAdminServiceClient(c.HTTP, c.URL, mtls.BoundedReplies())
}

// Close lets go of the server and of the Workload API.
func (c *Client) Close() {
	c.HTTP.CloseIdleConnections()
	release(c.source)
}

func release(source identity.Source) {
	if closer, ok := source.(io.Closer); ok {
		closer.Close()
	}
}

// Connect returns a client of the server.
func Connect(ctx context.Context, target Target) (*Client, error) {
	ways := 0
	for _, given := range []bool{target.Identity != "", target.Plaintext, target.WorkloadAPI != "" || target.WorkloadID != ""} {
		if given {
			ways++
		}
	}
	var source identity.Source
	var err error
	switch {
	case target.Data != "" && target.Address == "" && target.Identity == "" && !target.Plaintext:
		return connectLocally(ctx, target)
	case target.Data != "" || target.Address == "" || ways != 1:
		return nil, errors.New("give --data on the server's machine; or else --server with either --identity or --plaintext or --workload-api")
	case target.Identity != "":
		source, err = identity.Load(target.Identity)
	case !target.Plaintext:
		source, err = target.openWorkload(ctx)
	}
	if err != nil {
		return nil, err
	}
	return NewClient(target.Address, source)
}

func (t Target) openWorkload(ctx context.Context) (identity.Source, error) {
	source, err := workload.Open(ctx, t.WorkloadAPI, cmp.Or(t.WorkloadID, "admin/"))
	if err != nil {
		return nil, fmt.Errorf("cannot get an admin's identity (--workload-id picks one): %w", err)
	}
	return source, nil
}

// NewClient returns a client that calls an address under an identity, or for nil in plaintext.
func NewClient(address string, source identity.Source) (*Client, error) {
	url, err := mtls.BaseURL(address, source == nil)
	if err != nil {
		release(source)
		return nil, err
	}
	client := mtls.NewClient(source)
	client.Timeout = 30 * time.Second
	return &Client{client, url, source}, nil
}

func connectLocally(ctx context.Context, target Target) (*Client, error) {
	server, err := store.ReadAnnouncement(target.Data)
	if err != nil {
		return nil, err
	}
	source, err := localIdentity(ctx, target, server)
	if err != nil {
		return nil, err
	}
	client, err := NewClient(server.Address, source)
	if err != nil {
		return nil, err
	}
	// After a crash the announcement stays, and another server may have the port.
	status, err := client.Admin().GetStatus(ctx, &wardv1.GetStatusRequest{})
	if err == nil && status.GetSite() == server.Site {
		return client, nil
	}
	client.Close()
	if err != nil {
		return nil, fmt.Errorf("the server of the data folder %q does not answer at %s: %w", target.Data, server.Address, err)
	}
	return nil, fmt.Errorf("no server is running on the data folder %q: %s is now site %q's", target.Data, server.Address, status.GetSite())
}

func localIdentity(ctx context.Context, target Target, server store.Announcement) (identity.Source, error) {
	switch note, err := store.ReadWorkloadNote(target.Data); {
	case err != nil:
		return nil, err
	case note != nil:
		target.WorkloadAPI = cmp.Or(target.WorkloadAPI, note.Address)
		return target.openWorkload(ctx)
	case target.WorkloadAPI != "" || target.WorkloadID != "":
		return nil, fmt.Errorf("the server of the data folder %q does not use the Workload API", target.Data)
	case server.Plaintext:
		return nil, nil
	}
	return issueForNow(target.Data, server.Site)
}

var notInAName = regexp.MustCompile(`[^A-Za-z0-9_-]`)

// issueForNow grants nothing new, since whoever can read the data folder can issue
// any identity. The name puts the system's user in the audit log.
func issueForNow(data, site string) (identity.Source, error) {
	authority, err := identity.Open(data, site)
	if err != nil {
		return nil, err
	}
	name := "local"
	if current, err := user.Current(); err == nil {
		name += "-" + notInAName.ReplaceAllString(current.Username, "_")
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// Issue would hold up a rotation for a certificate that dies with this process.
	certificate, err := authority.Sign("admin/"+name, key.Public(), 10*time.Minute)
	if err != nil {
		return nil, err
	}
	id, err := spiffeid.FromURI(certificate.URIs[0])
	if err != nil {
		return nil, err
	}
	svid := &x509svid.SVID{ID: id, Certificates: []*x509.Certificate{certificate}, PrivateKey: key}
	return struct {
		*x509svid.SVID
		*x509bundle.Bundle
	}{svid, authority.Bundle()}, nil
}
