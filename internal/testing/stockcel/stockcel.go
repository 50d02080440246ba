// Package stockcel is for tests: it runs the text that "ward compile" prints in
// a stock cel-go environment. It shares no code with the engine, and adds only the
// variables and functions that spec/language.md lists.
package stockcel

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"golang.org/x/text/unicode/norm"
)

// Match runs a rule's CEL on facts named as in a policy, such as "resource.age",
// with the absent ones left out. It gives true, false, or nil for unknown.
type Match func(facts map[string]any) any

// Compile parses and checks a rule's CEL.
func Compile(source string) (Match, error) {
	env, err := environment()
	if err != nil {
		return nil, err
	}
	checked, issues := env.Compile(source)
	if issues.Err() != nil {
		return nil, issues.Err()
	}
	program, err := env.Program(checked)
	if err != nil {
		return nil, err
	}
	return func(facts map[string]any) any {
		variables := map[string]any{"has_level": facts["level"] != nil}
		for _, root := range []string{"subject", "resource", "context", "site"} {
			variables[root] = map[string]any{}
		}
		for name, value := range facts {
			if root, field, nested := strings.Cut(name, "."); nested {
				variables[root].(map[string]any)[field] = value
			} else {
				variables[name] = value
			}
		}
		if result, _, err := program.Eval(variables); err == nil {
			return result.Value()
		}
		return nil
	}, nil
}

var environment = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.Variable("operation", cel.StringType), cel.Variable("now", cel.TimestampType),
		cel.Variable("level", cel.DoubleType), cel.Variable("has_level", cel.BoolType),
	}
	for _, root := range []string{"subject", "resource", "context", "site"} {
		options = append(options, cel.Variable(root, cel.MapType(cel.StringType, cel.DynType)))
	}
	for name, function := range unary {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType}, cel.DynType, cel.UnaryBinding(function))))
	}
	for name, function := range binary {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType, cel.DynType}, cel.DynType, cel.BinaryBinding(function))))
	}
	return cel.NewEnv(options...)
})

func text(v ref.Val) string { return v.Value().(string) }
func nfc(s string) ref.Val  { return types.String(norm.NFC.String(s)) }
func native(v any) ref.Val  { return types.DefaultTypeAdapter.NativeToValue(v) }
func items(v ref.Val) (all []ref.Val) {
	for it := v.(traits.Iterable).Iterator(); it.HasNext() == types.True; {
		all = append(all, it.Next())
	}
	return all
}

var unary = map[string]func(ref.Val) ref.Val{
	"nfc":   func(s ref.Val) ref.Val { return nfc(text(s)) },
	"lower": func(s ref.Val) ref.Val { return nfc(strings.ToLower(text(s))) },
	"upper": func(s ref.Val) ref.Val { return nfc(strings.ToUpper(text(s))) },
	"finite": func(v ref.Val) ref.Val {
		if n, ok := v.Value().(float64); ok && !(math.Abs(n) <= math.MaxFloat64) {
			return types.NewErr("not finite")
		}
		return v
	},
	"keys": func(collection ref.Val) ref.Val {
		keys := items(collection)
		if _, isMap := collection.(traits.Mapper); isMap {
			slices.SortFunc(keys, func(a, b ref.Val) int { return strings.Compare(text(a), text(b)) })
			return native(keys)
		}
		for i := range keys {
			keys[i] = types.Double(i)
		}
		return native(keys)
	},
}

var binary = map[string]func(a, b ref.Val) ref.Val{
	"containsall": func(list, wanted ref.Val) ref.Val { return types.Bool(!someLookUp(list, wanted, types.False)) },
	"containsany": func(list, wanted ref.Val) ref.Val { return types.Bool(someLookUp(list, wanted, types.True)) },
	"hour":        func(t, zone ref.Val) ref.Val { return types.Double(local(t, zone).Hour()) },
	"weekday":     func(t, zone ref.Val) ref.Val { return nfc(strings.ToLower(local(t, zone).Weekday().String())) },
	"cidrcontains": func(network, ip ref.Val) ref.Val {
		address, err := netip.ParseAddr(text(ip))
		if err != nil {
			return types.WrapErr(err)
		}
		prefix, plain := netip.MustParsePrefix(text(network)), address.WithZone("").Unmap()
		mapped := prefix.Addr().Is4In6() && prefix.Bits() >= 96
		return types.Bool(prefix.Contains(plain) || mapped && prefix.Contains(netip.AddrFrom16(plain.As16())))
	},
	"zipmap": func(keys, values ref.Val) ref.Val {
		entries, all := map[string]ref.Val{}, items(values)
		for i, key := range items(keys) {
			entries[text(key)] = all[i]
		}
		if len(entries) != len(all) {
			return types.NewErr("repeated key")
		}
		return native(entries)
	},
}

func someLookUp(list, wanted ref.Val, gives types.Bool) bool {
	return slices.ContainsFunc(items(wanted), func(item ref.Val) bool { return list.(traits.Container).Contains(item) == gives })
}

func local(t, name ref.Val) time.Time {
	zone, _ := time.LoadLocation(text(name)) // The compiler has checked the name.
	return t.Value().(time.Time).In(zone)
}
