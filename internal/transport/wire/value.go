package wire

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	errNotUTF8   = errors.New("the text is not valid UTF-8")
	errNotFinite = errors.New("the number is not finite")
)

// IsFinite reports whether JSON can hold a number.
func IsFinite(n float64) bool { return !math.IsNaN(n) && !math.IsInf(n, 0) }

// valueEncoder turns the Go values of one request into protobuf values. It fails only at a
// limit: whether an odd value matters depends on the policy, so that is for the server to say.
type valueEncoder struct {
	// size is a lower bound on the encoded size so far. It stops a value that
	// shares its parts from expanding without end.
	size int
}

// attributes encodes an object that lies depth levels deep in its request.
func (e *valueEncoder) attributes(attributes access.Attributes, depth int) (*structpb.Struct, error) {
	if len(attributes) == 0 {
		return nil, nil
	}
	fields := make(map[string]*structpb.Value, len(attributes))
	for name, attribute := range attributes {
		e.size += len(name)
		value, err := e.value(attribute, depth+1)
		if err != nil {
			return nil, fmt.Errorf("%.80q: %w", name, err)
		}
		fields[strings.ToValidUTF8(name, "\uFFFD")] = value
	}
	return &structpb.Struct{Fields: fields}, nil
}

func (e *valueEncoder) value(value any, depth int) (*structpb.Value, error) {
	e.size += 2
	if e.size > access.MaxRequestBytes {
		return nil, ErrRequestSize
	}
	switch v := govalue.Plain(value).(type) {
	case bool:
		return structpb.NewBoolValue(v), nil
	case float64:
		return structpb.NewNumberValue(v), nil
	case string:
		e.size += len(v)
		return structpb.NewStringValue(v), nil
	case []any:
		return e.list(v, depth)
	case map[string]any:
		return e.object(v, depth)
	}
	return structpb.NewNullValue(), nil
}

func (e *valueEncoder) list(items []any, depth int) (*structpb.Value, error) {
	if err := refuseDepth(depth); err != nil {
		return nil, err
	}
	list := new(structpb.ListValue)
	for _, item := range items {
		value, err := e.value(item, depth+1)
		if err != nil {
			return nil, err
		}
		list.Values = append(list.Values, value)
	}
	return structpb.NewListValue(list), nil
}

func (e *valueEncoder) object(members map[string]any, depth int) (*structpb.Value, error) {
	if err := refuseDepth(depth); err != nil {
		return nil, err
	}
	fields := make(map[string]*structpb.Value, len(members))
	for name, member := range members {
		if !utf8.ValidString(name) {
			return e.list(govalue.Unfit("a map with a key that is not valid UTF-8"), depth)
		}
		e.size += len(name)
		value, err := e.value(member, depth+1)
		if err != nil {
			return nil, err
		}
		fields[name] = value
	}
	return structpb.NewStructValue(&structpb.Struct{Fields: fields}), nil
}
