package pep

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// CreateGrant lends a right of the signed-in user, whom [SubjectFromContext]
// gives, and returns the grant with its id. Leave ID and From empty.
//
// An error is a [*Refusal]: [ErrDenied] says why the grant is not accepted. The call
// is not repeated once it has been sent, so after [ErrUnavailable] the grant may
// exist: [Client.ListGrants] tells.
func (c *Client) CreateGrant(ctx context.Context, grant access.Grant) (access.Grant, error) {
	made, _, err := c.CreateGrantWithNotices(ctx, grant)
	return made, err
}

// CreateGrantWithNotices is [Client.CreateGrant] that also says why the grant may lend less
// than it names, as when its receiver is not in the directory. The grant is made all the same.
func (c *Client) CreateGrantWithNotices(ctx context.Context, grant access.Grant) (made access.Grant, notices []string, err error) {
	user, err := signedInUser(ctx)
	if err != nil {
		return access.Grant{}, nil, err
	}
	made, err = callOnce(ctx, c, func(ctx context.Context, r *replica) (access.Grant, error) {
		reply, err := r.admin.CreateGrant(ctx, &wardv1.CreateGrantRequest{Grant: wire.EncodeGrant(grant), User: user})
		if err != nil {
			return access.Grant{}, adminError(err)
		}
		notices = reply.GetNotices()
		return wire.DecodeGrant(reply.GetGrant())
	})
	return made, notices, err
}

// ListGrants returns the grants that the signed-in user has given and that have not
// ended, oldest first.
func (c *Client) ListGrants(ctx context.Context) ([]access.Grant, error) {
	user, err := signedInUser(ctx)
	if err != nil {
		return nil, err
	}
	return call(ctx, c, func(ctx context.Context, r *replica) (grants []access.Grant, err error) {
		for message, err := range wire.Grants(ctx, r.admin, &wardv1.ListGrantsRequest{User: user}) {
			if err != nil {
				return nil, adminError(err)
			}
			grant, err := wire.DecodeGrant(message)
			if err != nil {
				return nil, err
			}
			grants = append(grants, grant)
		}
		return grants, nil
	})
}

// RevokeGrant ends one of the signed-in user's grants. Once it returns nil, no
// request can use the grant, on any replica. The reason may be empty.
func (c *Client) RevokeGrant(ctx context.Context, id, reason string) error {
	user, err := signedInUser(ctx)
	if err != nil {
		return err
	}
	_, err = call(ctx, c, func(ctx context.Context, r *replica) (*wardv1.RevokeGrantResponse, error) {
		reply, err := r.admin.RevokeGrant(ctx, &wardv1.RevokeGrantRequest{Id: id, User: user, Reason: reason})
		return reply, adminError(err)
	})
	return err
}

// signedInUser keeps the subject's organisation, so that the PDP does not take an
// outsider for one of its own users who has the same id.
func signedInUser(ctx context.Context) (*wardv1.User, error) {
	var subject access.Subject
	if refusal := principalOf(ctx).fillSubject(&subject); refusal != nil {
		return nil, refusal
	}
	if subject.ID == "" {
		return nil, denied(errors.New("nobody is signed in: use Client.ActFor, or record the user with ContextWithSubject"))
	}
	return &wardv1.User{Id: subject.ID, Organisation: subject.Organisation, Proof: principalOf(ctx).proof()}, nil
}

// adminError turns an answer that every replica would give into a *Refusal. Other errors pass unchanged.
func adminError(err error) error {
	if code := connect.CodeOf(err); connect.IsWireError(err) && (code == connect.CodePermissionDenied || code == connect.CodeNotFound) {
		return denied(err)
	}
	return err
}
