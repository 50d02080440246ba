package replay

import (
	"fmt"
	"sync/atomic"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// panel gives the judges for each revision of a log: the run's policies, with that revision's
// staff files. It is safe for concurrent use.
type panel struct {
	// own are the judges with their own staff files.
	own            logJudges
	ownDirectories bool
	// replacedStaff is set once some judge has been given other files than its own.
	replacedStaff atomic.Bool
	byRevision    recent[logJudges]
}

func newPanel(r *Run) *panel {
	p := &panel{own: logJudges{candidate: newJudge(r.Candidate)}, ownDirectories: r.OwnDirectories}
	if r.Against != nil {
		p.own.against = newJudge(r.Against)
	}
	return p
}

func (p *panel) judgesFor(live *pdp.Policy) (logJudges, error) {
	if p.ownDirectories || len(live.Compiled().Tables) == 0 {
		return p.own, nil
	}
	return p.byRevision.get(live.Revision(), func() (judges logJudges, err error) {
		if judges.candidate, err = p.withStaffOf(p.own.candidate, live); err == nil && p.own.against != nil {
			judges.against, err = p.withStaffOf(p.own.against, live)
		}
		return judges, err
	})
}

func (p *panel) withStaffOf(own *judge, live *pdp.Policy) (*judge, error) {
	source, differs := sheet.WithDirectoriesOf(own.policy.Compiled(), live.Compiled())
	if !differs {
		return own, nil
	}
	p.replacedStaff.Store(true)
	policy, err := pdp.LoadFS(model.FilesOf(source), source.Site)
	if err != nil {
		return nil, fmt.Errorf("the policy does not compile with the staff files of revision %s:\n%w", text.Quote(live.Revision()), err)
	}
	return newJudge(policy), nil
}
