package api

import (
	"context"
	"errors"
	"math"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func (s *Server) adminRoutes(mux *http.ServeMux) {
	path, service := wardv1connect.NewAdminServiceHandler(adminService{s}, s.handlerOptions(requestLimit))
	mux.Handle(path, requestLimit.onBodies(service))
}

// adminService is ward.v1.AdminService.
type adminService struct{ server *Server }

// actor makes everyone an admin under plaintext, where nobody has an identity.
func (a adminService) actor(ctx context.Context, user *wardv1.User) site.Actor {
	actor := site.Actor{User: user.GetId(), Organisation: user.GetOrganisation(), Admin: a.server.config.Plaintext}
	if caller, ok := Caller(ctx); ok {
		role, _ := identity.RoleOf(caller)
		actor.Caller, actor.Admin = caller.String(), role == identity.RoleAdmin
	}
	// A user who is named but has no id must not leave an admin's full powers.
	actor.Admin = actor.Admin && user == nil
	return actor
}

// provenActor is actor, for a user who may come with a proof.
func (a adminService) provenActor(ctx context.Context, user *wardv1.User) (site.Actor, error) {
	actor, principals := a.actor(ctx, user), a.server.config.Principals
	if user.GetProof() == nil {
		return actor, nil
	}
	if principals == nil {
		return actor, connect.NewError(connect.CodeInvalidArgument, errors.New("proof: this PDP signs nobody in, so it cannot check one"))
	}
	via, err := principals.Session(ctx, actor.User, user.GetProof())
	if err != nil {
		return actor, a.server.failure(err)
	}
	actor.Via = via.String()
	return actor, nil
}

func (a adminService) CreateGrant(ctx context.Context, request *wardv1.CreateGrantRequest) (*wardv1.CreateGrantResponse, error) {
	message := request.GetGrant()
	grant, err := wire.DecodeGrant(message)
	if grant.ID != "" || message.GetMade() != nil || message.GetRevoked() != nil {
		err = errors.New("leave out the grant's id, made and revoked: the server gives them")
	}
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	actor, err := a.provenActor(ctx, request.GetUser())
	if err != nil {
		return nil, err
	}
	stored, err := a.server.config.Site.CreateGrant(ctx, actor, grant)
	if err != nil {
		return nil, a.server.failure(err)
	}
	fromNow := stored.Grant
	if fromNow.ValidFrom.Before(stored.Made.Time) {
		fromNow.ValidFrom = stored.Made.Time
	}
	notices := notice.At(a.server.config.Site.Policy().Compiled()).OfGrant(fromNow)
	return &wardv1.CreateGrantResponse{Grant: encodeStored(stored), Notices: notices}, nil
}

func (a adminService) ListGrants(ctx context.Context, request *wardv1.ListGrantsRequest) (*wardv1.ListGrantsResponse, error) {
	filter := site.GrantFilter{
		From: request.GetFrom(), Ended: request.GetIncludeEnded(),
		Resource: access.ResourceRef{Type: request.GetResource().GetType(), ID: request.GetResource().GetId()},
	}
	actor, err := a.provenActor(ctx, request.GetUser())
	if err != nil {
		return nil, err
	}
	page, next, err := a.server.config.Site.ListGrants(ctx, actor, filter, request.GetPageToken())
	if err != nil {
		return nil, a.server.failure(err)
	}
	reply := &wardv1.ListGrantsResponse{NextPageToken: next}
	for _, grant := range page {
		reply.Grants = append(reply.Grants, encodeStored(grant))
	}
	return reply, nil
}

func (a adminService) RevokeGrant(ctx context.Context, request *wardv1.RevokeGrantRequest) (*wardv1.RevokeGrantResponse, error) {
	actor, err := a.provenActor(ctx, request.GetUser())
	if err != nil {
		return nil, err
	}
	stored, err := a.server.config.Site.RevokeGrant(ctx, actor, request.GetId(), request.GetReason())
	if err != nil {
		return nil, a.server.failure(err)
	}
	return &wardv1.RevokeGrantResponse{Grant: encodeStored(stored)}, nil
}

func encodeStored(grant store.Grant) *wardv1.Grant {
	act := func(act store.Act) *wardv1.GrantAct {
		return &wardv1.GrantAct{Time: wire.EncodeTime(act.Time), Caller: act.Caller, User: act.User, Reason: act.Reason}
	}
	message := wire.EncodeGrant(grant.Grant)
	message.Made = act(grant.Made)
	if grant.Revoked != nil {
		message.Revoked = act(*grant.Revoked)
	}
	return message
}

func (a adminService) GetStatus(ctx context.Context, _ *wardv1.GetStatusRequest) (*wardv1.GetStatusResponse, error) {
	if !a.actor(ctx, nil).Admin {
		return nil, connect.NewError(connect.CodePermissionDenied, errors.New("only an admin may ask for the status"))
	}
	status := a.server.config.Site.Status()
	reply := &wardv1.GetStatusResponse{
		Site: status.Site, Revision: status.Revision, Rules: int32(status.Rules), LoadedAt: wire.EncodeTime(status.LoadedAt),
		PolicyError: strings.ToValidUTF8(status.Refusal, "?"), RefusedAt: wire.EncodeTime(status.RefusedAt),
		Store: status.Store, AuditRecords: status.Audit.Records, AuditSigned: status.Audit.Checkpointed,
		IgnoredAttributes: status.IgnoredByName, LostLogLines: a.server.config.LostLogLines(),
	}
	if b, source := status.Bundle, status.BundleSource; b.Serial != 0 {
		reply.Global = &wardv1.GlobalBundle{
			Serial: b.Serial, Digest: b.Digest, Key: b.Key, BuiltAt: wire.EncodeTime(b.Built),
			Source: strings.ToValidUTF8(source.Name, "?"), AnsweredAt: wire.EncodeTime(source.AnsweredAt), SourceError: strings.ToValidUTF8(source.Failure, "?"),
		}
	}
	reply.AuditArchived = status.Archived
	if status.ArchiveFailure != nil {
		reply.ArchiveError = strings.ToValidUTF8(status.ArchiveFailure.Error(), "?")
	}
	for _, d := range status.Disks {
		disk := &wardv1.Disk{Name: d.Name, SizeBytes: d.Size, FreeBytes: d.Free, Low: d.Low()}
		if !math.IsInf(d.DaysLeft, 1) {
			disk.DaysLeft = &d.DaysLeft
		}
		reply.Disks = append(reply.Disks, disk)
	}
	for _, d := range status.Directories {
		reply.Directories = append(reply.Directories, &wardv1.Directory{Name: d.Directory, File: strings.ToValidUTF8(d.Path, "?"), Rows: int32(d.Rows), BadRows: int32(d.BadRows)})
	}
	if s := status.Shadow; s != nil {
		reply.Shadow = &wardv1.Shadow{
			Revision: s.Revision, PolicyError: strings.ToValidUTF8(s.Refusal, "?"), Missed: s.Missed, Unchanged: s.Compared[change.None],
			NewlyAllowed: s.Compared[change.NewlyAllowed], NewlyDenied: s.Compared[change.NewlyDenied], ChangedObligations: s.Compared[change.Obligations],
		}
	}
	reply.RefreshErrors, reply.FactErrors = map[string]string{}, map[string]string{}
	for _, standing := range status.Sites {
		if standing.RefreshFailure != nil {
			reply.RefreshErrors[standing.Site] = strings.ToValidUTF8(standing.RefreshFailure.Error(), "?")
		}
		if standing.Misfit != nil {
			reply.FactErrors[standing.Site] = standing.Misfit.Error()
		}
		for _, fact := range standing.Forgotten {
			reply.ForgottenFacts = append(reply.ForgottenFacts, encodeForgotten(standing.Site, fact))
		}
	}
	if err := a.server.config.Site.Ready(ctx); err != nil {
		reply.StoreError = strings.ToValidUTF8(err.Error(), "?")
	}
	for _, count := range status.Decisions {
		reply.Decisions += count
	}
	return reply, nil
}

func encodeForgotten(about string, attribute *model.Attribute) *wardv1.ForgottenFact {
	fact := &wardv1.ForgottenFact{Site: about, Name: attribute.Field, Type: attribute.Type.String(), Required: !attribute.Optional}
	if attribute.Default != nil {
		fact.DefaultValue = expr.Const(attribute.Default, attribute.Type, attribute.Span).CEL()
	}
	return fact
}
