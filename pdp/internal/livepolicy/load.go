package livepolicy

import (
	"fmt"

	"github.com/wardpolicy/ward/dsl"
)

// outcome is a policy, or why there is none.
type outcome struct {
	// own is the folder's files, and tried what they compile to. If the global layer is
	// a bundle, tried may have no policy and err be nil: the files may fit another bundle.
	own   *dsl.Folder
	tried pairing
	// warnings are those about files that are unexpectedly read or passed over.
	warnings dsl.Diagnostics
	err      error
	// summary is equal for outcomes that tell a target the same, or "" if that depends on a bundle.
	summary string
}

func refusal(err error) *outcome { return &outcome{err: err, summary: "refused: " + err.Error()} }

// load is the compilation of one snapshot. It runs beside the wait for stillness.
type load struct {
	of     *snapshot
	done   chan struct{}
	result *outcome
}

// startLoad compiles the snapshot of. It reads through latest, a newer listing of the same files.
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
	s.lastRead.Store(parsed)
	found := &outcome{own: parsed, warnings: parsed.Diagnostics}
	if s.bundle == nil {
		if found.tried = pair(parsed, nil); found.tried.err != nil {
			return refusal(found.tried.err)
		}
		found.summary = found.tried.policy.Revision
		return found
	}
	if mistakes := parsed.Diagnostics.Errors(); len(mistakes) > 0 {
		return refusal(mistakes.Sorted())
	}
	if inForce := s.bundle.Load(); inForce != nil {
		found.tried = pair(parsed, inForce)
	}
	return found
}
