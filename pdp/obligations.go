package pdp

import (
	"errors"
	"fmt"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// obligations returns those that apply, or why one of them cannot be stated.
func (e *evaluation) obligations() (_ []access.Obligation, fault string) {
	if len(e.allApplying(e.operation.obligations)) == 0 {
		return nil, ""
	}
	obligations := make([]access.Obligation, len(e.found))
	for i, rank := range e.found {
		r := &e.policy.rules[rank]
		obligations[i] = r.Obligation
		if r.Parameters == nil {
			continue
		}
		var err error
		if obligations[i].Parameters, err = e.parameters(r.Parameters); err != nil {
			return nil, fmt.Sprintf("the parameters of %s are unknown: %s", r.id, text.Shorten(err.Error(), 200))
		}
	}
	return obligations, ""
}

// maxParameterValues keeps a decision to about the size that a request may have.
const maxParameterValues = 100_000

// parameters fails only past a limit, since the compiler has refused all else that can be unknown.
func (e *evaluation) parameters(program *eval.Program) (access.Parameters, error) {
	value, err := program.Eval(e.frame)
	if err != nil {
		return access.Parameters{}, err
	}
	// Comparing a value with itself visits all of it.
	if !expr.Equal(value, value, &expr.Meter{Left: maxParameterValues}) {
		return access.Parameters{}, errors.New("they have more than the limit of 100,000 values")
	}
	entries, _ := expr.Plain(value).(map[string]any)
	return access.NewParameters(entries)
}
