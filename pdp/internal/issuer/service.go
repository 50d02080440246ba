// Package issuer is the server's side of a site's identities: invitations,
// renewal, revocation, and the rotation of the embedded authority.
package issuer

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// Service is ward.v1.IdentityService and ward.v1.EnrolmentService.
type Service struct {
	Site  *site.Site
	Trust *trust.Registry
	// Keeper is nil if identities come from the Workload API.
	Keeper *Keeper
	// TTL is the lifetime of an enrolled agent's certificate.
	TTL time.Duration
}

type leafKey struct{}

// Services returns both services, for a server's configuration.
func (s *Service) Services() []api.Service {
	enrolment := api.NewService[wardv1connect.EnrolmentServiceHandler](wardv1connect.EnrolmentServiceName, wardv1connect.NewEnrolmentServiceHandler, s)
	enrolment.Public = true
	return []api.Service{{
		Name: wardv1connect.IdentityServiceName,
		Handler: func(options connect.HandlerOption) (string, http.Handler) {
			path, handler := wardv1connect.NewIdentityServiceHandler(s, options)
			return path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
					r = r.WithContext(context.WithValue(r.Context(), leafKey{}, r.TLS.PeerCertificates[0]))
				}
				handler.ServeHTTP(w, r)
			})
		},
	}, enrolment}
}

func (s *Service) checkEmbedded() error {
	if s.Keeper == nil {
		return connect.NewError(connect.CodeFailedPrecondition, errors.New("this site's identities come from the Workload API, so it has no authority of its own"))
	}
	return nil
}

// authoritysAdmin is api.Admin, for a call that needs the embedded authority.
func (s *Service) authoritysAdmin(ctx context.Context) (string, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return "", err
	}
	return caller, s.checkEmbedded()
}

func (s *Service) RevokeIdentity(ctx context.Context, request *wardv1.RevokeIdentityRequest) (*wardv1.RevokeIdentityResponse, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return nil, err
	}
	return &wardv1.RevokeIdentityResponse{}, s.Trust.Revoke(ctx, caller, request.GetName(), request.GetReason())
}

func (s *Service) ReinstateIdentity(ctx context.Context, request *wardv1.ReinstateIdentityRequest) (*wardv1.ReinstateIdentityResponse, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return nil, err
	}
	return &wardv1.ReinstateIdentityResponse{}, s.Trust.Reinstate(ctx, caller, request.GetName())
}

func (s *Service) RotateAuthority(ctx context.Context, request *wardv1.RotateAuthorityRequest) (*wardv1.RotateAuthorityResponse, error) {
	caller, err := s.authoritysAdmin(ctx)
	if err != nil {
		return nil, err
	}
	schedule := s.Keeper.Schedule
	schedule.Rotate, schedule.Hasten = true, request.GetNow()
	if err := s.Keeper.advance(ctx, caller, schedule); err != nil {
		return nil, err
	}
	return &wardv1.RotateAuthorityResponse{Authorities: s.authorities()}, nil
}

func (s *Service) RetireAuthorities(ctx context.Context, _ *wardv1.RetireAuthoritiesRequest) (*wardv1.RetireAuthoritiesResponse, error) {
	caller, err := s.authoritysAdmin(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.Keeper.advance(ctx, "", s.Keeper.Schedule); err != nil {
		return nil, err
	}
	if s.Keeper.Authority.Generations()[0].Signing {
		return nil, site.Refusef(site.ErrInvalid, "there is nothing to retire: the oldest authority is the one that signs")
	}
	schedule := s.Keeper.Schedule
	schedule.Retire = true
	if err := s.Keeper.advance(ctx, caller, schedule); err != nil {
		return nil, err
	}
	return &wardv1.RetireAuthoritiesResponse{Authorities: s.authorities()}, nil
}
