package pep

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/wire"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	defaultTimeout = 5 * time.Second
	defaultRetries = 2
	firstBackoff   = 50 * time.Millisecond
	longestBackoff = time.Second
)

// Client asks a site's PDP. It is safe for concurrent use, and keeps its
// connections open, so make one and share it.
//
// A client reports decisions and leaves their obligations to its caller. To
// enforce them, give it to [New].
type Client struct {
	settings clientSettings
	http     *http.Client
	service  wardv1connect.DecisionServiceClient
}

// ClientOption configures [NewClient].
type ClientOption func(*clientSettings)

type clientSettings struct {
	source    identity.Source
	plaintext bool
	timeout   time.Duration
	retries   int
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

// WithRetries sets how often a call is repeated when the PDP cannot be reached
// or answers "unavailable". The default is 2. The first pause is at most 50 ms,
// and that bound doubles each time, up to a second.
func WithRetries(retries int) ClientOption {
	return func(s *clientSettings) { s.retries = retries }
}

// NewClient returns a client for the PDP at HOST:PORT, or at a URL with no path.
// It connects on first use.
func NewClient(address string, options ...ClientOption) (*Client, error) {
	settings := clientSettings{timeout: defaultTimeout, retries: defaultRetries}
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
	url, err := baseURL(address, settings.plaintext)
	if err != nil {
		return nil, err
	}
	httpClient := newHTTPClient(settings.source)
	service := wardv1connect.NewDecisionServiceClient(httpClient, url,
		connect.WithReadMaxBytes(maxReplyBytes),
		// Connect inflates the whole of an oversized reply just to measure it.
		connect.WithAcceptCompression("gzip", nil, nil))
	return &Client{settings, httpClient, service}, nil
}

// Check asks for one decision. A denial is a decision, not an error. An error is
// a [*Refusal]: [ErrDenied] if the request is unfit to send, and otherwise
// [ErrUnavailable]. With an error comes the zero decision, which denies.
func (c *Client) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	message, err := wire.EncodeRequest(request)
	if err != nil {
		return access.Decision{}, denied(err)
	}
	reply, err := call(ctx, c.settings, c.service.Check, message)
	if err != nil {
		return access.Decision{}, err
	}
	decision, err := wire.DecodeDecision(reply.GetDecision())
	if err != nil {
		return access.Decision{}, unavailable(err)
	}
	return decision, nil
}

// BatchCheck asks for up to [access.MaxBatchRequests] decisions, made at one
// instant under one policy. It returns all of them, in order, or an error as
// [Client.Check] does.
func (c *Client) BatchCheck(ctx context.Context, requests []access.Request) ([]access.Decision, error) {
	message, err := wire.EncodeBatch(requests)
	if err != nil {
		return nil, denied(err)
	}
	reply, err := call(ctx, c.settings, c.service.BatchCheck, message)
	if err != nil {
		return nil, err
	}
	if len(reply.GetDecisions()) != len(requests) {
		return nil, unavailable(fmt.Errorf("the reply has %d decisions for %d requests", len(reply.GetDecisions()), len(requests)))
	}
	decisions := make([]access.Decision, len(requests))
	for i, answer := range reply.GetDecisions() {
		if decisions[i], err = wire.DecodeDecision(answer); err != nil {
			return nil, unavailable(fmt.Errorf("decisions[%d]: %w", i, err))
		}
	}
	return decisions, nil
}

// Close closes the client's idle connections. Calls that are under way finish.
func (c *Client) Close() { c.http.CloseIdleConnections() }

func call[In, Out any](ctx context.Context, settings clientSettings, method func(context.Context, In) (Out, error), message In) (Out, error) {
	ctx, cancel := context.WithTimeout(withoutValues{ctx}, settings.timeout)
	defer cancel()
	for retries, backoff := 0, firstBackoff; ; retries, backoff = retries+1, min(2*backoff, longestBackoff) {
		reply, err := method(ctx, message)
		switch code := connect.CodeOf(err); {
		case err == nil:
			return reply, nil
		case code == connect.CodeInvalidArgument && connect.IsWireError(err):
			return reply, denied(err)
		case code != connect.CodeUnavailable || retries == settings.retries:
			return reply, unavailable(err)
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
			return reply, unavailable(fmt.Errorf("%w, after %w", ctx.Err(), err))
		}
	}
}

// withoutValues keeps a context's deadline and cancellation only. Connect reads
// request headers from a context, and those meant for another service must not
// go to the PDP.
type withoutValues struct{ context.Context }

func (withoutValues) Value(any) any { return nil }
