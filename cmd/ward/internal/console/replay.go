package console

import (
	"context"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/support/text"
)

const groupsShown = 50

type replayed struct {
	Summary   string         `json:"summary"`
	Requests  int            `json:"requests"`
	Unchanged int            `json:"unchanged"`
	Sections  []section      `json:"sections,omitempty"`
	Unjudged  int            `json:"unjudged"`
	MayOpen   int            `json:"may_open"`
	Needs     map[string]int `json:"needs,omitempty"`
	Notes     []string       `json:"notes,omitempty"`
}

type section struct {
	Kind     change.Kind `json:"kind"`
	Title    string      `json:"title"`
	Requests int         `json:"requests"`
	Tally    string      `json:"tally"`
	Groups   []group     `json:"groups"`
	Omitted  int         `json:"omitted"`
}

type group struct {
	Cause    string    `json:"cause"`
	Tally    string    `json:"tally"`
	Examples []example `json:"examples"`
}

type example struct {
	ID       string `json:"id"`
	Headline string `json:"headline"`
}

type replayQuery struct {
	Edits edits
	Since time.Time
}

func (c *Console) replay(ctx context.Context, in replayQuery, tell func(progress)) (*replayed, error) {
	if c.options.Log == nil {
		return nil, errNoLog
	}
	candidate, err := c.policy(ctx, choice{Edits: in.Edits})
	if err != nil {
		return nil, err
	}
	run := replay.Run{Candidate: candidate, Since: in.Since, Progress: func(done, of int) { tell(progress{done, of}) }}
	report, err := run.Log(ctx, c.options.Log)
	if err != nil {
		return nil, err
	}
	if report.NotWhole != nil {
		return nil, report.NotWhole
	}
	out := &replayed{Summary: report.Summary(), Requests: report.Requests, Unchanged: report.Unchanged,
		Unjudged: report.Unjudged, MayOpen: report.MayOpen, Needs: report.Needs, Notes: report.Notes}
	for _, s := range report.Sections() {
		out.Sections = append(out.Sections, sectionOf(s))
	}
	return out, nil
}

func sectionOf(s *change.Section) section {
	groups := s.Groups()
	out := section{Kind: s.Kind, Title: s.Kind.Title(), Requests: s.Requests, Tally: s.Tally.String(), Omitted: max(0, len(groups)-groupsShown)}
	for _, g := range groups[:len(groups)-out.Omitted] {
		shown := group{Cause: text.Shorten(g.Cause, 500), Tally: g.Tally.String()}
		for _, c := range g.Examples {
			shown.Examples = append(shown.Examples, example{c.ID, text.Shorten(c.Headline(), 200)})
		}
		out.Groups = append(out.Groups, shown)
	}
	return out
}
