package pep_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
)

// The handlers here ignore every error, to show that a refusal needs no help.

func TestServerStream(t *testing.T) {
	for name, test := range map[string]struct {
		mapping  pep.Mapping
		id, want string
	}{
		"allowed":       {askByID, "open", "Jane 1, Jane 2, unreadable Jane, Jane 4"},
		"anonymised":    {askByID, "private", "patient 1, patient 2, " + deniedText},
		"denied":        {askByID, "sealed", deniedText},
		"unmapped":      {pep.Mapping{}, "open", deniedText},
		"forgot to ask": {pep.InHandler(), "open", deniedText},
		"public":        {pep.Public(), "sealed", "Jane 1, Jane 2, unreadable Jane, Jane 4"},
	} {
		t.Run(name, func(t *testing.T) {
			client := serveRPC(t, connect.NewServerStreamHandlerSimple(procedure, func(_ context.Context, id *text, stream *connect.ServerStream[text]) error {
				if id.Value != test.id {
					t.Errorf("the handler got %q", id.Value)
				}
				for _, line := range []string{"Jane 1", "Jane 2", "unreadable Jane", "Jane 4"} {
					stream.Send(wrapperspb.String(line))
				}
				return nil
			}, guarded(pep.New(policy(), quiet, anonymiseMessage), test.mapping)))

			stream := testkit.Must(client.CallServerStream(t.Context(), connect.NewRequest(wrapperspb.String(test.id))))
			defer stream.Close()
			var got []string
			for stream.Receive() {
				got = append(got, stream.Msg().Value)
			}
			if stream.Err() != nil {
				got = append(got, stream.Err().Error())
			}
			if strings.Join(got, ", ") != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestClientStream(t *testing.T) {
	for ids, want := range map[string]struct{ seen, reply string }{
		"a b":        {"started a b", secret},
		"a private":  {"started a private", "patient"},
		"a sealed b": {"started a", deniedText},
		"sealed a":   {"", deniedText},
		"":           {"", deniedText},
	} {
		var seen testkit.Buffer
		client := serveRPC(t, connect.NewClientStreamHandlerSimple(procedure, func(_ context.Context, stream *connect.ClientStream[text]) (*text, error) {
			io.WriteString(&seen, "started")
			for range 5 {
				var id text
				if stream.Conn().Receive(&id); id.Value != "" {
					io.WriteString(&seen, " "+id.Value)
				}
			}
			return wrapperspb.String(secret), nil
		}, guarded(pep.New(policy(), quiet, anonymiseMessage), askByID)))

		stream := client.CallClientStream(t.Context())
		for id := range strings.FieldsSeq(ids) {
			stream.Send(wrapperspb.String(id))
		}
		var got string
		if reply, err := stream.CloseAndReceive(); err != nil {
			got = err.Error()
		} else {
			got = reply.Msg.Value
		}
		if got != want.reply || seen.String() != want.seen {
			t.Errorf("%q: got %q after the handler saw %q, want %q", ids, got, seen.String(), want)
		}
	}
}

func TestBidiStreamNeverShedsAnObligation(t *testing.T) {
	client := serveRPC(t, connect.NewBidiStreamHandler(procedure, func(_ context.Context, stream *connect.BidiStream[text, text]) error {
		received := make(chan bool)
		go func() {
			defer close(received)
			for _, err := stream.Receive(); err == nil; _, err = stream.Receive() {
				received <- true
			}
		}()
		for range received {
			stream.Send(wrapperspb.String(secret))
		}
		stream.Send(wrapperspb.String("farewell, " + secret))
		return nil
	}, guarded(pep.New(policy(), quiet, anonymiseMessage), askByID)))

	stream := client.CallBidiStream(t.Context())
	defer stream.CloseResponse()
	defer stream.CloseRequest()
	var got []string
	for _, id := range []string{"open", "private", "open", "private", "sealed"} {
		sendErr := stream.Send(wrapperspb.String(id))
		if reply, err := stream.Receive(); errors.Join(sendErr, err) != nil {
			got = append(got, errors.Join(sendErr, err).Error())
		} else {
			got = append(got, reply.Value)
		}
	}
	if want := []string{secret, "patient", "patient", "patient", deniedText}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestHeadersAloneNeedAPermitButNoTransform(t *testing.T) {
	for want, mapping := range map[string]pep.Mapping{"patient 1": askByID, deniedText: pep.InHandler()} {
		client := serveRPC(t, connect.NewServerStreamHandlerSimple(procedure, func(_ context.Context, _ *text, stream *connect.ServerStream[text]) error {
			if err := stream.Send(nil); (err != nil) != (want == deniedText) {
				t.Errorf("sending the headers before %q: %v", want, err)
			}
			return stream.Send(wrapperspb.String("Jane 1"))
		}, guarded(pep.New(policy(), quiet, anonymiseMessage), mapping)))

		stream := testkit.Must(client.CallServerStream(t.Context(), connect.NewRequest(wrapperspb.String("private"))))
		defer stream.Close()
		var got string
		for stream.Receive() {
			got += stream.Msg().Value
		}
		if stream.Err() != nil {
			got += stream.Err().Error()
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
