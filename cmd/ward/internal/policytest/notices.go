package policytest

import (
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Notices returns the slips in the tests' subjects and grants, with which a test may pass for the wrong reason.
func Notices(tests []*Test, policies map[string]*compiler.Policy) (found diag.List) {
	sites := map[string]*notice.Site{}
	for id, policy := range policies {
		sites[id] = notice.At(policy)
	}
	for _, test := range tests {
		site := sites[test.Site]
		if site == nil {
			continue
		}
		testsRefusal := test.expect.isInvalid() && policies[test.Site].Settings.RefuseUnlisted
		if message, hint := site.OfSubject(test.request.Subject); message != "" && !testsRefusal {
			found.Noticef(test.Span, "%s", message).Hint = hint
		}
		for _, grant := range test.lent {
			if lacking := policies[test.Site].Lacks(grant); lacking != "" {
				found.Noticef(test.Span, "grant %s: site %s has no %s", text.Quote(grant.ID), text.Quote(test.Site), lacking)
			}
			for _, message := range site.OfGrant(grant) {
				found.Noticef(test.Span, "grant %s: %s", text.Quote(grant.ID), message)
			}
		}
	}
	return found
}

// Undeclared returns a notice for each attribute and role of the tests' requests that the policy
// ignores. It is for a command that does not run them: [Test.Run] gives the same as warnings.
func Undeclared(tests []*Test, policies map[string]*compiler.Policy) (found diag.List) {
	for _, test := range tests {
		if policy := policies[test.Site]; policy != nil {
			for _, ignored := range policy.Ignored(test.request) {
				found.Noticef(test.Span, "%s", ignored)
			}
		}
	}
	return found
}
