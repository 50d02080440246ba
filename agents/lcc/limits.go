package lcc

import "time"

const (
	maxFileBytes = 1 << 20
	// maxDepth is for parentheses in a file, and for a term.
	maxDepth = 32
	maxParts = 10_000
	// maxCheckWork bounds the search for unguarded replies, since paths multiply.
	maxCheckWork = 1_000_000

	// These are for one conversation.
	maxDuration     = 5 * time.Minute
	maxMessages     = 1000
	maxMessageBytes = 4 << 20
	maxRoleChanges  = 1000
	maxSteps        = 1_000_000
)
