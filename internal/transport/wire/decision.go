package wire

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const reasonPrefix = "REASON_"

// reasons has each reason that the API has.
var reasons = func() map[access.Reason]wardv1.Reason {
	reasons := map[access.Reason]wardv1.Reason{}
	for name, number := range wardv1.Reason_value {
		reasons[access.Reason(strings.ToLower(strings.TrimPrefix(name, reasonPrefix)))] = wardv1.Reason(number)
	}
	return reasons
}()

// EncodeReason returns the unspecified one for a reason that the API lacks.
func EncodeReason(reason access.Reason) wardv1.Reason { return reasons[reason] }

// EncodeDecision converts a decision.
func EncodeDecision(decision access.Decision) (*wardv1.Decision, error) {
	reason := EncodeReason(decision.Reason)
	if reason == wardv1.Reason_REASON_UNSPECIFIED {
		return nil, fmt.Errorf("the API has no reason %q", decision.Reason)
	}
	message := &wardv1.Decision{
		Allowed:  new(decision.Allowed),
		Reason:   reason,
		Rule:     decision.Rule,
		Grant:    decision.Grant,
		Error:    strings.ToValidUTF8(decision.Error, "\uFFFD"),
		Message:  decision.Message,
		Id:       decision.ID,
		Revision: decision.Revision,
	}
	if level, ok := decision.Level.Int(); ok {
		message.Level = new(int32(level))
	}
	for _, obligation := range decision.Obligations {
		encoded := &wardv1.Obligation{Rule: obligation.Rule, Action: obligation.Action}
		if obligation.Parameters != (access.Parameters{}) {
			var err error
			if encoded.Parameters, err = structpb.NewStruct(obligation.Parameters.Map()); err != nil {
				return nil, fmt.Errorf("obligation %q: %w", obligation.Rule, err)
			}
		}
		message.Obligations = append(message.Obligations, encoded)
	}
	return message, nil
}

// EncodeDecisions converts several.
func EncodeDecisions(decisions []access.Decision) (messages []*wardv1.Decision, err error) {
	messages = make([]*wardv1.Decision, len(decisions))
	for i, decision := range decisions {
		if messages[i], err = EncodeDecision(decision); err != nil {
			return nil, err
		}
	}
	return messages, nil
}

// DecodeDecision converts a server's decision, and refuses one that is missing
// or contradicts itself. A reason that a newer server has added can only deny.
func DecodeDecision(message *wardv1.Decision) (access.Decision, error) {
	if message.GetReason() == wardv1.Reason_REASON_UNSPECIFIED || message.Allowed == nil {
		return access.Decision{}, errors.New("the reply has no decision")
	}
	decision := access.Decision{
		Allowed:  message.GetAllowed(),
		Reason:   access.Reason(strings.ToLower(strings.TrimPrefix(message.Reason.String(), reasonPrefix))),
		Rule:     message.Rule,
		Grant:    message.Grant,
		Error:    message.Error,
		Message:  message.Message,
		ID:       message.Id,
		Revision: message.Revision,
	}
	if decision.Allowed != decision.Reason.Allows() {
		return access.Decision{}, fmt.Errorf("the reply contradicts itself: allowed is %t and the reason is %s", decision.Allowed, message.Reason)
	}
	if message.Level != nil {
		if decision.Level = access.LevelOf(int(*message.Level)); decision.Level == (access.Level{}) {
			return access.Decision{}, fmt.Errorf("the reply has level %d, which is not between 0 and 7", *message.Level)
		}
	}
	for _, obligation := range message.Obligations {
		parameters, err := decodeParameters(obligation.GetParameters())
		if err != nil {
			return access.Decision{}, fmt.Errorf("the reply's obligation %q: %w", obligation.GetRule(), err)
		}
		decision.Obligations = append(decision.Obligations, access.Obligation{Rule: obligation.GetRule(), Action: obligation.GetAction(), Parameters: parameters})
	}
	return decision, nil
}

func decodeParameters(object *structpb.Struct) (access.Parameters, error) {
	values, err := decodeAttributes(object, 1)
	if err != nil {
		return access.Parameters{}, err
	}
	return access.NewParameters(values)
}
