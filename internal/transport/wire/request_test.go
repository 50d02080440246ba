package wire

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func roundTrip(request access.Request) (access.Request, error) {
	sent, err := EncodeRequest(request)
	if err != nil {
		return access.Request{}, err
	}
	return receive(sent)
}

func receive(sent *wardv1.CheckRequest) (access.Request, error) {
	var received wardv1.CheckRequest
	if err := (BinaryCodec{}).Unmarshal(testkit.Must(proto.Marshal(sent)), &received); err != nil {
		return access.Request{}, err
	}
	return DecodeRequest(&received)
}

func inContext(value any) access.Request {
	return access.Request{Context: access.Attributes{"x": value}}
}

func TestRequestRoundTrip(t *testing.T) {
	want := access.Request{
		Subject:   access.Subject{ID: "núria", Organisation: "o", Roles: []string{"a", "b"}, Attributes: access.Attributes{"s": true}},
		Resource:  access.Resource{Type: "case", ID: "c7", Attributes: access.Attributes{"r": []any{1.5}}},
		Operation: "read",
		Context:   access.Attributes{"c": "x"},
		PolicySet: "set",
	}
	if diff := cmp.Diff(want, testkit.Must(roundTrip(want))); diff != "" {
		t.Error(diff)
	}
}

func TestGoValues(t *testing.T) {
	type (
		name string
		flag bool
		day  time.Time
	)
	noon := time.Date(2026, 6, 1, 14, 0, 0, 5, time.FixedZone("", 2*3600))
	const noonText = "2026-06-01T12:00:00.000000005Z"
	for _, test := range []struct{ give, want any }{
		{nil, nil}, {(*int)(nil), nil}, {new(new("x")), "x"},
		{name("x"), "x"}, {flag(true), true},
		{int8(-3), -3.0}, {uint16(3), 3.0}, {float32(0.5), 0.5}, {json.Number("12"), 12.0},
		{int64(1<<53 - 1), float64(1<<53 - 1)}, {int64(1<<53 + 1), float64(1 << 53)}, {int64(-1<<53 - 1), float64(-1 << 53)},
		{uint64(math.MaxUint64), float64(1 << 64)}, {json.Number("9007199254740993"), float64(1 << 53)},
		{noon, noonText}, {&noon, noonText}, {day(noon), noonText},
		{[]name{"a"}, []any{"a"}}, {[2]int{1, 2}, []any{1.0, 2.0}}, {[]byte{7}, []any{7.0}}, {[]string(nil), []any{}},
		{map[name][]int{"k": {1}}, map[string]any{"k": []any{1.0}}}, {map[string]int(nil), map[string]any{}},
	} {
		got, err := roundTrip(inContext(test.give))
		if err != nil || !cmp.Equal(got.Context["x"], test.want) {
			t.Errorf("%#v became %#v, %v", test.give, got.Context["x"], err)
		}
	}
}

func nested(levels int) (value any) {
	for range levels {
		value = map[string]any{"k": value}
	}
	return value
}

func TestValuesThatJSONCannotHoldAreSentAsUnfit(t *testing.T) {
	cyclicPointer := new(any)
	*cyclicPointer = cyclicPointer
	for words, values := range map[string][]any{
		"refers to itself":  {cyclicPointer},
		"not finite":        {math.NaN(), math.Inf(1), json.Number("1e999")},
		"not valid UTF-8":   {"\xff", map[string]int{"\xff": 1}},
		"a Go ":             {make(chan int), 1i, map[int]int{}},
		"outside the years": {time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)},
	} {
		for _, value := range values {
			list, _ := testkit.Must(roundTrip(inContext(value))).Context["x"].([]any)
			if what, _ := govalue.AsUnfit(list); !strings.Contains(what, words) {
				t.Errorf("a %T was sent as %v, want %q", value, list, words)
			}
		}
	}
}

