package quickwire

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/quicktest"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

var forms = []Form{{}, {Batch: true}, {Binary: true}, {Batch: true, Binary: true}}

func (f Form) codec() connect.Codec {
	if f.Binary {
		return wire.BinaryCodec{}
	}
	return wire.JSONCodec{}
}

// readByCodec is the way of a request through Connect.
func (f Form) readByCodec(body []byte) (Asked, error) {
	if f.Batch {
		batch := new(wardv1.BatchCheckRequest)
		if err := f.codec().Unmarshal(body, batch); err != nil {
			return Asked{}, err
		}
		requests, err := wire.DecodeBatch(batch)
		return Asked{requests, batch.Via, batch.Proof}, err
	}
	message := new(wardv1.CheckRequest)
	if err := f.codec().Unmarshal(body, message); err != nil {
		return Asked{}, err
	}
	request, err := wire.DecodeRequest(message)
	return Asked{[]access.Request{request}, message.Via, message.Proof}, err
}

// body returns nil for requests that the form cannot hold.
func (f Form) body(a Asked) (body []byte) {
	batch, err := wire.EncodeBatch(a.Requests)
	if err != nil {
		return nil
	}
	var message proto.Message = batch
	if batch.Via, batch.Proof = a.Via, a.Proof; !f.Batch {
		first := batch.Requests[0]
		message, first.Via, first.Proof = first, a.Via, a.Proof
	}
	body, _ = f.codec().Marshal(message)
	return body
}

// spell shows every type, and the sign of a zero. Neither an engine nor a record tells
// empty attributes from none.
func (a Asked) spell() string {
	var out strings.Builder
	for _, request := range a.Requests {
		for _, attributes := range []*access.Attributes{&request.Subject.Attributes, &request.Resource.Attributes, &request.Context} {
			if len(*attributes) == 0 {
				*attributes = nil
			}
		}
		fmt.Fprintf(&out, "%#v\n", request)
	}
	return out.String() + a.Via
}

func (f Form) wantSameReading(t *testing.T, body []byte) (read bool) {
	t.Helper()
	got, read := f.Read(body)
	if !read {
		return false
	}
	want, err := f.readByCodec(body)
	if err != nil || got.spell() != want.spell() || !proto.Equal(got.Proof, want.Proof) {
		t.Fatalf("%+v reads %.2000q as\n%.2000s\nand the codec as\n%.2000s, %v", f, body, got.spell(), want.spell(), err)
	}
	return true
}

func drawAsked(s quicktest.Source) Asked {
	a := Asked{Requests: append(quicktest.Draw[[]access.Request](s), quicktest.Draw[access.Request](s)), Via: s.Text()}
	if s.IntN(4) == 0 {
		a.Proof = &wardv1.Proof{Certificates: [][]byte{[]byte(s.Text()), {}}[:s.IntN(3)], Token: quicktest.Draw[*string](s)}
	}
	return a
}

func TestWhatAFormReadsIsWhatTheCodecReads(t *testing.T) {
	const draws = 2000
	for _, form := range forms {
		s, read := quicktest.New(1), 0
		for range draws {
			body := form.body(drawAsked(s))
			if len(body) > 0 && form.wantSameReading(t, body) {
				read++
			}
			form.wantSameReading(t, append(form.body(drawAsked(s)), body...))
			for range 10 {
				form.wantSameReading(t, s.Damage(body))
			}
		}
		if read < draws/3 {
			t.Errorf("%+v read only %d of %d", form, read, draws)
		}
	}
}

func TestAFormLeavesTheLimitsToTheCodec(t *testing.T) {
	deep := new(structpb.Struct)
	for range access.MaxNesting {
		deep = &structpb.Struct{Fields: map[string]*structpb.Value{"a": structpb.NewStructValue(deep)}}
	}
	for name, requests := range map[string][]*wardv1.CheckRequest{
		"many":  slices.Repeat([]*wardv1.CheckRequest{{}}, access.MaxBatchRequests+1),
		"large": {{Operation: strings.Repeat("x", access.MaxRequestBytes)}},
		"deep":  {{Context: deep}},
		"via":   {{Via: "spiffe://a/agent/a"}},
	} {
		for _, form := range []Form{{Batch: true}, {Batch: true, Binary: true}} {
			body, err := form.codec().Marshal(&wardv1.BatchCheckRequest{Requests: requests})
			if _, read := form.Read(body); read || err != nil {
				t.Errorf("%s: %+v read it: %v", name, form, err)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	s := quicktest.New(2)
	for i := range 40 {
		form := forms[i%len(forms)]
		f.Add(form.body(drawAsked(s)), form.Batch, form.Binary)
	}
	f.Add([]byte(` { "subject" : {"organization":"o\u00e9\/", "roles":[ ]}, "context":{"n":[-0.50,1e3,null]}} `), false, false)
	f.Fuzz(func(t *testing.T, body []byte, batch, binary bool) { Form{batch, binary}.wantSameReading(t, body) })
}

func TestAReplyIsTheOneThatTheCodecWrites(t *testing.T) {
	const draws = 5000
	s, quick := quicktest.New(3), 0
	for i := range draws {
		form, decisions := Form{Batch: i%2 == 0}, quicktest.Draw[[]access.Decision](s)
		if !form.Batch {
			decisions = []access.Decision{quicktest.Draw[access.Decision](s)}
		}
		var w quickjson.Writer
		if form.writeJSON(&w, decisions); w.GaveUp {
			continue
		}
		quick++
		message, err := form.reply(decisions)
		if err != nil {
			t.Fatalf("wrote %s, but the codec says %v", w.Bytes, err)
		}
		if want, err := form.codec().Marshal(message); err != nil || !bytes.Equal(w.Bytes, want) {
			t.Fatalf("wrote\n%s\nand the codec\n%s, %v", w.Bytes, want, err)
		}
	}
	if quick < draws/3 {
		t.Errorf("only %d of %d were written", quick, draws)
	}
}

func BenchmarkRead(b *testing.B) {
	for _, form := range []Form{{}, {Binary: true}} {
		body := form.body(Asked{Requests: benchinput.New(10, 1).Requests(1)})
		b.Run(fmt.Sprint("binary=", form.Binary, "/form"), func(b *testing.B) {
			for b.ReportAllocs(); b.Loop(); {
				if _, ok := form.Read(body); !ok {
					b.Fatal("it was declined")
				}
			}
		})
		b.Run(fmt.Sprint("binary=", form.Binary, "/codec"), func(b *testing.B) {
			for b.ReportAllocs(); b.Loop(); {
				form.readByCodec(body)
			}
		})
	}
}
