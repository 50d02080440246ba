package eval

import (
	"fmt"
	"math"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // so that a zone is known on a machine without a zone database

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
)

// functions are all that Ward adds to standard CEL. spec/language.md lists them.
func functions() []cel.EnvOption {
	item := cel.TypeParamType("T")
	list, textMap := cel.ListType(item), cel.MapType(cel.StringType, item)
	type args = []*cel.Type
	function := func(name string, takes args, gives *cel.Type, binding cel.OverloadOpt) cel.EnvOption {
		return cel.Function(name, cel.Overload(name+"_"+takes[0].TypeName(), takes, gives, binding))
	}
	return []cel.EnvOption{
		function(FuncFinite, args{item}, item, cel.UnaryBinding(finite)),
		function(FuncNFC, args{cel.StringType}, cel.StringType, mapString(text.NFC)),
		function("lower", args{cel.StringType}, cel.StringType, mapString(lower)),
		function("upper", args{cel.StringType}, cel.StringType, mapString(upper)),
		function("containsall", args{list, list}, cel.BoolType, searchFor(types.False)),
		function("containsany", args{list, list}, cel.BoolType, searchFor(types.True)),
		function("cidrcontains", args{cel.StringType, cel.StringType}, cel.BoolType, cel.BinaryBinding(cidrContains)),
		function("hour", args{cel.TimestampType, cel.StringType}, cel.DoubleType,
			inZone(func(t time.Time) ref.Val { return types.Double(t.Hour()) })),
		function("weekday", args{cel.TimestampType, cel.StringType}, cel.StringType,
			inZone(func(t time.Time) ref.Val { return types.String(Weekdays[t.Weekday()]) })),
		function(FuncKeys, args{textMap}, cel.ListType(cel.StringType), cel.UnaryBinding(mapKeys)),
		function(FuncKeys, args{list}, cel.ListType(cel.DoubleType), cel.UnaryBinding(listKeys)),
		function(FuncZipMap, args{cel.ListType(cel.StringType), list}, textMap, cel.BinaryBinding(zipMap)),
	}
}

// Weekdays are the results of weekday(), in the order of [time.Weekday].
var Weekdays = []string{"sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"}

func finite(value ref.Val) ref.Val {
	if n, ok := value.(types.Double); ok && (math.IsInf(float64(n), 0) || math.IsNaN(float64(n))) {
		return types.NewErr("the arithmetic has no finite result")
	}
	return value
}

func lower(s string) string { return text.NFC(strings.ToLower(s)) }
func upper(s string) string { return text.NFC(strings.ToUpper(s)) }

func mapString(change func(string) string) cel.OverloadOpt {
	return cel.UnaryBinding(func(s ref.Val) ref.Val { return types.String(change(string(s.(types.String)))) })
}

// searchFor looks up each wanted item in a list, and gives decisive as soon as a
// look-up does.
func searchFor(decisive types.Bool) cel.OverloadOpt {
	return cel.BinaryBinding(func(list, wanted ref.Val) ref.Val {
		haystack := expr.Hashed(list.(traits.Lister))
		for item := range expr.Items(wanted.(traits.Lister)) {
			if haystack.Contains(item) == decisive {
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

func cidrContains(cidr, ip ref.Val) ref.Val {
	network, err := ParseCIDR(string(cidr.(types.String)))
	if err != nil {
		return types.WrapErr(err)
	}
	address, err := netip.ParseAddr(string(ip.(types.String)))
	if err != nil {
		return types.NewErr("%s is not an IP address", text.Quote(string(ip.(types.String))))
	}
	return types.Bool(inNetwork(network, address))
}

// inNetwork drops a zone, as in fe80::1%eth0, with which an address would be in no
// network and slip past a deny.
func inNetwork(network netip.Prefix, address netip.Addr) bool {
	return network.Contains(address.WithZone("").Unmap())
}

var zones sync.Map // of *time.Location, by name

// LoadZone returns an IANA time zone.
func LoadZone(name string) (*time.Location, error) {
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location), nil
	}
	zone, err := time.LoadLocation(name)
	// The machine's own zone would make a decision depend on where it is made.
	if err != nil || name == "Local" || name == "localtime" || name != path.Clean(name) {
		return nil, fmt.Errorf(`%s is not an IANA time zone such as "Europe/Madrid" or "UTC"`, text.Quote(name))
	}
	zones.Store(name, zone)
	return zone, nil
}

func inZone(read func(time.Time) ref.Val) cel.OverloadOpt {
	return cel.BinaryBinding(func(t, name ref.Val) ref.Val {
		zone, err := LoadZone(string(name.(types.String)))
		if err != nil {
			return types.WrapErr(err)
		}
		return read(t.(types.Timestamp).In(zone))
	})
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

func listKeys(list ref.Val) ref.Val {
	indexes := make([]ref.Val, expr.Length(list.(traits.Lister)))
	for i := range indexes {
		indexes[i] = types.Double(i)
	}
	return expr.NewList(indexes)
}

func zipMap(keys, values ref.Val) ref.Val {
	if expr.Length(keys.(traits.Lister)) != expr.Length(values.(traits.Lister)) {
		return types.NewErr("zipmap needs as many keys as values")
	}
	entries := map[string]ref.Val{}
	for key := range expr.Items(keys.(traits.Lister)) {
		name := string(key.(types.String))
		if entries[name] != nil {
			return types.NewErr("the key %s is produced twice", text.Quote(name))
		}
		entries[name] = values.(traits.Lister).Get(types.Int(len(entries)))
	}
	return expr.NewMap(entries)
}
