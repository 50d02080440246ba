package signin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Via implements api.Principals.
func (s *service) Via(ctx context.Context, agent spiffeid.ID, proof *wardv1.Proof) (site.Vouch, error) {
	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	from, untrusted := view.SiteOf(agent.TrustDomain())
	if untrusted == nil {
		untrusted = mayConverse(view, agent, from)
	}
	var claims token.Claims
	if untrusted == nil && proof != nil {
		var shown spiffeid.ID
		if shown, claims, untrusted = s.verifyProof(view, proof); untrusted == nil && shown != agent {
			untrusted = fmt.Errorf("the proof is that of %s", shown)
		}
	}
	return func(subject access.Subject) (access.Subject, access.Attributes, error) {
		var claimed access.Attributes
		if claims.Subject == text.NFC(subject.ID) {
			claimed = claims.Attributes
		}
		subject, err := s.withFacts(view, subject)
		return subject, claimed, cmp.Or(untrusted, err)
	}, nil
}

func (s *service) withFacts(view *trust.View, subject access.Subject) (access.Subject, error) {
	if subject.Organisation == "" {
		return subject, nil
	}
	home, err := view.Site(subject.Organisation)
	if err != nil {
		return subject, err
	}
	// The engine would believe the roles that come with someone whom it does not know.
	if id := text.NFC(subject.ID); home.ID == view.Own().ID && strings.Contains(id, "@") && s.site.Policy().Compiled().Users[id] == nil {
		return subject, notInDirectory(id)
	}
	facts, err := view.Facts(home)
	if err != nil {
		return subject, err
	}
	attributes := access.Attributes{}
	maps.Copy(attributes, subject.Attributes)
	maps.Copy(attributes, facts)
	subject.Attributes = attributes
	return subject, nil
}

// Session implements api.Principals. A visit will not do: whoever holds one for five
// minutes could turn it into a grant that lasts.
func (s *service) Session(ctx context.Context, user string, proof *wardv1.Proof) (spiffeid.ID, error) {
	view, err := s.Trust.View(ctx)
	if err != nil {
		return spiffeid.ID{}, err
	}
	agent, claims, err := s.verifyProof(view, proof)
	if err == nil && (claims.Kind != token.Session || claims.Subject != text.NFC(user)) {
		err = fmt.Errorf("grants are managed only by a person who has signed in at this site, and %s has not", text.Quote(user))
	}
	if err != nil {
		return spiffeid.ID{}, s.refusals.refuse(ctx, agent.String(), err)
	}
	return agent, nil
}

// verifyProof returns the zero claims if there is no token.
func (s *service) verifyProof(view *trust.View, proof *wardv1.Proof) (agent spiffeid.ID, claims token.Claims, err error) {
	chain, err := s.Trust.DecodeChain(proof.GetCertificates())
	if err != nil {
		return agent, claims, fmt.Errorf("the proof's certificate: %w", err)
	}
	agent, from, err := verifyAgent(view, chain)
	if err == nil && proof.Token != nil {
		claims, _, err = s.verifyToken(view, proof.GetToken(), from)
	}
	return agent, claims, err
}
