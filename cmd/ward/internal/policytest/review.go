package policytest

import (
	"context"
	"slices"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/notice"
)

// Reviewed is a whole folder, compiled and with its tests read.
type Reviewed struct {
	// Policies is nil if the policy has errors.
	Policies    map[string]*compiler.Policy
	Tests       []*Test
	Diagnostics dsl.Diagnostics
}

// Review is what "ward check", "ward test" and an editor have in common. It gives a folder
// without sites its stand-ins. The error is the context's.
func Review(ctx context.Context, folder *dsl.Folder) (*Reviewed, error) {
	AddStandInSites(folder)
	policies, diagnostics, err := compiler.CompileContext(ctx, folder)
	if err != nil {
		return nil, err
	}
	tests, ofTests := Read(folder)
	diagnostics = slices.Concat(diagnostics, notice.OfPolicies(policies, time.Now()), Notices(tests, policies), ofTests)
	return &Reviewed{Policies: policies, Tests: tests, Diagnostics: diagnostics}, nil
}
