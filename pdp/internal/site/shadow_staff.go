package site

import (
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/pdp"
)

// staffedCandidate is a candidate compiled with the staff files of a policy that was in force.
type staffedCandidate struct {
	// candidate and live are their revisions.
	candidate, live string
	// policy is nil if the two do not compile together.
	policy *pdp.Policy
}

// withLiveStaff returns the candidate as it is compared with live, or nil if it cannot be.
func (sh *Shadow) withLiveStaff(candidate, live *pdp.Policy) *pdp.Policy {
	if sh.OwnDirectories {
		return candidate
	}
	if sh.staffed.candidate == candidate.Revision() && sh.staffed.live == live.Revision() {
		return sh.staffed.policy
	}
	sh.staffed = staffedCandidate{candidate.Revision(), live.Revision(), candidate}
	if source, differs := sheet.WithDirectoriesOf(candidate.Compiled(), live.Compiled()); differs {
		var err error
		if sh.staffed.policy, err = pdp.LoadFS(model.FilesOf(source), source.Site); err != nil {
			sh.site.config.Log.Warn("the shadow policy cannot be compared, since it does not compile with the staff files in force", "why", Summarise(err))
		}
	}
	return sh.staffed.policy
}
