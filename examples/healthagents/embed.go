// Package healthagents is the policy of a network of hospitals, after the
// HealthAgents security paper. "ward demo" runs it.
package healthagents

import (
	"embed"
	"io/fs"
)

//go:embed policy
var files embed.FS

//go:embed grants.json
var grants string

// Policy returns the policy folder, with its sites barcelona, birmingham, edinburgh and valencia.
func Policy() fs.FS {
	policy, _ := fs.Sub(files, "policy") // The name is a valid path.
	return policy
}

// Grants returns Birmingham's grants, as a JSON array.
func Grants() []byte { return []byte(grants) }
