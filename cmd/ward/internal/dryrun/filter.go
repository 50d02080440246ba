package dryrun

import (
	"context"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

// AnswerWithFilters makes the run print each request's filter in place of a decision: in a
// dialect of SQL, or in HCL if that is zero.
func (r *Run) AnswerWithFilters(ctx context.Context, dialect sqlfilter.Dialect) {
	r.instead = func(a *answer, c jsonin.Case) {
		r.noteIgnored(a, c.Request)
		result, err := r.filter(ctx, c, dialect)
		switch {
		case err != nil:
			a.err = err
		case r.JSON || dialect != 0:
			a.printed, a.err = jsonLine(result)
		default:
			what := c.Request.Subject.ID + ": " + c.Request.Operation + " " + c.Request.Resource.Type
			a.printed = []byte(section(what, c.Name, result.describe()))
		}
	}
}

// filterResult has an error, or a condition, or a clause.
type filterResult struct {
	Name      string `json:"name,omitempty"`
	Error     string `json:"error,omitempty"`
	Condition string `json:"condition,omitempty"`
	*clause
}

type clause struct {
	SQL   string `json:"where"`
	Args  []any  `json:"args"`
	Exact bool   `json:"exact"`
}

func (r *Run) filter(ctx context.Context, c jsonin.Case, dialect sqlfilter.Dialect) (filterResult, error) {
	result := filterResult{Name: c.Name, Error: c.Invalid}
	if c.Role != nil {
		result.Error = "a filter is about an operation, not a function role"
	}
	if result.Error != "" {
		return result, nil
	}
	found, err := r.Policy.FilterAt(ctx, c.Request, c.Time, r.Grants)
	result.Error = found.Error
	if err != nil || found.Error != "" {
		return result, err
	}
	if dialect == 0 {
		result.Condition, err = r.Policy.FilterHCL(ctx, c.Request, c.Time, r.Grants)
		return result, err
	}
	written, err := sqlfilter.Table{Dialect: dialect, ByName: true}.Where(found)
	result.clause = (*clause)(&written)
	return result, err
}

func (f filterResult) describe() string {
	if f.Error != "" {
		return "invalid request: " + text.Safe(f.Error)
	}
	lines := strings.Split(f.Condition, "\n")
	for i, line := range lines {
		lines[i] = text.Safe(line)
	}
	return strings.Join(lines, "\n")
}
