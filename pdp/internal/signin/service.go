// Package signin is ward.v1.UserService: it signs a site's people in, vouches for them to
// other sites, and tells the site's agents who is calling.
package signin

import (
	"cmp"
	"context"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// How long tokens last.
const (
	DefaultSessionTTL = 8 * time.Hour
	DefaultVisitTTL   = 5 * time.Minute
	// MaxVisitTTL binds other sites too.
	MaxVisitTTL = time.Hour
	// clockSkew is how far another site's clock may be behind.
	clockSkew = time.Minute
)

// Module is a way to sign in. Its errors are refusals of package site, or Connect's.
type Module interface {
	// Begin returns the page at which a person signs in, for a module that has one.
	Begin(context.Context, *wardv1.BeginSignInRequest) (*wardv1.BeginSignInResponse, error)
	// Authenticate returns whose credentials these are, and their stamp. With an error
	// it may return whose they claim to be.
	Authenticate(context.Context, *wardv1.SignInRequest) (id, stamp string, err error)
	// IgnoresCase reports whether an id from Authenticate may differ in letter case from the directory's.
	IgnoresCase() bool
	// Stamp changes when a person's credentials do, which ends their sessions.
	Stamp(id string) (string, error)
}

// Config describes the service.
type Config struct {
	Trust  *trust.Registry
	Module Module
	// Bearers is nil if the site accepts no tokens of an OpenID provider's.
	Bearers *Bearers
	// These are the defaults if 0.
	SessionTTL, VisitTTL time.Duration
}

type service struct {
	Config
	site   *site.Site
	source identity.Source
	// refusals records the peers that are refused, and failures the sign-ins that fail.
	refusals, failures *refusalLog
}

// Mount adds the service to a server that has its site and its identity.
func Mount(to *api.Config, config Config) {
	config.SessionTTL, config.VisitTTL = cmp.Or(config.SessionTTL, DefaultSessionTTL), cmp.Or(config.VisitTTL, DefaultVisitTTL)
	s := &service{config, to.Site, to.Identity, newRefusalLog(to.Site, audit.KindPeerRefused), newRefusalLog(to.Site, audit.KindSignInRefused)}
	to.Principals = s
	to.Services = append(to.Services, api.NewService[wardv1connect.UserServiceHandler](wardv1connect.UserServiceName, wardv1connect.NewUserServiceHandler, s))
}

func callerOf(ctx context.Context) string {
	caller, _ := api.Caller(ctx)
	return caller.String()
}

// forbidden is for whatever is wrong with a peer or a person. "Unauthenticated" would
// say that the agent that asks is at fault.
func forbidden(format string, args ...any) error {
	return site.Refusef(site.ErrForbidden, format, args...)
}
