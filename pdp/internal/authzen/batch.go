package authzen

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// batch asks for several decisions, in order.
type batch struct {
	items    []item
	semantic semantic
}

// item is an evaluation, or what is wrong with it.
type item struct {
	evaluation
	fault error
}

// semantic says where a batch stops.
type semantic string

const (
	executeAll          semantic = "execute_all"
	denyOnFirstDeny     semantic = "deny_on_first_deny"
	permitOnFirstPermit semantic = "permit_on_first_permit"
)

func (s semantic) stopsAt(decision bool) bool {
	return s == denyOnFirstDeny && !decision || s == permitOnFirstPermit && decision
}

// ReadEvaluations reads the body of a batch. One with no items is a single evaluation.
func ReadEvaluations(body []byte) (Question, error) {
	measureErr := measureBatch(body)
	if _, overLimit := errors.AsType[limitError](measureErr); overLimit {
		return nil, measureErr
	}
	// The parser describes a syntax error better.
	top, err := parse(body)
	if err := cmp.Or(err, measureErr); err != nil {
		return nil, err
	}
	values, valuesErr := optional[[]any](top, "evaluations", "a list")
	semantic, semanticErr := readSemantic(top)
	switch err := cmp.Or(valuesErr, semanticErr); {
	case err != nil:
		return nil, err
	case len(values) > 0:
		return readBatch(top, values, semantic)
	case len(body) > access.MaxRequestBytes:
		return nil, wire.ErrRequestSize
	}
	return readEvaluation(top)
}

func readSemantic(top object) (semantic, error) {
	options, err := top.optionalObject("options")
	if err != nil || !options.has("evaluations_semantic") {
		return executeAll, err
	}
	name, err := options.requiredText("evaluations_semantic")
	if known := []string{string(executeAll), string(denyOnFirstDeny), string(permitOnFirstPermit)}; err == nil && !slices.Contains(known, name) {
		err = fmt.Errorf("options.evaluations_semantic must be one of %s, not %s", text.List(known), text.Quote(name))
	}
	return semantic(name), err
}

func readBatch(top object, values []any, semantic semantic) (Question, error) {
	var defaults entities
	given := slices.DeleteFunc(slices.Clone(allParts), func(p part) bool { return !top.has(p.name) })
	if err := defaults.read(top, given...); err != nil {
		return nil, err
	}
	b := &batch{items: make([]item, len(values)), semantic: semantic}
	for i, value := range values {
		members, ok := value.(map[string]any)
		if !ok {
			b.items[i].fault = fmt.Errorf("evaluations[%d] must be an object", i)
			continue
		}
		own := object{fmt.Sprintf("evaluations[%d].", i), members}
		inherited := func(p part) bool { return top.has(p.name) && !own.has(p.name) }
		b.items[i].entities = defaults
		b.items[i].fault = b.items[i].read(own, slices.DeleteFunc(slices.Clone(allParts), inherited)...)
	}
	return b, nil
}

func (b *batch) Answer(round *site.Round) (any, error) {
	var reply struct {
		Evaluations []verdict `json:"evaluations"`
	}
	for i := range b.items {
		verdict, err := b.items[i].decide(round)
		if err != nil {
			return nil, err
		}
		reply.Evaluations = append(reply.Evaluations, verdict)
		if b.semantic.stopsAt(verdict.Decision) {
			break
		}
	}
	return reply, nil
}

func (i *item) decide(round *site.Round) (verdict, error) {
	if i.fault != nil {
		return verdict{Context: invalid(i.fault.Error())}, nil
	}
	return i.evaluation.decide(round)
}
