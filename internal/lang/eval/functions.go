package eval

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

// The functions that Ward adds to CEL and that policies do not call by name.
const (
	FuncFinite = "finite"
	FuncNFC    = "nfc"
	FuncKeys   = "keys"
	FuncZipMap = "zipmap"
	// funcField reads a field. Its last argument only tells CEL's checker the field's type.
	funcField = "@field"
)

// implementation runs a function on known arguments of its types. One that does more work
// than the length of its arguments shows takes that from the frame's steps.
type implementation func(f *Frame, args arguments) ref.Val

// arguments are nil past the function's last.
type arguments [3]ref.Val

func (a arguments) text(i int) string        { return string(a[i].(types.String)) }
func (a arguments) list(i int) traits.Lister { return a[i].(traits.Lister) }
func (a arguments) time(i int) time.Time     { return a[i].(types.Timestamp).Time }

type overload struct {
	takes []*cel.Type
	gives *cel.Type
	run   implementation
}

// functions are all that Ward adds to standard CEL. spec/language.md lists them.
var functions = func() map[string][]overload {
	s, item, instant := cel.StringType, cel.TypeParamType("T"), cel.TimestampType
	list, textMap := cel.ListType(item), cel.MapType(s, item)
	type takes = []*cel.Type
	return map[string][]overload{
		FuncFinite:     {{takes{item}, item, finite}},
		FuncNFC:        {{takes{s}, s, mapString(text.NFC)}},
		"lower":        {{takes{s}, s, mapString(lower)}},
		"upper":        {{takes{s}, s, mapString(upper)}},
		"containsall":  {{takes{list, list}, cel.BoolType, searchFor(false)}},
		"containsany":  {{takes{list, list}, cel.BoolType, searchFor(true)}},
		"cidrcontains": {{takes{s, s}, cel.BoolType, cidrContains}},
		"hour":         {{takes{instant, s}, cel.DoubleType, inZone(func(t time.Time) ref.Val { return types.Double(t.Hour()) })}},
		"weekday":      {{takes{instant, s}, s, inZone(func(t time.Time) ref.Val { return types.String(Weekdays[t.Weekday()]) })}},
		FuncKeys:       {{takes{textMap}, cel.ListType(s), keys}, {takes{list}, cel.ListType(cel.DoubleType), keys}},
		"minute":       {{takes{instant, s}, cel.DoubleType, inZone(func(t time.Time) ref.Val { return types.Double(t.Minute()) })}},
		"date":         {{takes{instant, s}, s, inZone(dateOf)}},
		"days":         {{takes{s, s}, cel.DoubleType, betweenDates(days)}},
		"years":        {{takes{s, s}, cel.DoubleType, betweenDates(years)}},
		"split":        {{takes{s, s}, cel.ListType(s), split}},
		"lookup":       {{takes{textMap, s, item}, item, lookup}},
		"within":       {{takes{expr.HierarchyType, s, s}, cel.BoolType, within}, {takes{expr.HierarchyType, s, cel.ListType(s)}, cel.BoolType, within}},
		funcField:      {{takes{cel.MapType(s, cel.DynType), s, item}, item, field}},
		FuncZipMap:     {{takes{cel.ListType(s), list}, textMap, zipMap}},
	}
}()

// declarations are the functions as CEL's checker needs them.
func declarations() (options []cel.EnvOption) {
	for name, overloads := range functions {
		for i, o := range overloads {
			options = append(options, cel.Function(name, cel.Overload(fmt.Sprint(name, "_", i), o.takes, o.gives)))
		}
	}
	return options
}

// dispatch picks an overload by the arguments themselves, since raw CEL's dyn gets past the checker.
func dispatch(overloads []overload) implementation {
	return func(f *Frame, args arguments) ref.Val {
		for _, o := range overloads {
			if o.accepts(args) {
				return o.run(f, args)
			}
		}
		return types.NoSuchOverloadErr()
	}
}

func (o overload) accepts(args arguments) bool {
	for i, t := range o.takes {
		if args[i] == nil || t.Kind() != types.TypeParamKind && t.TypeName() != args[i].Type().TypeName() {
			return false
		}
	}
	return len(o.takes) == len(args) || args[len(o.takes)] == nil
}

// Weekdays are the results of weekday(), in the order of [time.Weekday].
var Weekdays = []string{"sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"}

func finite(_ *Frame, args arguments) ref.Val {
	if n, ok := args[0].(types.Double); ok && (math.IsInf(float64(n), 0) || math.IsNaN(float64(n))) {
		return types.NewErr("the arithmetic has no finite result")
	}
	return args[0]
}

func lower(s string) string { return text.NFC(strings.ToLower(s)) }
func upper(s string) string { return text.NFC(strings.ToUpper(s)) }

func mapString(change func(string) string) implementation {
	return func(_ *Frame, args arguments) ref.Val { return types.String(change(args.text(0))) }
}

