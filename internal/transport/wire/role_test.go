package wire

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestASenselessRoleReplyIsRefused(t *testing.T) {
	const (
		allowedA = `{"resource":{"type":"t","id":"a"},"decision":{"allowed":true,"reason":"REASON_LOCAL_PERMIT"}}`
		deniedB  = `{"resource":{"type":"t","id":"b"},"decision":{"allowed":false,"reason":"REASON_NO_RULE"}}`
	)
	for reply, words := range map[string]string{
		`{}`:                               "no decision",
		`{"allowed":true}`:                 "no decision",
		`{"accesses":[` + allowedA + `]}`:  "no decision",
		`{"allowed":true,"accesses":[{}]}`: "accesses[0]",
		`{"allowed":true,"error":"unfit"}`: "contradicts",
		`{"allowed":true,"accesses":[` + allowedA + `,` + deniedB + `]}`: "contradicts",
		`{"allowed":true,"accesses":[` + allowedA + `]}`:                 "not about the resources",
	} {
		var message wardv1.CheckRoleResponse
		if err := protojson.Unmarshal([]byte(reply), &message); err != nil {
			t.Fatal(err)
		}
		decision, err := DecodeRoleDecision(&message, []access.Resource{{Type: "t", ID: "a"}, {Type: "t", ID: "b"}})
		if decision.Allowed || err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", reply, err, words)
		}
	}
}

func TestResourcesAreCountedBeforeTheyAreRead(t *testing.T) {
	for count, want := range map[int]error{access.MaxBatchRequests: nil, access.MaxBatchRequests + 1: errRoleLength} {
		message := &wardv1.CheckRoleRequest{Subject: &wardv1.Subject{Roles: []string{"[{"}}, Resources: slices.Repeat([]*wardv1.Resource{{}}, count)}
		binary, _ := proto.Marshal(message)
		text, _ := protojson.Marshal(message)
		var read wardv1.CheckRoleRequest
		for _, err := range []error{BinaryCodec{}.Unmarshal(binary, &read), JSONCodec{}.Unmarshal(text, &read)} {
			if (err == nil) != (want == nil) || err != nil && err.Error() != want.Error() {
				t.Errorf("%d resources: got %v, want %v", count, err, want)
			}
		}
	}
}

func TestUnknownFieldsOfARoleRequestAreRefused(t *testing.T) {
	for part := range 3 {
		message := &wardv1.CheckRoleRequest{Subject: &wardv1.Subject{}, Resources: []*wardv1.Resource{{}}}
		[]proto.Message{message, message.Subject, message.Resources[0]}[part].ProtoReflect().SetUnknown([]byte{15 << 3, 1})
		if _, err := DecodeRoleRequest(message); err == nil || !strings.Contains(err.Error(), "unknown field number 15") {
			t.Errorf("part %d: got %v", part, err)
		}
	}
}
