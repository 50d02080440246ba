package benchinput

import (
	"fmt"

	"github.com/wardpolicy/ward/spec/access"
)

// Rule is a rule as plain data, from which any engine's policy can be written.
// An empty selector matches anything.
type Rule struct {
	Name string
	// Step is the reason that the rule gives if it decides. An obligation has none.
	Step access.Reason
	// Action is an obligation's, and Form its one parameter.
	Action, Form string

	Type                                                    string
	Operations, Subjects, Organisations, Roles, ResourceIDs []string

	// The rule applies if all of When hold and not all of Unless do. Whatever
	// may be absent is first tested with [Present], so no test is ever unknown.
	When, Unless []Test
}

// Test is one term of a condition. An operand is a string, an int, an
// [Attribute], an [Entry], an [Hour], a [Lower], a [Weighted] or a [*List].
type Test struct {
	Op          Op
	Left, Right any
	// Rare marks the terms that few requests pass, for engines that want them first.
	Rare bool
}

// Op is what a test does with its operands.
type Op string

const (
	Equal          Op = "=="
	NotEqual       Op = "!="
	AtLeast        Op = ">="
	Below          Op = "<"
	True           Op = "true"           // Left is a bool
	Present        Op = "present"        // Left is an optional attribute or an entry
	Either         Op = "either"         // Left and Right are tests
	Contains       Op = "contains"       // the list Left has Right
	ContainsAny    Op = "containsany"    // the lists Left and Right share an item
	StartsWith     Op = "startswith"     // Left starts with Right
	SomeStartsWith Op = "somestartswith" // an item of the list Left starts with Right
	Matches        Op = "matches"        // the RE2 pattern Right matches the whole of Left
	InNetwork      Op = "innetwork"      // the address Left is in the CIDR Right
)

// Attribute is a name as a condition spells it, such as "resource.study".
type Attribute string

// SiteID is the one attribute that is not the request's: it is always [Site].
const SiteID Attribute = "site.id"

// Entry is a map's value under a key, which is a string or an [Attribute].
type Entry struct {
	Map Attribute
	Key any
}

// Hour is the hour of a timestamp in an IANA zone.
type Hour struct {
	Of   Attribute
	Zone string
}

// Lower is a string in lower case.
type Lower struct{ Of Attribute }

// Weighted is the sum of two numbers, each times a constant.
type Weighted struct {
	First, Second             Attribute
	FirstWeight, SecondWeight int
}

// Arithmetic writes the sum, as every engine's language does, with a function that writes an attribute.
func (w Weighted) Arithmetic(write func(any) string) string {
	return fmt.Sprintf("(%s * %d) + (%s * %d)", write(w.First), w.FirstWeight, write(w.Second), w.SecondWeight)
}

// List is a constant list with a name: a local.
type List struct {
	Name  string
	Items []string
}

// Role is a declared role.
type Role struct {
	Name     string
	Inherits []string
}

// User is an entry in the site's directory. An attribute is a string or an int.
type User struct {
	ID         string
	Roles      []string
	Attributes map[string]any
}

func test(left any, op Op, right any) Test { return Test{Op: op, Left: left, Right: right} }

// is tests an attribute, which is the usual left operand.
func is(left Attribute, op Op, right any) Test { return test(left, op, right) }

func rare(tests ...Test) []Test {
	for i := range tests {
		tests[i].Rare = true
	}
	return tests
}

func of(items ...string) []string { return items }
