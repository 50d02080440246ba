package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (s *service) BeginSignIn(ctx context.Context, request *wardv1.BeginSignInRequest) (*wardv1.BeginSignInResponse, error) {
	return s.Module.Begin(ctx, request)
}

func (s *service) SignIn(ctx context.Context, request *wardv1.SignInRequest) (*wardv1.SignInResponse, error) {
	id, stamp, err := s.Module.Authenticate(ctx, request)
	// An attempt is recorded even if its caller does not wait for the answer.
	ctx = context.WithoutCancel(ctx)
	policy := s.site.Policy()
	if err == nil && s.Module.IgnoresCase() {
		id, err = spellingIn(policy.Compiled().Users, id)
	}
	user := policy.Compiled().Users[id]
	if home, ok := token.HomeOf(id); err == nil && (!ok || home != policy.Site() || user == nil) {
		err = forbidden("%s is not NAME@%s in the site's directory", text.Quote(id), policy.Site())
	} else if user == nil {
		id = "" // What was typed as a name may be a password.
	}
	if err == nil && user.Fault != "" {
		err = forbidden("%s", user.Fault)
	}
	if err != nil {
		// A guess at a real person's password is always recorded, since those have a limit of their own.
		if id == "" || !errors.Is(err, site.ErrForbidden) {
			return nil, cmp.Or(s.failures.record(ctx, id, err.Error()), err)
		}
		return nil, cmp.Or(s.site.Record(ctx, site.Act{Kind: audit.KindSignInRefused, Caller: callerOf(ctx), Name: id, Detail: err.Error()}), err)
	}

	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	facts, err := view.Facts(view.Own())
	if err != nil {
		return nil, err
	}
	claims := s.claims(token.Session, id, s.SessionTTL)
	claims.Roles, claims.Stamp = homeRoles(user), stamp
	signed, signErr := s.sign(&claims)
	subject, err := wire.EncodeSubject(access.Subject{ID: id, Organisation: claims.Issuer, Roles: claims.Roles, Attributes: facts})
	if err := errors.Join(signErr, err); err != nil {
		return nil, err
	}
	detail := fmt.Sprintf("session %s until %s", claims.ID, claims.Expires().Format(time.RFC3339))
	if err := s.site.Record(ctx, site.Act{Kind: audit.KindSignedIn, Caller: callerOf(ctx), Name: id, Detail: detail}); err != nil {
		return nil, err
	}
	return &wardv1.SignInResponse{Token: signed, Subject: subject, Expires: wire.EncodeTime(claims.Expires())}, nil
}
