package wire

import (
	"cmp"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/spec/access"
)

// decodeAttributes reads an object that lies depth levels deep in its message.
// Struct.AsMap will not do: it has no depth limit, turns NaN into a string, and
// takes a value of no kind for null.
func decodeAttributes(object *structpb.Struct, depth int) (access.Attributes, error) {
	if err := refuseUnknown(object); err != nil || len(object.GetFields()) == 0 {
		return nil, err
	}
	attributes := make(access.Attributes, len(object.Fields))
	for name, field := range object.Fields {
		value, err := decodeValue(field, depth+1)
		if err != nil {
			return nil, fmt.Errorf("%.80q: %w", name, err)
		}
		attributes[name] = value
	}
	return attributes, nil
}

func decodeValue(value *structpb.Value, depth int) (any, error) {
	if err := refuseUnknown(value); err != nil {
		return nil, err
	}
	switch kind := value.GetKind().(type) {
	case *structpb.Value_NullValue:
		return nil, nil
	case *structpb.Value_BoolValue:
		return kind.BoolValue, nil
	case *structpb.Value_StringValue:
		return kind.StringValue, nil
	case *structpb.Value_NumberValue:
		if !IsFinite(kind.NumberValue) {
			return nil, errNotFinite
		}
		return kind.NumberValue, nil
	case *structpb.Value_ListValue:
		return decodeList(kind.ListValue, depth)
	case *structpb.Value_StructValue:
		return decodeObject(kind.StructValue, depth)
	}
	return nil, errors.New("the value has no kind")
}

func decodeList(list *structpb.ListValue, depth int) (items []any, err error) {
	if err := cmp.Or(refuseDepth(depth), refuseUnknown(list)); err != nil {
		return nil, err
	}
	items = make([]any, len(list.GetValues()))
	for i, item := range list.GetValues() {
		if items[i], err = decodeValue(item, depth+1); err != nil {
			return nil, err
		}
	}
	return items, nil
}

func decodeObject(object *structpb.Struct, depth int) (members map[string]any, err error) {
	if err := cmp.Or(refuseDepth(depth), refuseUnknown(object)); err != nil {
		return nil, err
	}
	members = make(map[string]any, len(object.GetFields()))
	for name, field := range object.GetFields() {
		if members[name], err = decodeValue(field, depth+1); err != nil {
			return nil, err
		}
	}
	return members, nil
}

// refuseUnknown fails on a field that this version does not know, because its
// sender may count on it to narrow the request.
func refuseUnknown(message proto.Message) error {
	reflected := message.ProtoReflect()
	unknown := reflected.GetUnknown()
	if len(unknown) == 0 {
		return nil
	}
	number, _, _ := protowire.ConsumeTag(unknown)
	return fmt.Errorf("unknown field number %d in %s", number, reflected.Descriptor().FullName())
}
