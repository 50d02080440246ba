package lsp

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/sourcegraph/jsonrpc2"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func frame(body string) string { return fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), body) }

func call(id int, method, params string) string {
	return frame(fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, id, method, params))
}

var exit = frame(`{"jsonrpc":"2.0","method":"exit"}`)

// converse returns the error code of each response by its id. It fails on any output that is not a message.
func converse(t *testing.T, input string) (codes map[string][]int64, err error) {
	var out testkit.Buffer
	err = Serve(t.Context(), strings.NewReader(input), &out, Options{Log: io.Discard})
	codes = map[string][]int64{}
	for in := bufio.NewReader(strings.NewReader(out.String())); ; {
		var reply struct {
			ID, Result json.RawMessage
			Error      *jsonrpc2.Error
		}
		switch unread := (jsonrpc2.VSCodeObjectCodec{}).ReadObject(in, &reply); {
		case unread == io.EOF:
			return codes, err
		case unread != nil || reply.ID != nil && (reply.Result == nil) == (reply.Error == nil):
			t.Fatalf("%v in %q", unread, out.String())
		case reply.Error != nil:
			codes[string(reply.ID)] = append(codes[string(reply.ID)], reply.Error.Code)
		case reply.ID != nil:
			codes[string(reply.ID)] = append(codes[string(reply.ID)], 0)
		}
	}
}

func TestMalformedAndUntimelyMessagesGetTheirErrors(t *testing.T) {
	got, err := converse(t, call(1, "textDocument/hover", "{}")+call(2, "initialize", "{}")+call(3, "initialize", "{}")+
		frame(`{"jsonrpc":`)+frame(`[]`)+frame(`{"id":4}`)+"Content-Length: many\r\n\r\n{}"+
		call(5, "no/such", "{}")+call(6, "$/no", "{}")+frame(`{"method":"no/such"}`)+
		call(7, "textDocument/hover", `{"position":{"line":-1}}`)+frame(`{"method":"textDocument/didChange","params":7}`)+
		"content-type: application/vscode-jsonrpc; charset=utf-8\r\n"+strings.ToLower(frame(`{"id":"a","method":"workspace/symbol"}`))+
		call(-8, "workspace/symbol", "{}")+call(9, "shutdown", "null")+call(10, "workspace/symbol", "{}")+exit)
	want := map[string][]int64{
		"1": {-32002}, "2": {0}, "3": {-32600}, "null": {-32700, -32600, -32700}, "4": {-32600}, "5": {-32601}, "6": {-32601},
		"7": {-32602}, `"a"`: {0}, "-8": {0}, "9": {0}, "10": {-32600},
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestLeavingWithoutAShutdownIsAFailure(t *testing.T) {
	for _, ending := range []string{exit, "", "Content-Length: 99999999999\r\n\r\n{"} {
		if got, err := converse(t, call(1, "initialize", "{}")+ending); !errors.Is(err, ErrNoShutdown) || len(got) != 1 {
			t.Errorf("after %q: %v, %v", ending, got, err)
		}
	}
}

// FuzzMessages wants the output to be nothing but well-formed messages, whatever comes in.
func FuzzMessages(f *testing.F) {
	f.Add(call(1, "initialize", "{}") + call(2, "textDocument/hover", `{"position":{"line":1}}`) + frame(`{"id":3,"result":null}`) + exit)
	f.Fuzz(func(t *testing.T, input string) {
		if _, err := converse(t, input); err != nil && !errors.Is(err, ErrNoShutdown) {
			t.Error(err)
		}
	})
}

func wantCode(t *testing.T, err error, code int64) {
	t.Helper()
	if failure, ok := errors.AsType[*jsonrpc2.Error](err); !ok || failure.Code != code {
		t.Errorf("got %v, want the code %d", err, code)
	}
}

func TestAPanicCostsOnlyItsRequest(t *testing.T) {
	e := connect(t, writeFolder(t, network), func(s *server) {
		s.methods["panic"] = func(context.Context, json.RawMessage) (any, error) { panic("on purpose") }
	})
	ask[object](e, "initialize", object{})
	_, err := try[any](e, "panic", nil)
	wantCode(t, err, jsonrpc2.CodeInternalError)
	e.open(rules).sees()
}

// While the server is held up, a request is cancelled and a document is edited twenty times.
func TestOutdatedAndCancelledWorkIsDropped(t *testing.T) {
	e := connect(t, writeFolder(t, network), func(s *server) {
		s.methods["hold"] = func(ctx context.Context, _ json.RawMessage) (any, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
	})
	ask[object](e, "initialize", object{})
	e.open(rules).sees()
	start := func(id, method string) jsonrpc2.Waiter {
		return testkit.Must(e.conn.DispatchCall(t.Context(), method, e.at(rules, "nurse"), jsonrpc2.PickID(jsonrpc2.ID{Str: id, IsString: true})))
	}
	held, waiting := start("held", "hold"), start("waiting", "textDocument/hover")
	for range 20 {
		e.replace(rules, `["read`, `["reads`)
	}
	e.tell("$/cancelRequest", object{"id": "waiting"})
	e.tell("$/cancelRequest", object{"id": "held"})
	wantCode(t, held.Wait(t.Context(), nil), codeRequestCancelled)
	wantCode(t, waiting.Wait(t.Context(), nil), codeRequestCancelled)
	e.sees(rules + ":6:19: error:")
	if len(e.history) != 2 {
		t.Errorf("diagnostics came %d times, want once for the opening and once for the last edit", len(e.history))
	}
}

func TestAnEditEndsTheCheckThatIsUnderWay(t *testing.T) {
	q := queue{arrived: make(chan struct{}, 1)}
	_, untilEdit := q.take(t.Context())
	q.Handle(t.Context(), nil, &jsonrpc2.Request{Method: "textDocument/hover"})
	if untilEdit.Err() != nil {
		t.Error("a question has ended it")
	}
	q.Handle(t.Context(), nil, &jsonrpc2.Request{Method: "textDocument/didChange", Notif: true})
	if untilEdit.Err() == nil {
		t.Error("it goes on")
	}
}
