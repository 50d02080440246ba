package access

// RoleRequest asks whether a subject may play a function role: whether it may
// make every access that the role needs.
type RoleRequest struct {
	Subject      Subject `json:"subject"`
	FunctionRole string  `json:"function_role"`
	// Resources holds one or more of each type that the role needs, and no other.
	Resources []Resource `json:"resources"`
	Context   Attributes `json:"context,omitempty"`

	// PolicySet is as in [Request].
	PolicySet string `json:"policy_set,omitempty"`
}

// Access returns the request for one operation on one resource.
func (r RoleRequest) Access(resource Resource, operation string) Request {
	return Request{Subject: r.Subject, Resource: resource, Operation: operation, Context: r.Context, PolicySet: r.PolicySet}
}

// RoleDecision is the answer to a [RoleRequest]. Its zero value denies.
type RoleDecision struct {
	// Allowed is true if there are accesses and each is allowed. Their
	// obligations must then all be met.
	Allowed bool `json:"allowed"`
	// Accesses are in the order of the resources, and then of the role's operations.
	Accesses []RoleAccess `json:"accesses,omitempty"`
	// Error says why the request does not fit the role. There are then no accesses.
	Error string `json:"error,omitempty"`
	// Revision identifies the policy that decided. Only a server sets it.
	Revision string `json:"revision,omitempty"`
}

// RoleAccess is one access that a function role needs, with its own decision.
type RoleAccess struct {
	Resource  ResourceRef `json:"resource"`
	Operation string      `json:"operation"`
	Decision  Decision    `json:"decision"`
}

// Denied returns the accesses that are not allowed.
func (d RoleDecision) Denied() (denied []RoleAccess) {
	for _, needed := range d.Accesses {
		if !needed.Decision.Allowed {
			denied = append(denied, needed)
		}
	}
	return denied
}
