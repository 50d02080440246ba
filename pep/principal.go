package pep

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Peer is another agent, as this site's PDP has verified it.
type Peer struct {
	ID   spiffeid.ID
	Site string
}

// principal is the person or agent that a context acts for. Its maps are never changed.
type principal struct {
	subject access.Subject
	known   bool

	// The rest is set only if the PDP has verified the subject.
	verified bool
	peer     Peer
	// bringer is the agent that presented the subject: the peer, or else this agent itself.
	bringer spiffeid.ID
	// chain is the bringer's certificates.
	chain   [][]byte
	expires time.Time
	token   string
	session bool
	// fromProvider is set if the subject bore a JWT of the OpenID provider's. That is not kept, as it is for no other agent.
	fromProvider bool
	// overridden is set once someone has tried to put another subject in its place.
	overridden bool

	// onward has the sites that a request may be forwarded to. Away from the person's
	// home, each has its token.
	onward url.Values
}

type principalKey struct{}

func principalOf(ctx context.Context) principal {
	p, _ := ctx.Value(principalKey{}).(principal)
	return p
}

func (p principal) into(ctx context.Context) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// ContextWithSubject records who is calling, for a service that authenticates its
// callers itself. A guard puts this subject into every request that has none.
//
// It cannot replace a subject that [Client.Secure] or [Client.ActFor] has verified:
// every access under the resulting context is refused. To mean it, call [AsSelf] first.
func ContextWithSubject(ctx context.Context, subject access.Subject) context.Context {
	p := principalOf(ctx)
	if !p.verified {
		p.subject, p.known = subject, true
	} else if !sameSubject(p.subject, subject) {
		p.overridden = true
	}
	return p.into(ctx)
}

// SubjectFromContext returns the subject that [Client.Secure] or [Client.ActFor]
// verified, or else the one that [ContextWithSubject] recorded.
func SubjectFromContext(ctx context.Context) (access.Subject, bool) {
	p := principalOf(ctx)
	p.subject.Roles, p.subject.Attributes = slices.Clone(p.subject.Roles), maps.Clone(p.subject.Attributes)
	return p.subject, p.known
}

// PeerFromContext returns the agent that sent a request to a server under [Client.Secure].
func PeerFromContext(ctx context.Context) (Peer, bool) {
	peer := principalOf(ctx).peer
	return peer, !peer.ID.IsZero()
}

// AsSelf returns a context that acts for nobody. An agent that is called with it
// judges this one under its own SPIFFE id.
func AsSelf(ctx context.Context) context.Context { return principal{}.into(ctx) }

// ContextWithOnward lets the site that is called forward the person's request to these
// sites, 16 at most. Only at the person's home site has it any effect.
func ContextWithOnward(ctx context.Context, sites ...string) context.Context {
	p := principalOf(ctx)
	onward := url.Values{}
	for _, site := range sites {
		onward.Set(site, "")
	}
	maps.Copy(onward, p.onward)
	p.onward = onward
	return p.into(ctx)
}

func sameSubject(a, b access.Subject) bool { return reflect.DeepEqual(a, b) }

// fillSubject sets an empty subject to p's. If p is verified, it refuses any other subject, and an expired p.
func (p principal) fillSubject(subject *access.Subject) *Refusal {
	if reflect.ValueOf(*subject).IsZero() {
		*subject = p.subject
	}
	switch {
	case !p.verified:
	case p.overridden || !sameSubject(*subject, p.subject):
		return denied(errors.New("the subject is not the one that was verified: leave it out, or use AsSelf first"))
	case !time.Now().Before(p.expires):
		return denied(errors.New("the caller's token or certificate has expired since it was verified"))
	}
	return nil
}

// via returns the agent that brought a verified subject. The PDP then adds the site's
// facts as they are now, so the ones from the time of verification are taken off.
func (p principal) via(subject *wardv1.Subject) (string, *wardv1.Proof) {
	if p.verified && subject.Id == p.subject.ID && reflect.DeepEqual(subject.Attributes.AsMap(), map[string]any(p.subject.Attributes)) {
		subject.Attributes = nil
	}
	return p.bringer.String(), p.proof()
}

func (p principal) proof() *wardv1.Proof {
	if p.chain == nil {
		return nil
	}
	proof := &wardv1.Proof{Certificates: p.chain}
	if p.token != "" {
		proof.Token = &p.token
	}
	return proof
}
