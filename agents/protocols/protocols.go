// Package protocols holds the conversations of the HealthAgents agents, in the
// Lightweight Coordination Calculus. They follow the clauses of section 5 of the
// project's paper on security.
package protocols

import (
	"embed"

	"github.com/wardpolicy/ward/agents/lcc"
)

//go:embed *.lcc
var files embed.FS

// Load returns all of the conversations as one protocol.
func Load() (*lcc.Protocol, error) { return lcc.Load(files) }
