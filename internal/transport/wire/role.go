package wire

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// EncodeRoleRequest converts a request about a function role, and refuses one
// that a server would under any policy.
func EncodeRoleRequest(request access.RoleRequest) (*wardv1.CheckRoleRequest, error) {
	if len(request.Resources) > access.MaxBatchRequests {
		return nil, errRoleLength
	}
	shared, err := EncodeRequest(request.Access(access.Resource{}, ""))
	if err := cmp.Or(err, refuseBytes("function_role", request.FunctionRole)); err != nil {
		return nil, err
	}
	message := &wardv1.CheckRoleRequest{Subject: shared.Subject, FunctionRole: request.FunctionRole, Context: shared.Context, PolicySet: shared.PolicySet}
	size := proto.Size(message)
	for i, resource := range request.Resources {
		var values valueEncoder
		attributes, err := values.attributes(resource.Attributes, roleAttributesDepth)
		if err := cmp.Or(refuseBytes("type", resource.Type), refuseBytes("id", resource.ID), inField("attributes", err)); err != nil {
			return nil, inResource(i, err)
		}
		message.Resources = append(message.Resources, &wardv1.Resource{Type: resource.Type, Id: resource.ID, Attributes: attributes})
		if size += proto.Size(&wardv1.CheckRoleRequest{Resources: message.Resources[i:]}); size > access.MaxBatchBytes {
			return nil, ErrBatchSize
		}
	}
	return message, nil
}

// DecodeRoleRequest converts a request that has come over the network.
func DecodeRoleRequest(message *wardv1.CheckRoleRequest) (access.RoleRequest, error) {
	shared, err := DecodeRequest(&wardv1.CheckRequest{Subject: message.GetSubject(), Context: message.GetContext()})
	if err := cmp.Or(refuseUnknown(message), err); err != nil {
		return access.RoleRequest{}, err
	}
	request := access.RoleRequest{Subject: shared.Subject, FunctionRole: message.GetFunctionRole(), Context: shared.Context, PolicySet: message.GetPolicySet()}
	for i, resource := range message.GetResources() {
		attributes, err := decodeAttributes(resource.GetAttributes(), roleAttributesDepth)
		if err := cmp.Or(refuseUnknown(resource), inField("attributes", err)); err != nil {
			return access.RoleRequest{}, inResource(i, err)
		}
		request.Resources = append(request.Resources, access.Resource{Type: resource.GetType(), ID: resource.GetId(), Attributes: attributes})
	}
	return request, nil
}

func inResource(index int, err error) error { return fmt.Errorf("resources[%d]: %w", index, err) }

// EncodeRoleDecision converts a decision about a function role.
func EncodeRoleDecision(decision access.RoleDecision) (*wardv1.CheckRoleResponse, error) {
	message := &wardv1.CheckRoleResponse{Allowed: new(decision.Allowed), Error: decision.Error, Revision: decision.Revision}
	for _, needed := range decision.Accesses {
		encoded, err := EncodeDecision(needed.Decision)
		if err != nil {
			return nil, err
		}
		message.Accesses = append(message.Accesses, &wardv1.RoleAccess{
			Resource: &wardv1.Resource{Type: needed.Resource.Type, Id: needed.Resource.ID}, Operation: needed.Operation, Decision: encoded,
		})
	}
	return message, nil
}

// DecodeRoleDecision converts a server's answer about the given resources, and
// refuses one that is missing, contradicts itself or is about other resources.
func DecodeRoleDecision(message *wardv1.CheckRoleResponse, about []access.Resource) (access.RoleDecision, error) {
	decision := access.RoleDecision{Allowed: message.GetAllowed(), Error: message.GetError(), Revision: message.GetRevision()}
	if (decision.Error == "") == (len(message.GetAccesses()) == 0) || message.Allowed == nil {
		return access.RoleDecision{}, errors.New("the reply has no decision")
	}
	var asked, answered []access.ResourceRef
	for i, needed := range message.Accesses {
		one, err := DecodeDecision(needed.GetDecision())
		if err != nil {
			return access.RoleDecision{}, fmt.Errorf("accesses[%d]: %w", i, err)
		}
		answered = append(answered, access.ResourceRef{Type: needed.GetResource().GetType(), ID: needed.GetResource().GetId()})
		decision.Accesses = append(decision.Accesses, access.RoleAccess{Resource: answered[i], Operation: needed.GetOperation(), Decision: one})
	}
	if decision.Allowed != (decision.Error == "" && len(decision.Denied()) == 0) {
		return access.RoleDecision{}, fmt.Errorf("the reply contradicts itself: allowed is %t and its accesses say otherwise", decision.Allowed)
	}
	for _, resource := range about {
		asked = append(asked, access.ResourceRef{Type: resource.Type, ID: resource.ID})
	}
	if decision.Error == "" && !slices.Equal(slices.Compact(asked), slices.Compact(answered)) {
		return access.RoleDecision{}, errors.New("the reply is not about the resources that were given")
	}
	return decision, nil
}
