package console

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	findingsShown = 20
	longestDiff   = 2 * time.Minute
)

type diffed struct {
	Site    string `json:"site"`
	Summary string `json:"summary"`
	// Kinds has the widening first.
	Kinds []changeKind `json:"kinds,omitempty"`
}

type changeKind struct {
	Kind     change.Kind    `json:"kind"`
	Title    string         `json:"title"`
	Findings []shownFinding `json:"findings"`
	HasMore  bool           `json:"has_more,omitempty"`
}

type shownFinding struct {
	Headline string        `json:"headline"`
	Rows     []finding.Row `json:"rows"`
	// Witness is empty if the finding is undecided.
	finding.Witness
}

// diff compares the scratch copy with the folder, for every request to one site.
func (c *Console) diff(ctx context.Context, scratch choice) (*diffed, error) {
	after, err := c.policy(ctx, scratch)
	if err != nil {
		return nil, err
	}
	before := c.current().policies[after.Site()]
	if before == nil {
		return nil, fmt.Errorf("the folder has no site %s to compare the copy with", text.Quote(after.Site()))
	}
	ctx, cancel := context.WithTimeoutCause(ctx, longestDiff, fmt.Errorf(
		`the comparison stopped at its limit of %g minutes; download the copy and use "ward diff", which has none`, longestDiff.Minutes()))
	defer cancel()
	diff := finding.Compare(ctx, before, after, prove.DiffOptions{Limit: findingsShown})
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	out := &diffed{Site: diff.Site, Summary: diff.Summary()}
	for _, kind := range change.Kinds {
		shown := changeKind{Kind: kind, Title: kind.Title(), HasMore: slices.Contains(diff.Cut, kind)}
		for _, f := range diff.Of(kind) {
			shown.Findings = append(shown.Findings, shownFinding{text.Shorten(f.Headline, 500), shortened(f.Rows), f.Witness})
		}
		if len(shown.Findings) > 0 {
			out.Kinds = append(out.Kinds, shown)
		}
	}
	return out, nil
}

// shortened cuts rows to what a page can show. The form gets the whole example.
func shortened(rows []finding.Row) (short []finding.Row) {
	const mostLines = 30
	for _, row := range rows {
		var lines []string
		for _, line := range row.Lines[:min(len(row.Lines), mostLines)] {
			lines = append(lines, text.Shorten(line, 500))
		}
		if len(row.Lines) > mostLines {
			lines = append(lines, "and "+text.Count(len(row.Lines)-mostLines, "more line"))
		}
		short = append(short, finding.Row{Label: row.Label, Lines: lines})
	}
	return short
}
