package model

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// ErrRoleTooLarge means that a role's accesses would not fit in a batch.
var ErrRoleTooLarge = fmt.Errorf("resources: the role's accesses are over the limit of %d requests in a batch", access.MaxBatchRequests)

// CheckRole decides every access that the role needs, even after a denial, so as to
// name all that are missing. The error is decide's.
func CheckRole(policy *Policy, request access.RoleRequest, decide func(access.Request) (access.Decision, error)) (access.RoleDecision, error) {
	requests, unfit := RoleRequests(policy, request)
	if unfit != nil {
		return access.RoleDecision{Error: unfit.Error()}, nil
	}
	return DecideRole(requests, decide)
}

// DecideRole is [CheckRole] for a caller that has the [RoleRequests] already.
func DecideRole(requests []access.Request, decide func(access.Request) (access.Decision, error)) (access.RoleDecision, error) {
	accesses := make([]access.RoleAccess, len(requests))
	allowed := len(requests) > 0
	for i, one := range requests {
		decision, err := decide(one)
		if err != nil {
			return access.RoleDecision{}, err
		}
		allowed = allowed && decision.Allowed
		accesses[i] = access.RoleAccess{
			Resource: access.ResourceRef{Type: one.Resource.Type, ID: one.Resource.ID}, Operation: one.Operation, Decision: decision,
		}
	}
	return access.RoleDecision{Allowed: allowed, Accesses: accesses}, nil
}

// RoleRequests returns the accesses that the role needs, or why the request does not
// fit it. The error names no resource's id, so it may be logged.
func RoleRequests(policy *Policy, request access.RoleRequest) (requests []access.Request, err error) {
	name := text.Quote(request.FunctionRole)
	role := policy.FunctionRoles[text.NFC(request.FunctionRole)]
	if request.FunctionRole == "" {
		return nil, errors.New("function_role is empty")
	}
	if role == nil {
		hint := text.Suggest(request.FunctionRole, slices.Collect(maps.Keys(policy.FunctionRoles)))
		return nil, errors.New(text.WithHint("function_role "+name+" is not declared", hint))
	}
	needed := slices.Sorted(maps.Keys(role.Needs))
	given := map[string]bool{}
	for i, resource := range request.Resources {
		resourceType := text.NFC(resource.Type)
		operations := role.Needs[resourceType]
		if len(operations) == 0 {
			return nil, fmt.Errorf("resources[%d].type: function role %s needs no %s; it needs %s", i, name, text.Quote(resource.Type), text.List(needed))
		}
		given[resourceType] = true
		for j, operation := range operations {
			if !slices.Contains(operations[:j], operation) {
				requests = append(requests, request.Access(resource, operation))
			}
		}
		if len(requests) > access.MaxBatchRequests {
			return nil, ErrRoleTooLarge
		}
	}
	if missing := slices.DeleteFunc(needed, func(resourceType string) bool { return given[resourceType] }); len(missing) > 0 {
		return nil, fmt.Errorf("resources: function role %s needs a resource of each type, and has none of %s", name, text.List(missing))
	}
	return requests, nil
}
