package expr

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

var (
	nowhere diag.Span
	age     = Read(&Variable{Root: "resource", Field: "age", Type: Number, MayBeAbsent: true}, nowhere)
	odd     = &Variable{Root: "resource", Field: "care-team", Type: ListOf(String), Slot: 1}
)

func number(n float64) *Node { return Const(types.Double(n), Number, nowhere) }

func call(operator string, args ...*Node) *Node { return Call(operator, Bool, nowhere, args...) }

func TestCELHasTheParenthesesAndQuotesThatItNeeds(t *testing.T) {
	child := call(operators.Less, age, number(18))
	for want, n := range map[string]*Node{
		`resource.age - (resource.age - 1.0)`:                              call(operators.Subtract, age, call(operators.Subtract, age, number(1))),
		`(resource.age + 1.0) * 2.5`:                                       call(operators.Multiply, call(operators.Add, age, number(1)), number(2.5)),
		`!(resource.age < 18.0)`:                                           Not(child, nowhere),
		`resource.age < 18.0`:                                              Not(Not(child, nowhere), nowhere),
		`!has(resource.age) || (has(resource.age) && true)`:                Or(nowhere, Not(Has(age.Variable, nowhere), nowhere), And(nowhere, Has(age.Variable, nowhere), And(nowhere))),
		`"care-team" in resource && "\") || (\"" in resource["care-team"]`: And(nowhere, Has(odd, nowhere), call(operators.In, Text(`") || ("`, nowhere), Read(odd, nowhere))),
		`{"a": [1.0], "b": []}`:                                            Map(nowhere, Text("b", nowhere), List(nowhere), Text("a", nowhere), List(nowhere, number(1))),
	} {
		if got := n.CEL(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestUnify(t *testing.T) {
	colour := EnumOf("", []string{"red", "blue"})
	for _, c := range []struct {
		a, b *Type
		want string
	}{
		{colour, colour, `enum("blue", "red")`}, {colour, String, "string"}, {ListOf(Nothing), ListOf(Number), "list(number)"},
		{ListOf(String), MapOf(String), "none"}, {ListOf(String), ListOf(Number), "none"}, {Mixed, Nothing, "none"}, {Null, Null, "none"},
	} {
		for _, common := range []*Type{Unify(c.a, c.b), Unify(c.b, c.a)} {
			got := "none"
			if common != nil {
				got = common.String()
			}
			if got != c.want {
				t.Errorf("%s with %s: got %s, want %s", c.a, c.b, got, c.want)
			}
		}
	}
}

func TestConvertNormalisesAValueOrNamesItsFault(t *testing.T) {
	type name string
	for _, c := range []struct {
		of    *Type
		value any
		want  string
	}{
		{String, "e\u0301", `"é"`},
		{ListOf(String), []name{"a"}, `["a"]`},
		{MapOf(Number), map[string]any{"b": new(int8(2)), "a": json.Number("1.5"), "gone": nil}, `{"a": 1.5, "b": 2}`},
		{Timestamp, "2026-03-01T01:00:00+01:00", `timestamp("2026-03-01T00:00:00Z")`},
		{String, "\xff", "x is not valid UTF-8"},
		{Number, uint64(1 << 53), "x must be a finite number of magnitude below the limit of 2^53"},
		{MapOf(ListOf(Bool)), map[string]any{"k": []any{true, nil}}, `x["k"][1] must be a bool, not null`},
		{MapOf(Bool), map[string]any{"é": true, "e\u0301": true}, `x["é"] is given twice, in different Unicode forms`},
	} {
		var got string
		if value, mismatch := c.of.Convert(c.value); mismatch != nil {
			got = mismatch.Describe("x")
		} else {
			got = Show(value)
		}
		if got != c.want {
			t.Errorf("%#v as %s: got %s, want %s", c.value, c.of, got, c.want)
		}
	}
}

func TestAPoolSharesOnlyEqualNodes(t *testing.T) {
	pool := NewPool()
	get := func(n *Node) *Node { pooled, _ := pool.Get(n); return pooled }
	first := get(call(operators.Less, age, number(18)))
	if get(call(operators.Less, age, number(18))) != first || get(call(operators.Less, age, number(16))) == first {
		t.Error("two comparisons share a node just if they are equal")
	}
	if get(number(0)) == get(number(math.Copysign(0, -1))) {
		t.Error("0 and -0 share a node, though they divide differently")
	}
}

func TestALongListFindsWhatAScanDoes(t *testing.T) {
	var items []ref.Val
	for i := range 2 * ShortList {
		items = append(items, NewList([]ref.Val{types.String(strings.Repeat("a", i)), types.Double(i)}))
	}
	list := NewList(items)
	if _, hashed := list.(*LongList); !hashed {
		t.Fatal("the list is not hashed")
	}
	for want, pair := range map[types.Bool][]ref.Val{true: {types.String(""), types.Double(math.Copysign(0, -1))}, false: {types.String("a"), types.Double(2)}} {
		if got := list.Contains(NewList(pair)); got != want {
			t.Errorf("%v: got %v", pair, got)
		}
	}
}