func TestValuesThatAreRefused(t *testing.T) {
	cyclicMap, cyclicList := map[string]any{}, make([]any, 2)
	cyclicMap["k"], cyclicList[0], cyclicList[1] = cyclicMap, cyclicList, cyclicList
	var shared any
	for range 60 {
		shared = []any{shared, shared}
	}
	for words, values := range map[string][]any{
		"limit of 100 levels": {cyclicMap, cyclicList, nested(99)},
		"limit of 1 MiB":      {shared, slices.Repeat([]string{strings.Repeat("a", 1000)}, 2000)},
	} {
		for _, value := range values {
			_, err := EncodeRequest(inContext(value))
			testkit.WantError(t, err, words)
			testkit.WantError(t, err, `context: "x"`)
		}
	}
	_, err := EncodeRequest(access.Request{Subject: access.Subject{Roles: []string{"\xff"}}})
	testkit.WantError(t, err, "subject.roles")
}

func TestNestingIsTheSameInEveryEncoding(t *testing.T) {
	for levels, fits := range map[int]bool{98: true, 99: false, 2000: false} {
		_, encodeErr := EncodeRequest(inContext(nested(levels)))
		_, binaryErr := receive(&wardv1.CheckRequest{Context: testkit.Must(structpb.NewStruct(inContext(nested(levels)).Context))})
		text := string(testkit.Must(json.Marshal(inContext(nested(levels)))))
		jsonErr := JSONCodec{}.Unmarshal([]byte(text), new(wardv1.CheckRequest))
		batchErr := JSONCodec{}.Unmarshal([]byte(`{"requests":[`+text+`]}`), new(wardv1.BatchCheckRequest))
		for _, err := range []error{encodeErr, binaryErr, jsonErr, batchErr} {
			if !fits {
				testkit.WantError(t, err, "limit of 100 levels")
			} else if err != nil {
				t.Errorf("%d levels: %v", levels, err)
			}
		}
	}
}

func TestBinaryOddities(t *testing.T) {
	unknown := protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1)
	for i := range 7 {
		request := testkit.Must(EncodeRequest(inContext([]any{map[string]any{}})))
		list := request.Context.Fields["x"]
		parts := []proto.Message{request, request.Subject, request.Resource, request.Context, list, list.GetListValue(), list.GetListValue().Values[0].GetStructValue()}
		parts[i].ProtoReflect().SetUnknown(unknown)
		_, err := receive(request)
		testkit.WantError(t, err, "unknown field number 99")
	}
	batch := new(wardv1.BatchCheckRequest)
	batch.ProtoReflect().SetUnknown(unknown)
	_, err := DecodeBatch(batch)
	testkit.WantError(t, err, "unknown field number 99")

	for words, value := range map[string]*structpb.Value{"not finite": structpb.NewNumberValue(math.NaN()), "no kind": {}} {
		_, err := receive(&wardv1.CheckRequest{Context: &structpb.Struct{Fields: map[string]*structpb.Value{"x": value}}})
		testkit.WantError(t, err, words)
	}
}

func TestEncodeBatchLimits(t *testing.T) {
	testkit.Must(EncodeBatch(make([]access.Request, 1000)))
	_, err := EncodeBatch(make([]access.Request, 1001))
	testkit.WantError(t, err, "limit of 1000 requests")
	_, err = EncodeBatch(slices.Repeat([]access.Request{inContext(strings.Repeat("a", 1e6))}, 9))
	testkit.WantError(t, err, "limit of 8 MiB")
	_, err = EncodeBatch([]access.Request{{}, {Operation: strings.Repeat("a", 1<<20)}})
	testkit.WantError(t, err, "requests[1]: the request is over the limit of 1 MiB")
}

func FuzzCodecs(f *testing.F) {
	f.Add([]byte(`{"requests":[{"subject":{"id":"a\"[","organization":"o"},"context":{"x":[1,{"y":null}]}}]}`))
	f.Add(testkit.Must(proto.Marshal(testkit.Must(EncodeBatch([]access.Request{inContext(nested(3))})))))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, unmarshal := range []func([]byte, any) error{JSONCodec{}.Unmarshal, BinaryCodec{}.Unmarshal} {
			var batch wardv1.BatchCheckRequest
			if unmarshal(data, &batch) != nil {
				continue
			}
			requests, _ := DecodeBatch(&batch)
			for _, request := range requests {
				if again, err := roundTrip(request); err != nil || !cmp.Equal(request, again) {
					t.Errorf("%#v came back as %#v, %v", request, again, err)
				}
			}
		}
	})
}
