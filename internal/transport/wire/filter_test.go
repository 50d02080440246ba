package wire

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/filter"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func attribute(kind filter.Kind) filter.Operand {
	return filter.Operand{Form: filter.Attribute, Kind: kind, Name: "a"}
}

func equals(kind filter.Kind, value filter.Value) filter.Condition {
	return filter.Condition{Op: filter.Equal, Operands: []filter.Operand{attribute(kind), {Form: filter.Constant, Kind: kind, Value: value}}}
}

// overTheWire reads with the limit on depth that Java's and C++'s libraries have.
func overTheWire(t *testing.T, sent filter.Filter) filter.Filter {
	t.Helper()
	received := new(wardv1.FilterResponse)
	if err := (proto.UnmarshalOptions{RecursionLimit: 100}).Unmarshal(testkit.Must(proto.Marshal(EncodeFilter(sent))), received); err != nil {
		t.Fatal(err)
	}
	return testkit.Must(DecodeFilter(received))
}

func TestTheAPINumbersAConditionAsPackageFilterDoes(t *testing.T) {
	ops := map[string]filter.Op{
		"ANY": filter.Any, "ALL": filter.All, "SOME": filter.Some, "EVERY": filter.Every, "PRESENT": filter.Present, "ABSENT": filter.Absent,
		"WELL_FORMED": filter.WellFormed, "IN": filter.In, "NOT_IN": filter.NotIn, "EQUAL": filter.Equal, "NOT_EQUAL": filter.NotEqual,
		"LESS": filter.Less, "LESS_OR_EQUAL": filter.LessOrEqual, "GREATER": filter.Greater, "GREATER_OR_EQUAL": filter.GreaterOrEqual,
		"STARTS_WITH": filter.StartsWith, "NOT_STARTS_WITH": filter.NotStartsWith, "ENDS_WITH": filter.EndsWith,
		"NOT_ENDS_WITH": filter.NotEndsWith, "CONTAINS": filter.Contains, "NOT_CONTAINS": filter.NotContains,
	}
	forms := map[string]filter.Form{
		"CONSTANT": filter.Constant, "ID": filter.ID, "ATTRIBUTE": filter.Attribute, "ITEM": filter.Item, "FIELD": filter.Field, "ENTRY": filter.Entry,
		"KEYS": filter.Keys, "LENGTH": filter.Length, "SUM": filter.Sum, "DIFFERENCE": filter.Difference, "DAYS": filter.Days,
	}
	kinds := map[string]filter.Kind{
		"STRING": filter.String, "NUMBER": filter.Number, "BOOL": filter.Bool, "TIMESTAMP": filter.Timestamp, "DATE": filter.Date,
		"DURATION": filter.Duration, "LIST": filter.List, "MAP": filter.Map, "OBJECT": filter.Object,
	}
	wantNumbers(t, "OP_", ops, opOffset, wardv1.Condition_Op_value)
	wantNumbers(t, "FORM_", forms, 0, wardv1.Operand_Form_value)
	wantNumbers(t, "KIND_", kinds, 0, wardv1.Operand_Kind_value)
}

func wantNumbers[T ~uint8](t *testing.T, prefix string, constants map[string]T, offset int32, enum map[string]int32) {
	t.Helper()
	want := map[string]int32{prefix + "UNSPECIFIED": 0}
	for name, constant := range constants {
		want[prefix+name] = int32(constant) + offset
	}
	if diff := cmp.Diff(want, enum); diff != "" {
		t.Error(diff)
	}
}

func TestAFilterCrossesTheNetworkUnchanged(t *testing.T) {
	of := func(form filter.Form, kind filter.Kind, args ...filter.Operand) filter.Operand {
		return filter.Operand{Form: form, Kind: kind, Args: args}
	}
	test := func(op filter.Op, operands ...filter.Operand) filter.Condition {
		return filter.Condition{Op: op, Operands: operands}
	}
	loop := func(op filter.Op, list filter.Operand, body filter.Condition) filter.Condition {
		return filter.Condition{Op: op, Operands: []filter.Operand{list}, Parts: []filter.Condition{body}}
	}
	number, date, key := attribute(filter.Number), attribute(filter.Date), filter.Operand{Form: filter.Item, Kind: filter.String, Loop: 1}
	field := filter.Operand{Form: filter.Field, Kind: filter.Map, Name: "f", Args: []filter.Operand{of(filter.Item, filter.Object)}}
	sent := filter.Filter{Exact: true, ID: "id", Revision: "revision", Condition: filter.Condition{Op: filter.Any, Parts: []filter.Condition{
		{}, {Op: filter.All},
		equals(filter.String, filter.Value{}), equals(filter.Number, filter.Value{Number: 0.1}), equals(filter.Bool, filter.Value{}),
		equals(filter.Timestamp, filter.Value{Time: time.Date(1969, 1, 2, 3, 4, 5, 6, time.FixedZone("", 3600))}),
		equals(filter.Date, filter.Value{Text: "2027-01-31"}), equals(filter.Duration, filter.Value{Duration: -1500 * time.Millisecond}),
		{Op: filter.NotIn, Operands: []filter.Operand{of(filter.ID, filter.String)}, Values: []filter.Value{{Text: "é'\x00"}, {}}},
		test(filter.Less, of(filter.Sum, filter.Number, number, of(filter.Difference, filter.Number, number, number)), of(filter.Days, filter.Number, date, date)),
		test(filter.WellFormed, of(filter.Length, filter.Number, attribute(filter.List))),
		loop(filter.Some, attribute(filter.List), loop(filter.Every, of(filter.Keys, filter.List, field), test(filter.NotContains, of(filter.Entry, filter.String, field, key), key))),
	}}}
	if diff := cmp.Diff(sent, overTheWire(t, sent)); diff != "" {
		t.Error(diff)
	}
}

