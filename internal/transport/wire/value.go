package wire

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/spec/access"
)

var (
	timeType   = reflect.TypeFor[time.Time]()
	numberType = reflect.TypeFor[json.Number]()

	errNotUTF8   = errors.New("the text is not valid UTF-8")
	errNotFinite = errors.New("the number is not finite")
)

// valueEncoder turns the Go values of one request into protobuf values.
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
		value, err := e.member(name, reflect.ValueOf(attribute), depth+1)
		if err != nil {
			return nil, fmt.Errorf("%.80q: %w", name, err)
		}
		fields[name] = value
	}
	return &structpb.Struct{Fields: fields}, nil
}

func (e *valueEncoder) member(name string, v reflect.Value, depth int) (*structpb.Value, error) {
	if !utf8.ValidString(name) {
		return nil, errNotUTF8
	}
	e.size += len(name)
	return e.value(v, depth)
}

func (e *valueEncoder) value(v reflect.Value, depth int) (*structpb.Value, error) {
	e.size += 2
	if e.size > access.MaxRequestBytes {
		return nil, ErrRequestSize
	}
	for hops := 0; v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface; hops++ {
		if hops > access.MaxNesting {
			return nil, errNesting
		}
		v = v.Elem()
	}

	switch kind := v.Kind(); {
	case kind == reflect.Invalid: // A nil slice or map is not absent but empty, as in the engine.
		return structpb.NewNullValue(), nil
	case kind == reflect.Bool:
		return structpb.NewBoolValue(v.Bool()), nil
	case v.Type() == numberType:
		n, err := json.Number(v.String()).Float64()
		if err != nil {
			return nil, errNotFinite
		}
		return number(n)
	case kind == reflect.String:
		if !utf8.ValidString(v.String()) {
			return nil, errNotUTF8
		}
		e.size += v.Len()
		return structpb.NewStringValue(v.String()), nil
	// Rounding keeps order and 2^53 is exact, so an integer that the engine must
	// refuse is still one after conversion.
	case v.CanInt():
		return number(float64(v.Int()))
	case v.CanUint():
		return number(float64(v.Uint()))
	case v.CanFloat():
		return number(v.Float())
	case kind == reflect.Struct && v.CanConvert(timeType):
		text, err := v.Convert(timeType).Interface().(time.Time).UTC().MarshalText()
		return structpb.NewStringValue(string(text)), err
	case kind == reflect.Slice || kind == reflect.Array:
		return e.list(v, depth)
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		return e.object(v, depth)
	}
	return nil, fmt.Errorf("a value of Go type %s cannot be an attribute", v.Type())
}

func number(n float64) (*structpb.Value, error) {
	if !IsFinite(n) {
		return nil, errNotFinite
	}
	return structpb.NewNumberValue(n), nil
}

// IsFinite reports whether JSON can hold a number.
func IsFinite(n float64) bool { return !math.IsNaN(n) && !math.IsInf(n, 0) }

func (e *valueEncoder) list(v reflect.Value, depth int) (*structpb.Value, error) {
	if err := refuseDepth(depth); err != nil {
		return nil, err
	}
	list := new(structpb.ListValue)
	for i := range v.Len() {
		item, err := e.value(v.Index(i), depth+1)
		if err != nil {
			return nil, err
		}
		list.Values = append(list.Values, item)
	}
	return structpb.NewListValue(list), nil
}

func (e *valueEncoder) object(v reflect.Value, depth int) (*structpb.Value, error) {
	if err := refuseDepth(depth); err != nil {
		return nil, err
	}
	fields := make(map[string]*structpb.Value, v.Len())
	for key, member := range v.Seq2() {
		value, err := e.member(key.String(), member, depth+1)
		if err != nil {
			return nil, err
		}
		fields[key.String()] = value
	}
	return structpb.NewStructValue(&structpb.Struct{Fields: fields}), nil
}
