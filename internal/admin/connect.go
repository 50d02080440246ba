package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os/user"
	"regexp"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/dial"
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
}

// Client calls a server as an admin.
type Client struct {
	HTTP *http.Client
	URL  string
}

// Admin returns a client of the server's admin service.
func (c *Client) Admin() wardv1connect.AdminServiceClient {
	return wardv1connect.NewAdminServiceClient(c.HTTP, c.URL, dial.BoundedReplies())
}

// Connect returns a client of the server.
func Connect(ctx context.Context, target Target) (*Client, error) {
	switch {
	case target.Data != "" && target == Target{Data: target.Data}:
		return connectLocally(ctx, target.Data)
	case target.Data != "" || target.Address == "" || target.Plaintext == (target.Identity != ""):
		return nil, errors.New("give --data on the server's machine; or else --server with either --identity or --plaintext")
	case target.Plaintext:
		return newClient(target.Address, nil)
	}
	source, err := identity.Load(target.Identity)
	if err != nil {
		return nil, err
	}
	return newClient(target.Address, source)
}

func newClient(address string, source identity.Source) (*Client, error) {
	url, err := dial.URL(address, source == nil)
	if err != nil {
		return nil, err
	}
	client := dial.Client(source)
	client.Timeout = 30 * time.Second
	return &Client{client, url}, nil
}

func connectLocally(ctx context.Context, data string) (*Client, error) {
	server, err := readAnnouncement(data)
	if err != nil {
		return nil, err
	}
	var source identity.Source
	if !server.Plaintext {
		if source, err = issueForNow(data, server.Site); err != nil {
			return nil, err
		}
	}
	client, err := newClient(server.Address, source)
	if err != nil {
		return nil, err
	}
	// After a crash the announcement stays, and another server may have the port.
	if status, err := client.Admin().GetStatus(ctx, &wardv1.GetStatusRequest{}); err != nil {
		return nil, fmt.Errorf("the server of the data folder %q does not answer at %s: %w", data, server.Address, err)
	} else if status.GetSite() != server.Site {
		return nil, fmt.Errorf("no server is running on the data folder %q: %s is now site %q's", data, server.Address, status.GetSite())
	}
	return client, nil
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
	svid, err := authority.Issue("admin/"+name, 10*time.Minute)
	if err != nil {
		return nil, err
	}
	return struct {
		*x509svid.SVID
		*x509bundle.Bundle
	}{svid, authority.Bundle()}, nil
}
