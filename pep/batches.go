package pep

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// batchBytes leaves room in a batch for its framing and its proof.
const batchBytes = access.MaxBatchBytes - access.MaxRequestBytes

type batchDecider interface {
	BatchCheck(context.Context, []access.Request) ([]access.Decision, error)
}

// decideAll decides up to [access.MaxBatchRequests] requests about the rows of a list. A row that
// cannot be sent, as for its size, is denied as invalid, so that it does not block the rows after it.
func (g *Guard) decideAll(ctx context.Context, list access.Request, requests []access.Request) ([]access.Decision, error) {
	decider, ok := g.decider.(batchDecider)
	if !ok {
		return g.decideEach(ctx, requests)
	}
	if _, err := wire.EncodeRequest(list); err != nil {
		return nil, unfit(err)
	}
	decisions := make([]access.Decision, len(requests))
	var batches []batch
	for i, request := range requests {
		message, err := wire.EncodeRequest(request)
		if err != nil {
			decisions[i] = access.Decision{Reason: access.ReasonInvalidRequest, Error: err.Error()}
			continue
		}
		size := proto.Size(message)
		if len(batches) == 0 || batches[len(batches)-1].bytes+size > batchBytes {
			batches = append(batches, batch{})
		}
		last := &batches[len(batches)-1]
		last.requests, last.places, last.bytes = append(last.requests, request), append(last.places, i), last.bytes+size
	}
	for _, b := range batches {
		answers, err := decider.BatchCheck(ctx, b.requests)
		if err != nil {
			return nil, err
		}
		if len(answers) != len(b.requests) {
			return nil, fmt.Errorf("the decider gave %d decisions for %d requests", len(answers), len(b.requests))
		}
		for i, place := range b.places {
			decisions[place] = answers[i]
		}
	}
	return decisions, nil
}

// batch is some requests, with the place of each among them all.
type batch struct {
	requests []access.Request
	places   []int
	bytes    int
}

func (g *Guard) decideEach(ctx context.Context, requests []access.Request) ([]access.Decision, error) {
	decisions := make([]access.Decision, len(requests))
	for i, request := range requests {
		decision, err := g.decider.Check(ctx, request)
		if err != nil {
			return nil, err
		}
		decisions[i] = decision
	}
	return decisions, nil
}
