package authzen

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
)

// object is a JSON object of a body. Members that nobody asks for are ignored,
// as AuthZEN requires, and a null member is an absent one.
type object struct {
	// path names the object in messages, as "subject." does.
	path    string
	members map[string]any
}

func parse(body []byte) (object, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return object{}, errors.New("the body is empty; it must be a JSON object")
	}
	value, err := jsonin.ParseValue(string(body))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return object{}, describe(syntax)
	} else if err != nil {
		return object{}, err
	}
	members, ok := value.(map[string]any)
	if !ok {
		return object{}, errors.New("the body must be a JSON object")
	}
	if !finite(members) {
		return object{}, errors.New("a number is too large for a 64-bit float")
	}
	return object{members: members}, nil
}

// finite finds the numbers that overflowed, which the audit log could not hold.
func finite(value any) bool {
	switch value := value.(type) {
	case float64:
		return !math.IsInf(value, 0)
	case []any:
		return !slices.ContainsFunc(value, func(item any) bool { return !finite(item) })
	case map[string]any:
		for _, member := range value {
			if !finite(member) {
				return false
			}
		}
	}
	return true
}

func describe(syntax *jsontext.SyntacticError) error {
	switch {
	case errors.Is(syntax.Err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate key at %s", text.Quote(string(syntax.JSONPointer)))
	case errors.Is(syntax.Err, io.ErrUnexpectedEOF):
		return errors.New("malformed JSON: the body ends too soon")
	}
	return fmt.Errorf("malformed JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
}

func (o object) has(name string) bool { return o.members[name] != nil }

func (o object) missing(name string) error { return fmt.Errorf("%s%s is missing", o.path, name) }

// optional returns a member, or its type's zero value if it is absent.
func optional[T any](o object, name, typeName string) (T, error) {
	value, ok := o.members[name].(T)
	if !ok && o.has(name) {
		return value, fmt.Errorf("%s%s must be %s", o.path, name, typeName)
	}
	return value, nil
}

func (o object) optionalObject(name string) (object, error) {
	members, err := optional[map[string]any](o, name, "an object")
	return object{o.path + name + ".", members}, err
}

func (o object) requiredObject(name string) (object, error) {
	if !o.has(name) {
		return object{}, o.missing(name)
	}
	return o.optionalObject(name)
}

func (o object) requiredText(name string) (string, error) {
	if !o.has(name) {
		return "", o.missing(name)
	}
	return optional[string](o, name, "a string")
}

func (o object) optionalTexts(name string) ([]string, error) {
	items, err := optional[[]any](o, name, "a list of strings")
	texts := make([]string, len(items))
	for i, item := range items {
		var ok bool
		if texts[i], ok = item.(string); !ok {
			return nil, fmt.Errorf("%s%s[%d] must be a string", o.path, name, i)
		}
	}
	return texts, err
}
