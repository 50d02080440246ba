package dryrun

import (
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// roleResult is an access.RoleDecision with what a dry run adds to it.
type roleResult struct {
	Name     string            `json:"name,omitempty"`
	Allowed  bool              `json:"allowed"`
	Accesses []explainedAccess `json:"accesses,omitempty"`
	Error    string            `json:"error,omitempty"`
}

type explainedAccess struct {
	access.RoleAccess
	Explanation *pdp.Explanation `json:"explanation,omitempty"`
}

func (r *Run) answerRole(a *answer, c jsonin.Case) {
	var result roleResult
	result, a.err = r.decideRole(a, c)
	if a.err != nil {
		return
	}
	a.allowed = result.Allowed
	if r.JSON {
		a.printed, a.err = jsonLine(result)
		return
	}
	a.printed = []byte(section(c.Role.Subject.ID+": as "+c.Role.FunctionRole, c.Name, result.describe()))
}

func (r *Run) decideRole(a *answer, c jsonin.Case) (roleResult, error) {
	if c.Invalid != "" {
		return roleResult{Name: c.Name, Error: c.Invalid}, nil
	}
	var explanations []*pdp.Explanation
	decision, err := model.CheckRole(r.Policy.Compiled(), *c.Role, func(request access.Request) (access.Decision, error) {
		r.noteIgnored(a, request)
		decision, explanation := r.decide(c, request)
		explanations = append(explanations, explanation)
		return decision, nil
	})
	result := roleResult{Name: c.Name, Allowed: decision.Allowed, Error: decision.Error}
	for i, needed := range decision.Accesses {
		result.Accesses = append(result.Accesses, explainedAccess{needed, explanations[i]})
	}
	return result, err
}

func (r roleResult) describe() string {
	if r.Error != "" {
		return explain.Summary(access.Decision{Reason: access.ReasonInvalidRequest, Error: r.Error})
	}
	var accesses strings.Builder
	allowed := 0
	for _, needed := range r.Accesses {
		if needed.Decision.Allowed {
			allowed++
		}
		what := fmt.Sprintf("%s %s/%s", needed.Operation, needed.Resource.Type, needed.Resource.ID)
		accesses.WriteString(section(what, "", describe(needed.Decision, needed.Explanation)))
	}
	verdict := "DENY "
	if r.Allowed {
		verdict = "ALLOW"
	}
	return fmt.Sprintf("%s  accesses allowed: %d of %d\n%s", verdict, allowed, len(r.Accesses), &accesses)
}