func TestWhatTheAPICannotCarryWidensTheFilter(t *testing.T) {
	deep, deepOperand := filter.Condition{}, attribute(filter.Number)
	for range 500 {
		deep = filter.Condition{Op: filter.All, Parts: []filter.Condition{equals(filter.Timestamp, filter.Value{Time: time.Now()}), deep}}
		deepOperand = filter.Operand{Form: filter.Sum, Kind: filter.Number, Args: []filter.Operand{deepOperand, attribute(filter.Number)}}
	}
	for name, condition := range map[string]filter.Condition{
		"deep":           deep,
		"a deep operand": {Op: filter.Present, Operands: []filter.Operand{deepOperand}},
		"year 0":         equals(filter.Timestamp, filter.Value{Time: time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)}),
		"not UTF-8":      equals(filter.String, filter.Value{Text: "\xff"}),
	} {
		got := overTheWire(t, filter.Filter{Condition: condition, Exact: true})
		last := got.Condition
		for len(last.Parts) > 0 {
			last = last.Parts[len(last.Parts)-1]
		}
		if got.Exact || last.Op != filter.All {
			t.Errorf("%s: exact is %t, and it ends in %+v", name, got.Exact, last)
		}
	}
}

func TestAConditionThatIsNotUnderstoodBecomesTrue(t *testing.T) {
	const id, list = `{"form":"FORM_ID","kind":"KIND_STRING"}`, `{"form":"FORM_ATTRIBUTE","kind":"KIND_LIST","name":"a"}`
	parse := func(text string) *wardv1.Condition {
		condition := new(wardv1.Condition)
		if err := protojson.Unmarshal([]byte(text), condition); err != nil {
			t.Fatal(err)
		}
		return condition
	}
	newField := parse(`{"op":"OP_ANY"}`)
	newField.ProtoReflect().SetUnknown([]byte{15 << 3, 1})
	strange := []*wardv1.Condition{newField}
	for _, text := range []string{
		`{}`, `{"op":22,"operands":[` + id + `,` + id + `]}`, `{"op":257}`,
		`{"op":"OP_PRESENT"}`, `{"op":"OP_SOME","operands":[` + list + `]}`, `{"op":"OP_IN","operands":[` + id + `]}`,
		`{"op":"OP_EQUAL","operands":[` + id + `,` + list + `]}`,
		`{"op":"OP_IN","operands":[` + id + `],"values":[{"number":1}]}`,
		`{"op":"OP_EQUAL","operands":[` + id + `,{"form":"FORM_CONSTANT","kind":"KIND_STRING"}]}`,
		`{"op":"OP_ABSENT","operands":[{"form":12,"kind":"KIND_STRING"}]}`,
		`{"op":"OP_ABSENT","operands":[{"form":"FORM_ID","kind":10}]}`,
		`{"op":"OP_ABSENT","operands":[{"form":"FORM_LENGTH","kind":"KIND_NUMBER"}]}`,
		`{"op":"OP_ABSENT","operands":[{"form":"FORM_ITEM","kind":"KIND_STRING"}]}`,
	} {
		strange = append(strange, parse(text))
	}
	want := filter.Filter{Condition: filter.Condition{Op: filter.All, Parts: []filter.Condition{{Op: filter.All}, {}}}}
	for _, condition := range strange {
		beside := &wardv1.Condition{Op: wardv1.Condition_OP_ALL, Parts: []*wardv1.Condition{condition, {Op: wardv1.Condition_OP_ANY}}}
		if got := testkit.Must(DecodeFilter(&wardv1.FilterResponse{Condition: beside, Exact: new(true)})); !cmp.Equal(got, want) {
			t.Errorf("%v gave %+v", condition, got)
		}
	}

	deep := parse(`{"op":"OP_ANY"}`)
	for range maxConditionDepth {
		deep = &wardv1.Condition{Op: wardv1.Condition_OP_ANY, Parts: []*wardv1.Condition{deep}}
	}
	if testkit.Must(DecodeFilter(&wardv1.FilterResponse{Condition: deep, Exact: new(true)})).Exact {
		t.Error("a condition past the limit on depth was read")
	}
	for _, reply := range []*wardv1.FilterResponse{nil, {Exact: new(true)}, {Condition: deep}} {
		_, err := DecodeFilter(reply)
		testkit.WantError(t, err, "no filter")
	}
}
