package audit

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

const (
	carryVersion = 1
	// carryMargin keeps a grant that ended just before a cut. Records are not quite in the
	// order of their times, and replicas' clocks differ.
	carryMargin = 24 * time.Hour
)

// Carry holds the records from before a cut without which those after it cannot be decided
// again: those of the grants that are live, of the last start and of the last policy.
// The zero value is that of the start of a log.
type Carry struct {
	start, loaded    carried
	stored, fromFile map[string]*carriedGrant
}

type carried struct {
	seq  uint64
	line string
}

type carriedGrant struct {
	made, revoked carried
	ends          time.Time
}

type storedCarry struct {
	Version int      `json:"version"`
	Lines   []string `json:"lines"`
}

// Note takes in the log's next line.
func (c *Carry) Note(line []byte) error {
	// Within a string the quotes would be escaped. An attribute can match, and costs only a parse.
	if !bytes.Contains(line, []byte(`"kind":"grant_`)) && !bytes.Contains(line, []byte(`"kind":"`+KindPolicyLoaded+`"`)) {
		return nil
	}
	record, err := Parse(line)
	if err != nil {
		return err
	}
	if c.stored == nil {
		c.stored, c.fromFile = map[string]*carriedGrant{}, map[string]*carriedGrant{}
	}
	this := carried{record.Seq, string(line)}
	switch {
	case record.Kind == KindPolicyLoaded:
		c.loaded = this
		if record.API == AtStart {
			c.start = this
			clear(c.fromFile)
		}
	case record.Grant == nil:
	case record.Kind == KindGrantMade && record.Detail == FromGrantsFile:
		c.fromFile[record.Grant.ID] = &carriedGrant{made: this, ends: record.Grant.ValidUntil}
	case record.Kind == KindGrantMade:
		c.stored[record.Grant.ID] = &carriedGrant{made: this, ends: record.Grant.ValidUntil}
	case record.Kind == KindGrantRevoked:
		if grant := c.stored[record.Grant.ID]; grant != nil && grant.revoked.seq == 0 {
			grant.revoked = this
			if record.Time.Before(grant.ends) {
				grant.ends = record.Time
			}
		}
	}
	return nil
}

// Encode leaves out the grants that had ended well before a cut at the given time.
func (c *Carry) Encode(at time.Time) ([]byte, error) {
	kept := []carried{c.start, c.loaded}
	for _, grants := range []map[string]*carriedGrant{c.stored, c.fromFile} {
		for _, grant := range grants {
			if grant.ends.After(at.Add(-carryMargin)) {
				kept = append(kept, grant.made, grant.revoked)
			}
		}
	}
	slices.SortFunc(kept, func(a, b carried) int { return cmp.Compare(a.seq, b.seq) })
	stored := storedCarry{Version: carryVersion, Lines: []string{}}
	for _, record := range slices.Compact(kept) {
		if record.seq > 0 {
			stored.Lines = append(stored.Lines, record.line)
		}
	}
	return json.Marshal(stored)
}

// CarriedTo returns the lines of the Carry at an edge of a log, oldest first. If they are lost
// or were changed, the error matches ErrNotWhole.
func CarriedTo(ctx context.Context, log Reader, edge Edge) (lines []Line, _ error) {
	if edge.Seq == 0 {
		return nil, nil
	}
	content, err := log.Carried(ctx, edge.Carried)
	if err != nil {
		return nil, err
	}
	var stored storedCarry
	name := "carried-" + edge.Carried.String()
	if sha256.Sum256(content) != edge.Carried || json.Unmarshal(content, &stored) != nil {
		return nil, fmt.Errorf("%w: the grants that were live after record %d, stored among the revisions as %s, are missing or were edited", ErrNotWhole, edge.Seq, name)
	}
	if stored.Version > carryVersion {
		return nil, fmt.Errorf("%s: %w", name, ErrNewerFormat)
	}
	for i, line := range stored.Lines {
		lines = append(lines, Line{Bytes: []byte(line), Origin: name, Number: uint64(i + 1)})
	}
	return lines, nil
}
