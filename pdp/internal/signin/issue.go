package signin

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (s *service) PrepareCall(ctx context.Context, request *wardv1.PrepareCallRequest) (*wardv1.PrepareCallResponse, error) {
	if len(request.GetOnward()) > wire.MaxOnwardSites {
		return nil, site.Refusef(site.ErrInvalid, "a request may name at most %d onward sites", wire.MaxOnwardSites)
	}
	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	id, to, err := calledAgent(view, request)
	if errors.Is(err, site.ErrInvalid) {
		return nil, err
	} else if err == nil {
		err = mayConverse(view, id, to)
	}
	if err != nil {
		return nil, s.refusals.refuse(ctx, strings.TrimSpace(request.GetId()+request.GetSite()+" "+request.GetName()), err)
	}
	reply := &wardv1.PrepareCallResponse{Id: id.String(), Site: to.ID, OwnSite: to.ID == view.Own().ID}
	reply.Reconnect = len(request.GetChains()) > wire.MaxChains || slices.ContainsFunc(request.GetChains(), func(shown *wardv1.Chain) bool {
		chain, _ := wire.DecodeChain(shown.GetCertificates())
		verified, _, err := view.Verify(chain)
		return err != nil || verified != id
	})
	if request.GetSession() == "" || reply.OwnSite {
		return reply, nil
	}
	return reply, s.issueVisits(ctx, view, request, reply)
}

func calledAgent(view *trust.View, request *wardv1.PrepareCallRequest) (id spiffeid.ID, to *trust.Site, err error) {
	if request.GetId() != "" {
		if id, err = spiffeid.FromString(request.GetId()); err != nil || request.GetSite()+request.GetName() != "" {
			return id, nil, site.Refusef(site.ErrInvalid, "an agent is named by a SPIFFE id, or else by a site and a name")
		}
		to, err = view.SiteOf(id.TrustDomain())
		return id, to, err
	}
	if identity.CheckName(request.GetName()) != nil {
		return id, nil, site.Refusef(site.ErrInvalid, "%s is not an agent's name, such as \"agent/records\"", text.Quote(request.GetName()))
	}
	if to, err = view.Site(request.GetSite()); err != nil {
		return id, nil, err
	}
	id, err = spiffeid.FromPath(to.Domain, "/"+request.GetName())
	return id, to, err
}

// issueVisits exchanges a session for a token for the called site, and for those that it may forward.
func (s *service) issueVisits(ctx context.Context, view *trust.View, request *wardv1.PrepareCallRequest, reply *wardv1.PrepareCallResponse) error {
	session, _, err := s.verifyToken(view, request.GetSession(), view.Own())
	policy := s.site.Policy().Compiled()
	user := policy.Users[session.Subject]
	if err == nil && (session.Kind != token.Session || user == nil) {
		err = errors.New("only a session's token buys others")
	}
	if err == nil && user.Fault != "" {
		err = errors.New(user.Fault)
	}
	if err != nil {
		return s.refusals.refuse(ctx, callerOf(ctx), err)
	}
	visit := s.claims(token.Visit, user.ID, s.VisitTTL)
	visit.Roles, visit.Expiry, visit.Audience = networkRoles(user), min(visit.Expiry, session.Expiry), reply.Site
	visit.Attributes = attributesOf(policy, user)
	if reply.Token, err = s.sign(&visit); err != nil {
		return err
	}
	detail := fmt.Sprintf("for %s until %s, from session %s", reply.Id, visit.Expires().Format(time.RFC3339), session.ID)

	reply.Onward, visit.Presenter = map[string]string{}, reply.Site
	for _, name := range request.GetOnward() {
		onward, err := view.Site(name)
		if err != nil {
			return s.refusals.refuse(ctx, name, fmt.Errorf("the request cannot be forwarded: %w", err))
		}
		if onward.ID == reply.Site || reply.Onward[onward.ID] != "" {
			continue
		}
		visit.Audience, detail = onward.ID, detail+"; onward to "+onward.ID
		visit.Stamp = ""
		if onward.ID == visit.Issuer {
			visit.Stamp = session.Stamp
		}
		if reply.Onward[onward.ID], err = s.sign(&visit); err != nil {
			return err
		}
	}
	return s.site.Record(ctx, site.Act{Kind: audit.KindTokenIssued, Caller: callerOf(ctx), Name: user.ID, Detail: detail})
}

// claims are those of a token that is for this site, and for it to present.
func (s *service) claims(kind token.Kind, id string, ttl time.Duration) token.Claims {
	own, now := s.site.Policy().Site(), s.site.Now()
	return token.Claims{
		Kind: kind, Issuer: own, Subject: id, Organisation: own, Audience: own, Presenter: own,
		NotBefore: now.Add(-clockSkew).Unix(), Expiry: now.Add(ttl).Unix(),
	}
}

func (s *service) sign(claims *token.Claims) (string, error) {
	svid, err := s.source.GetX509SVID()
	if err != nil {
		return "", err
	}
	claims.ID = rand.Text()
	signed, err := token.Sign(svid, claims)
	if err != nil {
		return "", fmt.Errorf("cannot sign a token: %w", err)
	}
	return signed, nil
}

// attributesOf returns what the directory says of a person, in the terms that all sites share.
func attributesOf(policy *model.Policy, user *model.User) map[string]any {
	attributes := map[string]any{}
	for _, declared := range policy.Subject.List {
		if value, known := user.Attributes[declared.Slot]; known && !declared.Local {
			attributes[declared.Field] = expr.Plain(value)
		}
	}
	return attributes
}

func homeRoles(user *model.User) (names []string) {
	for _, role := range user.Roles {
		names = append(names, role.Name)
	}
	return names
}

// networkRoles leaves out the site's own roles, which mean nothing elsewhere, and keeps
// the global ones that they inherit.
func networkRoles(user *model.User) (names []string) {
	seen := map[*model.Role]bool{}
	for held := slices.Clone(user.Roles); len(held) > 0; held = held[1:] {
		role := held[0]
		if seen[role] {
			continue
		}
		seen[role] = true
		held = append(held, role.Inherits...)
		if !role.Local {
			names = append(names, role.Name)
		}
	}
	slices.Sort(names)
	return names
}
