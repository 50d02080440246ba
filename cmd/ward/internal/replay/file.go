package replay

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// File is requests, as a dry run takes them.
type File struct {
	Name   string
	Reader io.Reader
	Grants *pdp.Grants
	// At is the time of each request that gives none.
	At time.Time
}

// File decides each request under both policies.
func (r *Run) File(file File) (*change.Report, error) {
	report := new(change.Report)
	outcomes := parallel.NewMap(func(frame jsonin.Frame) (change.Outcome, error) {
		c, err := frame.Case()
		if err != nil {
			return change.Outcome{}, err
		}
		return r.compare(file, c), nil
	}, func(o change.Outcome) error { return r.use(report, o) })
	var unread error
	for frame, err := range jsonin.Frames(file.Name, file.Reader) {
		unread = err
		if err != nil || outcomes.Add(frame, frame.Size()) != nil {
			break
		}
	}
	err := cmp.Or(outcomes.Flush(), unread)
	r.noteRulesToCome(report)
	return report, err
}

// Case is File for one request.
func (r *Run) Case(file File, c jsonin.Case) (*change.Report, error) {
	report := new(change.Report)
	return report, r.use(report, r.compare(file, c))
}

func (r *Run) compare(file File, c jsonin.Case) change.Outcome {
	o := change.Outcome{Change: change.Change{ID: cmp.Or(c.Name, fmt.Sprint(file.Name, ":", c.Line)), Time: c.Time, Request: c.Request}}
	if o.Time.IsZero() {
		o.Time = file.At
	}
	o.Skipped = c.Invalid != ""
	if o.Skipped {
		o.Slips = []string{o.ID + " is invalid, so it tests nothing: " + c.Invalid}
		return o
	}
	decide := func(policy *pdp.Policy) access.Decision {
		if c.Role != nil {
			return decideRole(policy, *c.Role, o.Time, file.Grants)
		}
		return policy.DecideAt(c.Request, o.Time, file.Grants)
	}
	if c.Role != nil {
		var first access.Resource
		if len(c.Role.Resources) > 0 {
			first = c.Role.Resources[0]
		}
		o.Request = c.Role.Access(first, "as "+c.Role.FunctionRole)
	}
	o.Before, o.After = decide(r.Against), decide(r.Candidate)
	o.Kind = change.Between(o.Before, o.After)
	o.NoteVarying(r.Against.Compiled(), r.Candidate.Compiled())
	o.Skipped = o.Before.Error != "" && o.After.Error != ""
	if o.Skipped {
		o.Slips = []string{o.ID + " is invalid under both policies, so it tests nothing: " + o.After.Error}
	}
	ignoredBefore := r.Against.Compiled().Ignored(o.Request)
	for _, ignored := range r.Candidate.Compiled().Ignored(o.Request) {
		if slices.ContainsFunc(ignoredBefore, func(other model.Ignored) bool { return other.What == ignored.What }) {
			o.Slips = append(o.Slips, ignored.What+" is declared by neither policy, so it is ignored")
		}
	}
	return o
}

// decideRole gives a function role one decision, since the two policies may differ in
// what it needs: its first denial, or else its first permit with the obligations of all.
func decideRole(policy *pdp.Policy, request access.RoleRequest, at time.Time, grants *pdp.Grants) access.Decision {
	role := policy.CheckRoleAt(request, at, grants)
	if denied := role.Denied(); len(denied) > 0 {
		return denied[0].Decision
	}
	if !role.Allowed {
		return access.Decision{Reason: access.ReasonInvalidRequest, Error: role.Error}
	}
	whole := role.Accesses[0].Decision
	for _, needed := range role.Accesses[1:] {
		whole.Obligations = append(whole.Obligations, needed.Decision.Obligations...)
	}
	return whole
}
