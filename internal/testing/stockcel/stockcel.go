// Package stockcel is for tests: it runs the text that "ward compile" prints in
// a stock cel-go environment. It shares no code with the engine, and adds only the
// variables and functions that spec/language.md lists.
package stockcel

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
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
// with the absent ones left out. A hierarchy is a map of each member to its parents.
// It gives true, false, or nil for unknown.
type Match func(facts map[string]any) any

var roots = []string{"subject", "resource", "context", "site", "hierarchy"}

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
		for _, root := range roots {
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
	for _, root := range roots {
		options = append(options, cel.Variable(root, cel.MapType(cel.StringType, cel.DynType)))
	}
	for name, function := range unary {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType}, cel.DynType, cel.UnaryBinding(function))))
	}
	for name, function := range binary {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType, cel.DynType}, cel.DynType, cel.BinaryBinding(function))))
	}
	for name, function := range ternary {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType, cel.DynType, cel.DynType}, cel.DynType, cel.FunctionBinding(function))))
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
	"hour":        inZone(func(t time.Time) ref.Val { return types.Double(t.Hour()) }),
	"minute":      inZone(func(t time.Time) ref.Val { return types.Double(t.Minute()) }),
	"weekday":     inZone(func(t time.Time) ref.Val { return nfc(strings.ToLower(t.Weekday().String())) }),
	"date": inZone(func(t time.Time) ref.Val {
		if t.Year() == 0 || t.Year() == 10_000 {
			return types.NewErr("no such date")
		}
		return nfc(fmt.Sprintf("%04d-%02d-%02d", t.Year(), t.Month(), t.Day()))
	}),
	"days": func(from, to ref.Val) ref.Val {
		first, firstErr := time.Parse(time.DateOnly, text(from))
		last, lastErr := time.Parse(time.DateOnly, text(to))
		if firstErr != nil || lastErr != nil {
			return types.NewErr("no such date")
		}
		return types.Double(float64(last.Unix()-first.Unix()) / 86400)
	},
	"years": func(from, to ref.Val) ref.Val {
		// As numbers such as 20260301, two dates differ by 10,000 for each year that is complete.
		first, firstErr := strconv.Atoi(strings.ReplaceAll(text(from), "-", ""))
		last, lastErr := strconv.Atoi(strings.ReplaceAll(text(to), "-", ""))
		if firstErr != nil || lastErr != nil || last < first {
			return types.NewErr("no such years")
		}
		return types.Double((last - first) / 10_000)
	},
	"split": func(separator, s ref.Val) ref.Val { return native(strings.Split(text(s), text(separator))) },
	"cidrcontains": func(network, ip ref.Val) ref.Val {
		address, err := netip.ParseAddr(text(ip))
		prefix, badNetwork := netip.ParsePrefix(text(network))
		if err != nil || badNetwork != nil {
			return types.NewErr("no such address or network")
		}
		plain := address.WithZone("").Unmap()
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

func inZone(read func(time.Time) ref.Val) func(t, name ref.Val) ref.Val {
	return func(t, name ref.Val) ref.Val {
		zone, err := time.LoadLocation(text(name))
		if err != nil || text(name) == "" || text(name) == "Local" {
			return types.NewErr("no such zone")
		}
		return read(t.Value().(time.Time).In(zone))
	}
}

var ternary = map[string]func(args ...ref.Val) ref.Val{
	"lookup": func(args ...ref.Val) ref.Val {
		if entries := args[0].(traits.Mapper); entries.Contains(args[1]) == types.True {
			return entries.Get(args[1])
		}
		return args[2]
	},
	"within": func(args ...ref.Val) ref.Val {
		parents, tops := args[0].(traits.Mapper), []ref.Val{args[2]}
		if _, isList := args[2].(traits.Lister); isList {
			tops = items(args[2])
		}
		for due := []ref.Val{args[1]}; len(due) > 0; due = due[1:] {
			if slices.Contains(tops, due[0]) {
				return types.True
			}
			above, isMember := parents.Find(due[0])
			if !isMember {
				return types.NewErr("no such member")
			}
			due = append(due, items(above)...)
		}
		return types.False
	},
}
