package main

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	batchSize = 100
	jsonType  = "application/json"
)

// script is a workload's requests, with the decisions that Ward gives in process.
type script struct {
	*benchinput.Workload
	requests  []access.Request
	decisions []access.Decision
}

func (b *bench) script(rules int) (script, error) {
	s := script{Workload: benchinput.New(rules, b.seed)}
	policy, err := pdp.LoadFS(s.Policy(), benchinput.Site)
	if err != nil {
		return s, err
	}
	s.requests = s.Requests(b.requests)
	for _, request := range s.requests {
		s.decisions = append(s.decisions, policy.Decide(request))
	}
	return s, nil
}

// calls holds the script in each server's terms.
type calls struct{ ward, binary, batches, opa, bare []call }

func (s script) calls() (c calls) {
	const check, batchCheck = wardv1connect.DecisionServiceCheckProcedure, wardv1connect.DecisionServiceBatchCheckProcedure
	facts := engine.FactsOf(s.Workload)
	encode := func(value any) []byte { return testkit.Must(json.Marshal(value)) }
	for i, request := range s.requests {
		decision, body := s.decisions[i], encode(request)
		c.ward = append(c.ward, post(check, jsonType, body, wantJSON(wardFields(decision))))
		c.bare = append(c.bare, post(check, jsonType, body, func(reply []byte) bool { return bytes.Equal(reply, bareReply) }))
		c.binary = append(c.binary, post(check, "application/proto",
			testkit.Must(proto.Marshal(testkit.Must(wire.EncodeRequest(request)))), wantBinary(testkit.Must(wire.EncodeDecision(decision)))))
		c.opa = append(c.opa, post(engine.RegoPath, jsonType,
			encode(map[string]any{"input": facts(&request)}), wantJSON([]field{newField("result", strconv.Quote(string(decision.Reason)))})))
		if end := i + 1; end%batchSize == 0 {
			c.batches = append(c.batches, post(batchCheck, jsonType,
				encode(map[string]any{"requests": s.requests[end-batchSize : end]}), wantJSON(wardFields(s.decisions[end-batchSize:end]...))))
		}
	}
	return c
}

// field is a JSON member, as text.
type field struct{ name, value []byte }

func newField(name, value string) field {
	return field{[]byte(strconv.Quote(name) + ":"), []byte(value)}
}

func wardFields(decisions ...access.Decision) (fields []field) {
	for _, d := range decisions {
		fields = append(fields, newField("allowed", strconv.FormatBool(d.Allowed)), newField("reason", `"REASON_`+strings.ToUpper(string(d.Reason))+`"`))
		if d.Rule != "" {
			fields = append(fields, newField("rule", strconv.Quote(d.Rule)))
		}
	}
	return fields
}

// wantJSON wants the next member of each name to have its value. It is far cheaper than decoding.
func wantJSON(fields []field) func([]byte) bool {
	return func(body []byte) bool {
		for _, f := range fields {
			_, rest, _ := bytes.Cut(body, f.name)
			var found bool
			if body, found = bytes.CutPrefix(bytes.TrimLeft(rest, " "), f.value); !found {
				return false
			}
		}
		return true
	}
}

// wantBinary wants a CheckResponse whose decision starts with these fields, and goes on to its id.
func wantBinary(decision *wardv1.Decision) func([]byte) bool {
	const idField = 8
	want := protowire.AppendTag(testkit.Must(proto.Marshal(decision)), idField, protowire.BytesType)
	return func(body []byte) bool {
		got, _ := protowire.ConsumeBytes(body[min(1, len(body)):])
		return bytes.HasPrefix(got, want)
	}
}
