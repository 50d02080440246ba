package console

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const ignoredShown = 20

// question is a request as a dry run reads it, and the policy that is to answer.
type question struct {
	choice
	Request json.RawMessage
	// Grants come with a record or an example. They take the place of the console's own at
	// one site: GrantsAt, or by default the log's.
	Grants   []access.Grant
	GrantsAt string
}

type asked struct {
	jsonin.Case
	grants func(site string) *pdp.Grants
}

type answer struct {
	Site        string           `json:"site"`
	Revision    string           `json:"revision"`
	Decision    access.Decision  `json:"decision"`
	Explanation *pdp.Explanation `json:"explanation,omitempty"`
	Rule        *ruleSource      `json:"rule,omitempty"`
	Ignored     []string         `json:"ignored,omitempty"`
}

func (c *Console) read(q question) (a asked, err error) {
	recorded, err := pdp.NewGrants(q.Grants)
	if err != nil {
		return a, err
	}
	a.grants = func(site string) *pdp.Grants {
		if q.Grants != nil && site == cmp.Or(q.GrantsAt, c.options.Site) {
			return recorded
		}
		return c.Grants
	}
	if !bytes.HasPrefix(q.Request, []byte("{")) {
		return a, errors.New("a request is a JSON object")
	}
	for a.Case, err = range jsonin.Requests("request", bytes.NewReader(q.Request)) {
		if placed, ok := errors.AsType[*jsonin.Error](err); ok {
			return a, placed.Err
		}
		if err != nil {
			return a, err
		}
	}
	if a.Role != nil {
		return a, errors.New(`the console decides one operation at a time; "ward dry-run" takes a function role`)
	}
	if a.Time.IsZero() {
		a.Time = time.Now()
	}
	return a, nil
}

func (a asked) under(policy *pdp.Policy) *answer {
	if a.Invalid != "" {
		return &answer{Site: policy.Site(), Revision: policy.Revision(), Decision: access.Decision{Reason: access.ReasonInvalidRequest, Error: a.Invalid}}
	}
	out := explained(policy, policy.Explain(a.Request, a.Time, a.grants(policy.Site())))
	ignored := policy.Compiled().Ignored(a.Request)
	for _, one := range ignored[:min(len(ignored), ignoredShown)] {
		out.Ignored = append(out.Ignored, one.String())
	}
	return out
}

func explained(policy *pdp.Policy, e *pdp.Explanation) *answer {
	return &answer{Site: policy.Site(), Revision: policy.Revision(), Decision: e.Decision, Explanation: e, Rule: sourceOf(policy.Compiled(), e.Decision.Rule)}
}

func (c *Console) decide(ctx context.Context, q question) (*answer, error) {
	a, err := c.read(q)
	if err != nil {
		return nil, err
	}
	policy, err := c.policy(ctx, q.choice)
	if err != nil {
		return nil, err
	}
	return a.under(policy), nil
}

// compareSites asks every site at one instant.
func (c *Console) compareSites(ctx context.Context, q question) (answers []*answer, _ error) {
	a, err := c.read(q)
	if err != nil {
		return nil, err
	}
	b, err := c.sound(ctx, q.Edits)
	if err != nil {
		return nil, err
	}
	for _, site := range b.sites() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		answers = append(answers, a.under(b.policies[site]))
	}
	return answers, nil
}
