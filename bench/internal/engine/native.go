package engine

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // for machines without a zone database

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// natives holds, in Go, the tests that a rival's language cannot express.
type natives struct {
	ids   map[string]string
	tests map[string]func(Facts) bool
	sets  map[*benchinput.List]*set
}

func newNatives() *natives {
	return &natives{map[string]string{}, map[string]func(Facts) bool{}, map[*benchinput.List]*set{}}
}

// add returns the id of a test in n.tests. Equal tests share one.
func (n *natives) add(test benchinput.Test) string {
	text := describe(test)
	id, ok := n.ids[text]
	if !ok {
		id = fmt.Sprint("t", len(n.ids))
		n.ids[text], n.tests[id] = id, n.compile(test)
	}
	return id
}

func describe(operand any) string {
	switch v := operand.(type) {
	case benchinput.Test:
		return fmt.Sprintf("%s(%s, %s)", v.Op, describe(v.Left), describe(v.Right))
	case *benchinput.List:
		if v.Name != "" {
			return v.Name
		}
	}
	return fmt.Sprintf("%T %#[1]v", operand)
}

func (n *natives) compile(test benchinput.Test) func(Facts) bool {
	left, right := n.operand(test.Left), n.operand(test.Right)
	switch test.Op {
	case benchinput.Equal:
		return func(f Facts) bool { return left(f) == right(f) }
	case benchinput.NotEqual:
		return func(f Facts) bool { return left(f) != right(f) }
	case benchinput.AtLeast:
		return func(f Facts) bool { return left(f).(float64) >= right(f).(float64) }
	case benchinput.Below:
		return func(f Facts) bool { return left(f).(float64) < right(f).(float64) }
	case benchinput.Present:
		return func(f Facts) bool { return left(f) != nil }
	case benchinput.Contains:
		return func(f Facts) bool { return left(f).(*set).has[right(f).(string)] }
	case benchinput.ContainsAny:
		return func(f Facts) bool {
			short, long := left(f).(*set), right(f).(*set)
			if len(short.items) > len(long.items) {
				short, long = long, short
			}
			return slices.ContainsFunc(short.items, func(item string) bool { return long.has[item] })
		}
	case benchinput.StartsWith:
		return func(f Facts) bool { return strings.HasPrefix(left(f).(string), right(f).(string)) }
	case benchinput.SomeStartsWith:
		return func(f Facts) bool {
			prefix := right(f).(string)
			return slices.ContainsFunc(left(f).(*set).items, func(item string) bool { return strings.HasPrefix(item, prefix) })
		}
	case benchinput.Matches:
		pattern := regexp.MustCompile(whole(test.Right.(string)))
		return func(f Facts) bool { return pattern.MatchString(left(f).(string)) }
	case benchinput.InNetwork:
		network := netip.MustParsePrefix(test.Right.(string))
		return func(f Facts) bool { return network.Contains(netip.MustParseAddr(left(f).(string))) }
	}
	panic(fmt.Sprintf("the test %q has no form in Go", test.Op))
}

// whole anchors a pattern, as Ward's matches does.
func whole(pattern string) string { return "^(?:" + pattern + ")$" }

func (n *natives) operand(operand any) func(Facts) any {
	switch v := operand.(type) {
	case benchinput.Attribute:
		if v != benchinput.SiteID {
			name := key(v)
			return func(f Facts) any { return f[name] }
		}
		operand = benchinput.Site
	case benchinput.Entry:
		name, entry := key(v.Map), n.operand(v.Key)
		return func(f Facts) any { return f[name].(map[string]any)[entry(f).(string)] }
	case benchinput.Weighted:
		first, second := key(v.First), key(v.Second)
		return func(f Facts) any {
			return f[first].(float64)*float64(v.FirstWeight) + f[second].(float64)*float64(v.SecondWeight)
		}
	case benchinput.Lower:
		name := key(v.Of)
		return func(f Facts) any { return strings.ToLower(f[name].(string)) }
	case benchinput.Hour:
		name, zone := key(v.Of), testkit.Must(time.LoadLocation(v.Zone))
		return func(f Facts) any {
			return float64(testkit.Must(time.Parse(time.RFC3339, f[name].(string))).In(zone).Hour())
		}
	case *benchinput.List:
		if n.sets[v] == nil {
			n.sets[v] = newSet(v.Items)
		}
		operand = n.sets[v]
	case int:
		operand = float64(v)
	}
	return func(Facts) any { return operand }
}
