package pep

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Agent returns an HTTP client, fit for Connect, that talks to one agent and no other:
// the one with a name such as "agent/records" at a site, this one included. It keeps its
// connections open, so make one for each agent and share it.
//
// Before each request the PDP is asked whether the agent is still trusted. If it is not,
// or if another answers at the URL, nothing is sent, and the error matches [ErrDenied].
// No redirect is followed.
//
// A request carries the person of its context, with a token for the agent's site. If the
// context has a subject for whom there is no such token, the request is refused: this
// agent's own rights are used only for a context with no subject, as [AsSelf] makes.
func (c *Client) Agent(site, name string) *http.Client {
	return (&agentTransport{client: c, site: site, name: name}).httpClient()
}

// AgentByID is [Client.Agent] for a SPIFFE id.
func (c *Client) AgentByID(id spiffeid.ID) *http.Client {
	return (&agentTransport{client: c, id: id.String()}).httpClient()
}

type agentTransport struct {
	client         *Client
	id, site, name string
	connections
}

func (t *agentTransport) httpClient() *http.Client {
	return &http.Client{Transport: t, CheckRedirect: mtls.NoRedirects}
}

func (t *agentTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	over, prepared, err := t.prepare(r)
	if err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	reply, err := over.RoundTrip(prepared)
	if alert, ok := errors.AsType[*net.OpError](err); ok && alert.Op == "remote error" {
		return nil, denied(fmt.Errorf("%s refused the handshake, so its site may not trust this agent: %w", over.peer, err))
	}
	return reply, err
}

func (t *agentTransport) prepare(r *http.Request) (*pool, *http.Request, error) {
	p := principalOf(r.Context())
	if refusal := p.fillSubject(&p.subject); refusal != nil {
		return nil, nil, refusal
	}
	if r.URL.Scheme != "https" {
		return nil, nil, denied(errors.New("an agent is called at an https URL"))
	}
	if p.known && p.token == "" {
		return nil, nil, denied(errors.New("the context's subject has no token: use Client.ActFor for a person, or AsSelf to call with this agent's own rights"))
	}
	svid, err := t.client.ownSVID()
	if err != nil {
		return nil, nil, err
	}
	question := &wardv1.PrepareCallRequest{Id: t.id, Site: t.site, Name: t.name}
	if p.session {
		question.Session, question.Onward = p.token, slices.Sorted(maps.Keys(p.onward))
	}
	over, answer, err := t.checkedPool(r.Context(), t.client, svid, question)
	if err != nil {
		return nil, nil, err
	}
	r = r.Clone(r.Context())
	return over, r, p.attach(r.Header, answer)
}

// attach gives a request the tokens that the called site may have, and no others.
func (p principal) attach(header http.Header, call *wardv1.PrepareCallResponse) error {
	header.Del(tokenHeader)
	header.Del(onwardHeader)
	token, onward := p.token, url.Values{}
	switch {
	case token == "":
		return nil
	case call.GetOwnSite():
		onward = p.onward
	case p.session:
		token = call.GetToken()
		for site, issued := range call.GetOnward() {
			onward.Set(site, issued)
		}
	default:
		token = p.onward.Get(call.GetSite())
	}
	if token == "" {
		return denied(fmt.Errorf("the request has no token for site %q: an agent at the person's home must name it with ContextWithOnward", call.GetSite()))
	}
	header.Set(tokenHeader, token)
	if len(onward) > 0 {
		header.Set(onwardHeader, onward.Encode())
	}
	return nil
}
