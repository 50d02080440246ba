package wire

import (
	"errors"
	"strings"

	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// EncodeFilterRequest converts a request for a filter, and refuses one that a server would.
func EncodeFilterRequest(request access.Request) (*wardv1.FilterRequest, error) {
	check, err := EncodeRequest(request)
	if err != nil {
		return nil, err
	}
	return &wardv1.FilterRequest{Subject: check.Subject, Resource: check.Resource, Operation: check.Operation, Context: check.Context, PolicySet: check.PolicySet}, nil
}

// DecodeFilterRequest converts a request that has come over the network.
func DecodeFilterRequest(message *wardv1.FilterRequest) (access.Request, error) {
	if err := refuseUnknown(message); err != nil {
		return access.Request{}, err
	}
	return DecodeRequest(&wardv1.CheckRequest{
		Subject: message.GetSubject(), Resource: message.GetResource(), Operation: message.GetOperation(),
		Context: message.GetContext(), PolicySet: message.GetPolicySet(),
	})
}

// EncodeFilter converts a filter. A condition that the API cannot carry becomes true, and the
// filter is then not exact.
func EncodeFilter(made filter.Filter) *wardv1.FilterResponse {
	var encoder conditionEncoder
	condition := encoder.condition(made.Condition, 1)
	return &wardv1.FilterResponse{
		Condition: condition, Exact: new(made.Exact && !encoder.widened),
		Error: strings.ToValidUTF8(made.Error, "\uFFFD"), Id: made.ID, Revision: made.Revision,
	}
}

// DecodeFilter converts a server's filter, and refuses one that is missing. A condition that this
// release does not understand becomes true, and the filter is then not exact. So whoever reads
// the result may rely on the shapes that package filter describes.
func DecodeFilter(message *wardv1.FilterResponse) (filter.Filter, error) {
	if message.GetCondition() == nil || message.Exact == nil {
		return filter.Filter{}, errors.New("the reply has no filter")
	}
	decoded := filter.Filter{Exact: message.GetExact(), Error: message.Error, ID: message.Id, Revision: message.Revision}
	if decoded.Error == "" {
		var decoder conditionDecoder
		decoded.Condition = decoder.condition(message.Condition, 1, 0)
		decoded.Exact = decoded.Exact && !decoder.widened
	}
	return decoded, nil
}
