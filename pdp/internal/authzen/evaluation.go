package authzen

import (
	"strings"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// evaluation asks for one decision.
type evaluation struct{ entities }

// verdict is the answer to an evaluation. Its zero value denies.
type verdict struct {
	Decision bool     `json:"decision"`
	Context  *remarks `json:"context,omitempty"`
}

// ReadEvaluation reads the body of an access evaluation.
func ReadEvaluation(body []byte) (Question, error) {
	top, err := parse(body)
	if err != nil {
		return nil, err
	}
	return readEvaluation(top)
}

func readEvaluation(top object) (Question, error) {
	var e evaluation
	if err := e.read(top, allParts...); err != nil {
		return nil, err
	}
	return &e, nil
}

func (e *evaluation) Answer(round *site.Round) (any, error) { return e.decide(round) }

func (e *evaluation) decide(round *site.Round) (verdict, error) {
	decision, err := round.Decide(e.request())
	switch {
	case err != nil:
		return verdict{}, err
	case decision.Reason == access.ReasonInvalidRequest:
		return verdict{Context: invalid(decision.Error)}, nil
	case decision.Message != "" && !decision.Allowed:
		return verdict{Context: &remarks{Message: decision.Message}}, nil
	case !decision.Allowed || len(decision.Obligations) == 0:
		return verdict{Decision: decision.Allowed}, nil
	}
	// A generic client reads only the decision, and would skip the obligations.
	if actions := e.unsupported(decision); len(actions) > 0 {
		why := audit.UnsupportedObligations + strings.Join(actions, ", ")
		round.Withhold(why)
		return verdict{Context: &remarks{Reason: why, Unsupported: actions}}, nil
	}
	return verdict{Decision: true, Context: &remarks{Obligations: decision.Obligations}}, nil
}
