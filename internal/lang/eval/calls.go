package eval

import (
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

var (
	equals    = metered(func(args arguments, m *expr.Meter) bool { return expr.Equal(args[0], args[1], m) })
	notEquals = metered(func(args arguments, m *expr.Meter) bool { return !expr.Equal(args[0], args[1], m) })
	inList    = metered(func(args arguments, m *expr.Meter) bool { return expr.Contains(args.list(1), args[0], m) })
)

func in(f *Frame, args arguments) ref.Val {
	switch collection := args[1].(type) {
	case traits.Lister:
		return inList(f, args)
	case traits.Mapper:
		return collection.Contains(args[0])
	}
	return types.NoSuchOverloadErr()
}

// ownImplementation returns nil for a call that cel-go is left to make. Ward makes those of
// its own functions, and those of CEL's that could work without bound or depend on the machine.
func ownImplementation(call interpreter.InterpretableCall) (implementation, error) {
	name, args := call.Function(), call.Args()
	switch {
	case functions[name] != nil:
		return dispatch(functions[name]), nil
	case name == operators.Equals:
		return equals, nil
	case name == operators.NotEquals:
		return notEquals, nil
	case name == operators.In:
		return in, nil
	case name == overloads.TypeConvertTimestamp:
		return toTimestamp, nil
	case slices.Contains(zonedMethods, name) && len(args) == 2:
		return zonedMethod(name), nil
	case name != overloads.Matches:
		return nil, nil
	}
	if constant, ok := args[1].(interpreter.InterpretableConst); ok && constant.Value().Type() == types.StringType {
		compiled, err := ownPattern(string(constant.Value().(types.String)))
		return matches(compiled), err
	}
	return matches(nil), nil
}

// makeCall gives the first argument that is unknown, if one is. Like cel-go, it runs them all first.
func makeCall(call interpreter.InterpretableCall, run implementation) *step {
	parts := call.Args()
	return &step{call.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		var args arguments
		for i, part := range parts {
			args[i] = part.Exec(e)
		}
		for _, value := range args[:len(parts)] {
			if types.IsError(value) {
				return value
			}
		}
		return run(frameOf(e), args)
	}}
}

// checkKeys makes a map unknown if a key repeats, where cel-go would keep the last value, or
// if a key is a collection.
func checkKeys(literal interpreter.InterpretableV2, entries int) *step {
	return &step{literal.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		value := literal.Exec(e)
		made, isMap := value.(traits.Mapper)
		if !isMap {
			return value
		}
		if expr.Length(made) != entries {
			return types.NewErr("a key is given twice")
		}
		for key := range expr.Items(made) {
			if _, isCollection := key.(traits.Iterable); isCollection {
				return types.NewErr("a list or a map cannot be a key")
			}
		}
		return value
	}}
}
