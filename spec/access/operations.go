package access

// A policy that declares and permits these operations opens the calls of ward.v1.ResourceService.
const (
	// OperationListAccesses is to learn who has asked for a resource.
	OperationListAccesses = "list_accesses"
	// OperationEndGrants is to revoke every grant on a resource.
	OperationEndGrants = "end_grants"
)
