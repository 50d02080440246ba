package expr

import (
	"errors"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// MaxConstantValues bounds the values, at all depths, of a constant that a policy computes.
const MaxConstantValues = 1_000_000

// These are why a value cannot be a constant.
var (
	ErrNoSuchType       = errors.New("this constant holds a value of a type that the policy language does not have")
	ErrConstantTooLarge = errors.New("this constant has more than the limit of 1,000,000 values, at all depths")
)

// FromValue returns the constant that holds a value. It goes by the value, since raw CEL's
// dyn can defeat a static type. That only tells it whether the strings are dates.
func FromValue(value ref.Val, static *Type, at diag.Span) (*Node, error) {
	maker := constantMaker{at: at, made: map[ref.Val]*Node{}, dates: static.Innermost() == Date}
	return maker.node(value)
}

// constantMaker makes one node of a value however often it occurs.
type constantMaker struct {
	at    diag.Span
	made  map[ref.Val]*Node
	dates bool
}

func (c constantMaker) node(value ref.Val) (n *Node, err error) {
	switch v := value.(type) {
	case *Record:
		return Const(v, v.of, c.at), nil
	case traits.Mapper, traits.Lister:
	case types.String:
		if c.dates {
			return Const(v, Date, c.at), nil
		}
	case types.Bool, types.Timestamp, types.Duration:
	case types.Double:
		if v == 0 { // As a key, -0 is 0.
			return Const(v, Number, c.at), nil
		}
	default:
		return nil, ErrNoSuchType
	}
	if known := c.made[value]; known != nil {
		return known, nil
	}
	if collection, ok := value.(traits.Iterable); ok {
		n, err = c.collection(collection)
	} else {
		n = Const(value, TypeFromCEL(value.Type().(*types.Type)), c.at)
	}
	c.made[value] = n
	return n, err
}

func (c constantMaker) collection(collection traits.Iterable) (*Node, error) {
	entries, isMap := collection.(traits.Mapper)
	var parts []*Node
	values := 0
	add := func(value ref.Val) error {
		part, err := c.node(value)
		if err != nil {
			return err
		}
		parts, values = append(parts, part), values+1+part.Values()
		if values > MaxConstantValues {
			return ErrConstantTooLarge
		}
		return nil
	}
	for item := range Items(collection) {
		if isMap {
			key, isText := item.(types.String)
			if !isText {
				return nil, ErrNoSuchType
			}
			parts, item = append(parts, Text(string(key), c.at)), entries.Get(item)
		}
		if err := add(item); err != nil {
			return nil, err
		}
	}
	if isMap {
		return Map(c.at, parts...), nil
	}
	return List(c.at, parts...), nil
}
