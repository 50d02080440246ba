// Package quickwire is the server's short way through the usual calls. It is apart from
// package wire, which every guarded service builds.
package quickwire

import (
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Form is the kind of a call's messages. Its methods are a short way between bytes and
// the plain types. They have no errors: what they decline is for the codecs, which
// alone define the API.
type Form struct {
	// Batch is set for BatchCheck, and not for Check.
	Batch bool
	// Binary is set for protobuf, and not for JSON.
	Binary bool
}

// Asked is what a CheckRequest or a BatchCheckRequest holds.
type Asked struct {
	Requests []access.Request
	Via      string
	Proof    *wardv1.Proof
}

// Read takes a body that is within its call's limit on size.
func (f Form) Read(body []byte) (asked Asked, ok bool) {
	if !f.Batch {
		asked.Requests = make([]access.Request, 1)
	}
	if f.Binary {
		ok = asked.readBinary(string(body), f.Batch)
	} else {
		ok = asked.readJSON(string(body), f.Batch)
	}
	return asked, ok
}

// readJSON gives up on a proof, which package pep sends in binary.
func (a *Asked) readJSON(text string, batch bool) bool {
	r := quickjson.NewReader(text)
	for f := (quickjson.Fields{}); r.Field(&f); {
		switch {
		case f.Name == "via":
			a.Via = r.Text()
		case !batch:
			r.RequestField(f.Name, &a.Requests[0])
		case f.Name == "requests":
			a.readJSONRequests(&r)
		default:
			r.GiveUp()
		}
	}
	return r.Done()
}

func (a *Asked) readJSONRequests(r *quickjson.Reader) {
	for n := 0; r.Item(n); n++ {
		a.Requests = append(a.Requests, access.Request{})
		start := r.Offset()
		for f := (quickjson.Fields{}); r.Field(&f); {
			r.RequestField(f.Name, &a.Requests[n])
		}
		if wire.RefuseMember(n, r.Offset()-start) != nil {
			r.GiveUp()
		}
	}
}

// AppendReply appends the reply that holds a decision for each request.
func (f Form) AppendReply(out []byte, decisions []access.Decision) ([]byte, error) {
	if !f.Binary {
		w := quickjson.Writer{Bytes: out}
		f.writeJSON(&w, decisions)
		if !w.GaveUp {
			return w.Bytes, nil
		}
	}
	reply, err := f.reply(decisions)
	if err != nil {
		return nil, err
	}
	if f.Binary {
		return proto.MarshalOptions{}.MarshalAppend(out, reply)
	}
	text, err := wire.JSONCodec{}.Marshal(reply)
	return append(out, text...), err
}

func (f Form) reply(decisions []access.Decision) (proto.Message, error) {
	messages, err := wire.EncodeDecisions(decisions)
	if err != nil {
		return nil, err
	}
	if f.Batch {
		return &wardv1.BatchCheckResponse{Decisions: messages}, nil
	}
	return &wardv1.CheckResponse{Decision: messages[0]}, nil
}

func (f Form) writeJSON(w *quickjson.Writer, decisions []access.Decision) {
	opening, closing := `{"decision":`, `}`
	if f.Batch {
		opening, closing = `{"decisions":[`, `]}`
	}
	w.Raw(opening)
	for i := range decisions {
		reason := wire.EncodeReason(decisions[i].Reason)
		w.GaveUp = w.GaveUp || reason == wardv1.Reason_REASON_UNSPECIFIED
		w.Comma(i)
		w.Raw("{")
		w.ProtoDecisionFields(&decisions[i], wardv1.Reason_name[int32(reason)])
		w.Raw("}")
	}
	w.Raw(closing)
}
