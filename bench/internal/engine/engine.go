// Package engine puts Ward and its rivals behind one interface, and writes each
// rival's policy from a workload's rules.
package engine

import (
	"io/fs"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Question decides one prepared request afresh at each call, and gives the step that decided.
type Question func() (access.Reason, error)

// Engine is a loaded policy.
type Engine struct {
	// Prepare converts a request to the engine's own input. It is never timed.
	Prepare func(*access.Request) (Question, error)
	// Help says what was done for the engine because its language cannot say it.
	Help string
}

// Kind is an engine that has no policy yet.
type Kind struct {
	Name string
	Open func(*benchinput.Workload) (Engine, error)
}

// The engines' names.
const (
	Ward   = "Ward"
	OPA    = "OPA"
	Cedar  = "cedar-go"
	Casbin = "Casbin"
)

// All returns Ward, and then its rivals.
func All() []Kind {
	return []Kind{{Ward, openWard}, {OPA, openOPA}, {Cedar, openCedar}, {Casbin, openCasbin}}
}

// Entrant is an engine that has been given its policy, and has yet to load it.
type Entrant struct {
	Name string
	Open func() (Engine, error)
}

// For gives each kind a workload.
func For(kinds []Kind, w *benchinput.Workload) []Entrant {
	return each(kinds, func(kind Kind) Entrant {
		return Entrant{kind.Name, func() (Engine, error) { return kind.Open(w) }}
	})
}

func openWard(w *benchinput.Workload) (Engine, error) { return loadWard(w.Policy(), benchinput.Site) }

func loadWard(folder fs.FS, site string) (Engine, error) {
	policy, err := pdp.LoadFS(folder, site)
	return Engine{Prepare: func(request *access.Request) (Question, error) {
		return func() (access.Reason, error) { return policy.Decide(*request).Reason, nil }, nil
	}}, err
}
