package model

// Invariant is a claim about every request that its selectors and conditions cover. It
// takes no part in a decision.
type Invariant struct {
	// Covers has the invariant's name as its ID, its description and its place.
	Covers *Rule
	// Allowed is nil if only the obligations are claimed.
	Allowed *bool
	// Obligations are actions that each allowed request must carry.
	Obligations []string
	// NoGrants leaves grants out, and NoPolicySet the requests that name a policy set.
	NoGrants, NoPolicySet bool
}

// Invariants returns those that must hold at the policy's site, in source order. A policy
// that was loaded without its test files, as a server's is, has none.
func Invariants(policy *Policy) []*Invariant { return policy.invariants }

// AddInvariant is for the compiler.
func AddInvariant(policy *Policy, invariant *Invariant) {
	policy.invariants = append(policy.invariants, invariant)
}
