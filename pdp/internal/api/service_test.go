package api

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

var decisionID = regexp.MustCompile(`"id":"[0-9a-f-]{36}"`)

func TestJSONIsExact(t *testing.T) {
	f := start(t)
	stamp := `ID,"revision":"` + policy().Revision() + `"}`
	allowed := `{"allowed":true,"reason":"REASON_GLOBAL_PERMIT","rule":"global/records/staff","level":0,` +
		`"obligations":[{"rule":"global/records/anonymise","action":"anonymise","parameters":{"form":"link"}}],` + stamp
	denied := `{"allowed":false,"reason":"REASON_NO_RULE",` + stamp
	for _, test := range []struct{ path, body, want string }{
		{checkPath, allowedJSON, `{"decision":` + allowed + `}`},
		{checkPath, strings.Replace(allowedJSON, "organisation", "organization", 1), `{"decision":` + allowed + `}`},
		{checkPath, strings.Replace(allowedJSON, `"operation"`, `"policy_set":"records","context":null,"operation"`, 1), `{"decision":` + allowed + `}`},
		{checkPath, deniedJSON, `{"decision":` + denied + `}`},
		{batchPath, batchOf(deniedJSON, allowedJSON, deniedJSON), `{"decisions":[` + denied + "," + allowed + "," + denied + `]}`},
		{batchPath, batchOf(), `{"decisions":[]}`},
	} {
		if got := decisionID.ReplaceAllString(f.post(test.path, test.body), "ID"); got != "200 "+test.want {
			t.Errorf("%s\ngot  %s\nwant 200 %s", test.body, got, test.want)
		}
	}
}

func TestAnInvalidRequestIsADenial(t *testing.T) {
	f := start(t)
	want(t, f.post(checkPath, `{}`), `200 {"decision":{"allowed":false,"reason":"REASON_INVALID_REQUEST"`)
	huge := strings.Replace(allowedJSON, `"id":"r"`, `"id":"r","attributes":{"size":-9007199254740993}`, 1)
	want(t, f.post(checkPath, huge), "200 ", "REASON_INVALID_REQUEST", "size", "2^53")
}

func TestMalformedJSON(t *testing.T) {
	f := start(t)
	for body, words := range map[string]string{
		`{"policy_sett":"a"}`:                                 `unknown field \"policy_sett\"`,
		`{"subject":{"role":["a"]}}`:                          `unknown field \"role\"`,
		`{"time":"2026-01-01T00:00:00Z"}`:                     `unknown field \"time\"`,
		`{"operation":"a","operation":"b"}`:                   `duplicate field \"operation\"`,
		`{"context":{"a":{"b":1,"\u0062":2}}}`:                `duplicate map key`,
		`{"subject":{"organisation":"a","organization":"b"}}`: "differ",
		`{"subject":{"id":7}}`:                                "field id",
		"{\"operation\":\"\xff\"}":                            "UTF-8",
		`{"` + strings.Repeat("x", 1e5) + `":1}`:              "unknown field",
		`{} {}`:                                               "unexpected token",
	} {
		for _, contentType := range []string{"application/json", "application/json; charset=UTF-8"} {
			got := f.post(checkPath, body, "Content-Type", contentType)
			want(t, got, `400 {"code":"invalid_argument"`, words)
			want(t, f.post(batchPath, batchOf(allowedJSON, body), "Content-Type", contentType), `400 {"code":"invalid_argument"`, words)
			if len(got) > 500 {
				t.Errorf("the refusal has %d bytes", len(got))
			}
		}
	}
	want(t, f.post(checkPath, ""), "400 ", "empty")
}

func TestEveryProtocol(t *testing.T) {
	request := new(wardv1.CheckRequest)
	if err := protojson.Unmarshal([]byte(allowedJSON), request); err != nil {
		t.Fatal(err)
	}
	for _, f := range []*fixture{start(t), startPlaintext(t)} {
		f.transport.Protocols = new(http.Protocols)
		f.transport.Protocols.SetHTTP2(true)
		f.transport.Protocols.SetUnencryptedHTTP2(true)
		for _, protocol := range []connect.ClientOption{connect.WithClientOptions(), connect.WithGRPC(), connect.WithGRPCWeb()} {
			for _, encoding := range []connect.ClientOption{connect.WithClientOptions(), connect.WithProtoJSON(), connect.WithSendGzip()} {
				client := wardv1connect.NewDecisionServiceClient(&http.Client{Transport: f.transport}, f.url, protocol, encoding)
				if reply, err := client.Check(t.Context(), request); !reply.GetDecision().GetAllowed() {
					t.Errorf("%s: got %v, %v", f.url, reply, err)
				}
				_, err := client.Check(t.Context(), &wardv1.CheckRequest{Operation: strings.Repeat("a", 2<<20)})
				testkit.WantError(t, err, "resource_exhausted")
				testkit.WantError(t, err, "1048576")
			}
			unknown := new(wardv1.CheckRequest)
			unknown.ProtoReflect().SetUnknown([]byte{15 << 3, 1})
			_, err := wardv1connect.NewDecisionServiceClient(&http.Client{Transport: f.transport}, f.url, protocol).Check(t.Context(), unknown)
			testkit.WantError(t, err, "invalid_argument: unknown field number 15")
		}
	}
}

func TestABatchIsDecidedAtOneInstant(t *testing.T) {
	var ticks atomic.Int64
	f := start(t, func(f *fixture) {
		f.now = func() time.Time { return lastMoment.Add(time.Duration(ticks.Add(1)-1) * time.Second) }
	})
	got := f.post(batchPath, batchOf(slices.Repeat([]string{allowedJSON}, 1000)...))
	ids := slices.Compact(slices.Sorted(slices.Values(decisionID.FindAllString(got, -1))))
	if allowed := strings.Count(got, `"allowed":true`); allowed != 1000 || len(ids) != 1000 {
		t.Errorf("%d are allowed, with %d distinct ids", allowed, len(ids))
	}
	want(t, f.post(checkPath, allowedJSON), `"allowed":false`)
}

func TestAPanicIsNoDecision(t *testing.T) {
	f := start(t, func(f *fixture) { f.now = func() time.Time { panic("no clock") } })
	if got := f.post(checkPath, allowedJSON); got != `500 {"code":"internal","message":"the PDP failed; its log says why"}` {
		t.Errorf("got %s", got)
	}
	want(t, f.log.String(), "panic in "+checkPath, "service_test.go")
	if strings.Contains(f.log.String(), "no clock") {
		t.Error("the log has the panic's value, which could quote a request")
	}
}
