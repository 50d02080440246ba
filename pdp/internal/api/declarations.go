package api

import (
	"context"

	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/pdp/internal/site"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// Declarations returns ward.v1.DeclarationService.
func Declarations(of *site.Site) Service {
	return NewService[wardv1connect.DeclarationServiceHandler](wardv1connect.DeclarationServiceName, wardv1connect.NewDeclarationServiceHandler, declarationService{of})
}

type declarationService struct{ site *site.Site }

func (d declarationService) GetDeclarations(_ context.Context, request *wardv1.GetDeclarationsRequest) (*wardv1.GetDeclarationsResponse, error) {
	policy := d.site.Policy()
	reply := &wardv1.GetDeclarationsResponse{Revision: policy.Revision()}
	if reply.Revision != request.GetKnownRevision() {
		reply.Declarations = declared.Encode(policy.Compiled())
	}
	return reply, nil
}