// searchFor looks up each wanted item in a list, and gives decisive as soon as a
// look-up does.
func searchFor(decisive bool) implementation {
	return metered(func(args arguments, m *expr.Meter) bool {
		list := expr.Hashed(args.list(0))
		for item := range expr.Items(args.list(1)) {
			if expr.Contains(list, item, m) == decisive || m.Left < 0 {
				return decisive
			}
		}
		return !decisive
	})
}

// ParseCIDR reads a network. An IPv4-mapped one counts as IPv4.
func ParseCIDR(s string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(s)
	if err != nil {
		return network, fmt.Errorf(`%s is not a CIDR network such as "192.0.2.0/24"`, text.Quote(s))
	}
	const mappedBits = 96
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network, nil
}

func cidrContains(_ *Frame, args arguments) ref.Val {
	network, err := ParseCIDR(args.text(0))
	if err != nil {
		return types.WrapErr(err)
	}
	address, err := netip.ParseAddr(args.text(1))
	if err != nil {
		return types.NewErr("%s is not an IP address", text.Quote(args.text(1)))
	}
	return types.Bool(InNetwork(network, address))
}

// InNetwork drops a zone, as in fe80::1%eth0, with which an address would be in no
// network and slip past a deny.
func InNetwork(network netip.Prefix, address netip.Addr) bool {
	return network.Contains(address.WithZone("").Unmap())
}

func keys(_ *Frame, args arguments) ref.Val {
	if list, ok := args[0].(traits.Lister); ok {
		return listKeys(list)
	}
	return mapKeys(args[0])
}

func mapKeys(value ref.Val) ref.Val {
	if sorted, ok := value.(*expr.SortedMap); ok {
		return sorted.Keys
	}
	return expr.NewList(slices.SortedFunc(expr.Items(value.(traits.Mapper)), func(a, b ref.Val) int {
		if byType := strings.Compare(a.Type().TypeName(), b.Type().TypeName()); byType != 0 {
			return byType
		}
		ordered, _ := a.(traits.Comparer)
		if ordered == nil {
			return strings.Compare(expr.Show(a), expr.Show(b))
		}
		order, _ := ordered.Compare(b).(types.Int)
		return int(order)
	}))
}

func listKeys(list traits.Lister) ref.Val {
	indexes := make([]ref.Val, expr.Length(list))
	for i := range indexes {
		indexes[i] = types.Double(i)
	}
	return expr.NewList(indexes)
}

func zipMap(_ *Frame, args arguments) ref.Val {
	keys, values := args.list(0), args.list(1)
	if expr.Length(keys) != expr.Length(values) {
		return types.NewErr("zipmap needs as many keys as values")
	}
	entries := map[string]ref.Val{}
	for key := range expr.Items(keys) {
		name, isText := key.(types.String)
		if !isText {
			return types.NoSuchOverloadErr()
		}
		if entries[string(name)] != nil {
			return types.NewErr("the key %s is produced twice", text.Quote(string(name)))
		}
		entries[string(name)] = values.Get(types.Int(len(entries)))
	}
	return expr.NewMap(entries)
}

func split(f *Frame, args arguments) ref.Val {
	f.stepsLeft -= strings.Count(args.text(1), args.text(0))
	if f.stepsLeft < 0 {
		return types.WrapErr(ErrSpent)
	}
	var parts []ref.Val
	for part := range strings.SplitSeq(args.text(1), args.text(0)) {
		parts = append(parts, types.String(part))
	}
	return expr.NewList(parts)
}

func lookup(_ *Frame, args arguments) ref.Val {
	if value, found := args[0].(traits.Mapper).Find(args[1]); found {
		return value
	}
	return args[2]
}

func field(_ *Frame, args arguments) ref.Val {
	if value, found := args[0].(traits.Mapper).Find(args[1]); found {
		return value
	}
	return types.NewErr("the field %s is absent", args.text(1))
}

func within(f *Frame, args arguments) ref.Val {
	var tops []string
	if top, isText := args[2].(types.String); isText {
		tops = []string{string(top)}
	} else {
		tops = expr.ConstantStrings(args[2]).Items
	}
	switch result := f.within(args[0].(*expr.Hierarchy), args.text(1), tops); {
	case f.stepsLeft < 0 && result == Unknown:
		return types.WrapErr(ErrSpent)
	case result == Unknown:
		return types.NewErr("%s is not in the hierarchy", text.Quote(args.text(1)))
	default:
		return types.Bool(result == True)
	}
}

func (f *Frame) within(h *expr.Hierarchy, x string, tops []string) Truth {
	allowed := f.openMeter()
	f.meter.Left -= len(tops)
	result, known := h.Within(x, tops, &f.meter)
	if !f.closeMeter(allowed) || !known {
		return Unknown
	}
	return truth(result)
}
