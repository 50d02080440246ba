package livepolicy

import (
	"fmt"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
)

// outcome is a policy, or why there is none.
type outcome struct {
	policy *compiler.Policy
	// own is set if the global layer is a bundle. The policy is then that of tried,
	// and may be nil with no error: the files may fit another bundle.
	own   *dsl.Folder
	tried pairing
	// warnings are those about files that are unexpectedly read or passed over.
	warnings dsl.Diagnostics
	err      error
	// summary is equal for outcomes that tell a target the same.
	summary string
}

func refusal(err error) *outcome { return &outcome{err: err, summary: "refused: " + err.Error()} }

// load is the compilation of one snapshot. It runs beside the wait for stillness.
type load struct {
	of     *snapshot
	done   chan struct{}
	result *outcome
}

// startLoad reads through latest, which is the same as of and has the newer listing.
func startLoad(of, latest *snapshot) *load {
	l := &load{of: of, done: make(chan struct{})}
	go func() {
		defer close(l.done)
		defer func() {
			// No edit may take down a server that has a good policy.
			if value := recover(); value != nil {
				l.result = refusal(fmt.Errorf("the compiler failed: %v", value))
			}
		}()
		l.result = compile(latest)
	}()
	return l
}

func (l *load) finished() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

func compile(s *snapshot) *outcome {
	parsed, err := s.read(dsl.LoadSite)
	if err != nil {
		return refusal(err)
	}
	if s.bundle != nil {
		found := &outcome{own: parsed, warnings: parsed.Diagnostics}
		if mistakes := parsed.Diagnostics.Errors(); len(mistakes) > 0 {
			return refusal(mistakes.Sorted())
		} else if inForce := s.bundle.Load(); inForce != nil {
			found.tried = pair(parsed, inForce)
			found.policy = found.tried.policy
		}
		return found
	}
	policy, err := compileSite(parsed)
	if err != nil {
		return refusal(err)
	}
	return &outcome{policy: policy, warnings: parsed.Diagnostics, summary: policy.Revision}
}

func compileSite(parsed *dsl.Folder) (*compiler.Policy, error) {
	policies, diagnostics := compiler.Compile(parsed)
	if policies == nil {
		return nil, diagnostics.Errors()
	}
	return policies[parsed.SiteIDs()[0]], nil
}
