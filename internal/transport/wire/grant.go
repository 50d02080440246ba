package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// EncodeGrant leaves out what is empty.
func EncodeGrant(grant access.Grant) *wardv1.Grant {
	ifSet := func(s string) *string {
		if s == "" {
			return nil
		}
		return &s
	}
	return &wardv1.Grant{
		Id: grant.ID, From: grant.From,
		To:         &wardv1.Grantee{Subject: ifSet(grant.To.Subject), Organisation: ifSet(grant.To.Organisation), Role: ifSet(grant.To.Role)},
		Resource:   &wardv1.ResourceRef{Type: grant.Resource.Type, Id: grant.Resource.ID},
		Operations: grant.Operations, ValidFrom: EncodeTime(grant.ValidFrom), ValidUntil: EncodeTime(grant.ValidUntil),
		Justification: grant.Justification,
	}
}

// Grants yields the grants of every page. It ends after an error.
func Grants(ctx context.Context, server wardv1connect.AdminServiceClient, request *wardv1.ListGrantsRequest) iter.Seq2[*wardv1.Grant, error] {
	return func(yield func(*wardv1.Grant, error) bool) {
		for request := proto.CloneOf(request); ; {
			page, err := server.ListGrants(ctx, request)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, grant := range page.GetGrants() {
				if !yield(grant, nil) {
					return
				}
			}
			if request.PageToken = page.GetNextPageToken(); request.PageToken == "" {
				return
			}
		}
	}
}

// EncodeTime gives nil for the zero time.
func EncodeTime(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// DecodeTime gives the zero time for nil.
func DecodeTime(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

// DecodeGrant refuses what a grant cannot hold. It does not judge whether it is complete.
func DecodeGrant(message *wardv1.Grant) (access.Grant, error) {
	to := cmp.Or(message.GetTo(), new(wardv1.Grantee))
	for _, field := range []*string{to.Subject, to.Organisation, to.Organization, to.Role} {
		// Taken as left out, it would open the grant to more people than was meant.
		if field != nil && *field == "" {
			return access.Grant{}, errors.New("a field of grant.to is empty; fill it in or leave it out")
		}
	}
	if to.Organisation != nil && to.Organization != nil && *to.Organisation != *to.Organization {
		return access.Grant{}, errors.New("grant.to.organisation and grant.to.organization differ; give one")
	}
	for _, t := range []*timestamppb.Timestamp{message.GetValidFrom(), message.GetValidUntil()} {
		if t != nil && !t.IsValid() {
			return access.Grant{}, fmt.Errorf("the grant's validity: %w", t.CheckValid())
		}
	}
	return access.Grant{
		ID: message.GetId(), From: message.GetFrom(),
		To:         access.Grantee{Subject: to.GetSubject(), Organisation: cmp.Or(to.GetOrganisation(), to.GetOrganization()), Role: to.GetRole()},
		Resource:   access.ResourceRef{Type: message.GetResource().GetType(), ID: message.GetResource().GetId()},
		Operations: message.GetOperations(), ValidFrom: DecodeTime(message.GetValidFrom()), ValidUntil: DecodeTime(message.GetValidUntil()),
		Justification: message.GetJustification(),
	}, nil
}
