package pep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	defaultTimeout = 5 * time.Second
	defaultRetries = 2
)

// Client asks a site's PDP. It is safe for concurrent use, and keeps its
// connections open, so make one and share it.
//
// A client reports decisions and leaves their obligations to its caller. To
// enforce them, give it to [New].
type Client struct {
	settings clientSettings
	http     *http.Client
	replicas replicas
}

// ClientOption configures [NewClient].
type ClientOption func(*clientSettings)

type clientSettings struct {
	source     identity.Source
	plaintext  bool
	timeout    time.Duration
	retries    int
	addresses  []string
	instrument func(http.RoundTripper) http.RoundTripper
}

// WithIdentity makes the client use mutual TLS, and accept as its server only
// spiffe://DOMAIN/pdp of the identity's own trust domain. There is no default:
// give this or [WithPlaintext].
func WithIdentity(source identity.Source) ClientOption {
	return func(s *clientSettings) { s.source = source }
}

// WithPlaintext makes the client use no TLS, to try things out against "ward
// serve --plaintext". The address must be loopback. It is off by default.
func WithPlaintext() ClientOption {
	return func(s *clientSettings) { s.plaintext = true }
}

// WithTimeout bounds each call, retries included. The default is 5 seconds. A
// context's earlier deadline still holds.
func WithTimeout(timeout time.Duration) ClientOption {
	return func(s *clientSettings) { s.timeout = timeout }
}

// WithRetries sets how often a call is repeated at each replica that cannot be
// reached or answers "unavailable". The default is 2. The first pause is at most
// 50 ms, and that bound doubles each time, up to a second.
func WithRetries(retries int) ClientOption {
	return func(s *clientSettings) { s.retries = retries }
}

// WithReplicas adds the addresses of more PDPs of the same site. By default there
// are none.
//
// A call goes to the first address that is well, [NewClient]'s before these. The
// next is asked as soon as that one fails, or has been silent for a second or for
// its share of the timeout, and the first answer counts. A replica that has failed
// is put last. One call tries it first again after half a second, and then at
// longer intervals of up to 8 seconds.
func WithReplicas(addresses ...string) ClientOption {
	return func(s *clientSettings) { s.addresses = append(s.addresses, addresses...) }
}

// NewClient returns a client for the PDP at HOST:PORT, or at a URL with no path.
// It connects on first use.
func NewClient(address string, options ...ClientOption) (*Client, error) {
	settings := clientSettings{timeout: defaultTimeout, retries: defaultRetries, addresses: []string{address}}
	for _, apply := range options {
		apply(&settings)
	}
	switch {
	case settings.plaintext == (settings.source != nil):
		return nil, errors.New("a PDP client needs exactly one of WithIdentity and WithPlaintext")
	case settings.timeout <= 0:
		return nil, fmt.Errorf("a PDP client's timeout must be positive, not %v", settings.timeout)
	case settings.retries < 0:
		return nil, fmt.Errorf("a PDP client cannot retry %d times", settings.retries)
	}
	client := &Client{settings: settings, http: mtls.NewClient(settings.source)}
	over, bounded := settings.instrumented(client.http), mtls.BoundedReplies()
	for _, address := range settings.addresses {
		url, err := mtls.BaseURL(address, settings.plaintext)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(client.replicas.all, func(r *replica) bool { return r.url == url }) {
			client.replicas.all = append(client.replicas.all, &replica{
				url:       url,
				decisions: wardv1connect.NewDecisionServiceClient(over, url, bounded),
				filters:   wardv1connect.NewFilterClient(over, url, bounded),
				resources: wardv1connect.NewResourceServiceClient(over, url, bounded),
				admin:     wardv1connect.NewAdminServiceClient(over, url, bounded),
				users:     wardv1connect.NewUserServiceClient(over, url, bounded),
			})
		}
	}
	return client, nil
}

// Check asks for one decision. A denial is a decision, not an error. An error is
// a [*Refusal]: [ErrDenied] if the request is malformed, and otherwise [ErrUnavailable],
// with [ErrOverLimit] if it is too large. With an error comes the zero decision, which denies.
func (c *Client) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	message, err := wire.EncodeRequest(request)
	if err != nil {
		return access.Decision{}, unfit(err)
	}
	message.Via, message.Proof = principalOf(ctx).via(message.Subject)
	return call(ctx, c, func(ctx context.Context, r *replica) (access.Decision, error) {
		reply, err := r.decisions.Check(ctx, message)
		if err != nil {
			return access.Decision{}, err
		}
		return wire.DecodeDecision(reply.GetDecision())
	})
}

// BatchCheck asks for up to [access.MaxBatchRequests] decisions, made at one
// instant under one policy. It returns all of them, in order, or an error as
// [Client.Check] does.
func (c *Client) BatchCheck(ctx context.Context, requests []access.Request) ([]access.Decision, error) {
	message, err := wire.EncodeBatch(requests)
	if err != nil {
		return nil, unfit(err)
	}
	for _, request := range message.Requests {
		message.Via, message.Proof = principalOf(ctx).via(request.Subject)
	}
	return call(ctx, c, func(ctx context.Context, r *replica) ([]access.Decision, error) {
		reply, err := r.decisions.BatchCheck(ctx, message)
		if err != nil {
			return nil, err
		}
		if len(reply.GetDecisions()) != len(requests) {
			return nil, fmt.Errorf("the reply has %d decisions for %d requests", len(reply.GetDecisions()), len(requests))
		}
		decisions := make([]access.Decision, len(requests))
		for i, answer := range reply.GetDecisions() {
			if decisions[i], err = wire.DecodeDecision(answer); err != nil {
				return nil, fmt.Errorf("decisions[%d]: %w", i, err)
			}
		}
		return decisions, nil
	})
}

// Close closes the client's idle connections. Calls that are under way finish.
func (c *Client) Close() { c.http.CloseIdleConnections() }
