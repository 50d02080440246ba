package pep_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

type text = wrapperspb.StringValue

const (
	procedure       = "/test.v1.Records/Call"
	deniedText      = "permission_denied: access denied"
	unavailableText = "unavailable: authorisation is unavailable"
)

var (
	askByID = pep.AskRPC(func(_ context.Context, _ http.Header, id *text) (access.Request, error) { return describe(id.Value) })

	// This handler changes its argument, as it may.
	anonymiseMessage = pep.WithObligation("anonymise", func(ctx context.Context, o pep.Obligation, message *text) (_ *text, err error) {
		message.Value, err = anonymiseText(ctx, o, message.Value)
		return message, err
	})
)

func guarded(guard *pep.Guard, mapping pep.Mapping) connect.Option {
	return connect.WithInterceptors(guard.Interceptor(pep.Mappings{procedure: mapping}))
}

func serveRPC(t *testing.T, handler http.Handler, options ...connect.ClientOption) *connect.Client[text, text] {
	service := httptest.NewUnstartedServer(handler)
	service.EnableHTTP2 = true
	service.StartTLS()
	t.Cleanup(service.Close)
	return connect.NewClient[text, text](service.Client(), service.URL+procedure, options...)
}

// callUnary returns the reply's text, or the error's.
func callUnary(t *testing.T, client *connect.Client[text, text], id string) string {
	reply, err := client.CallUnary(t.Context(), connect.NewRequest(wrapperspb.String(id)))
	if err != nil {
		return err.Error()
	}
	return reply.Msg.Value
}

func TestUnary(t *testing.T) {
	guard := pep.New(policy(), quiet, anonymiseMessage)
	wrongMessage := pep.AskRPC(func(context.Context, http.Header, *wrapperspb.BoolValue) (access.Request, error) {
		return read("open"), nil
	})
	for name, test := range map[string]struct {
		guard    *pep.Guard
		mapping  pep.Mapping
		id, want string
		runs     bool
	}{
		"allowed":          {guard, askByID, "open", secret, true},
		"anonymised":       {guard, askByID, "private", "patient", true},
		"public":           {guard, pep.Public(), "sealed", secret, true},
		"denied":           {guard, askByID, "sealed", deniedText, false},
		"no handler":       {guard, askByID, "watched", deniedText, false},
		"no such record":   {guard, askByID, "missing", deniedText, false},
		"no store":         {guard, askByID, "offline", unavailableText, false},
		"no PDP":           {pep.New(stoppedPDP(t), quiet), askByID, "open", unavailableText, false},
		"unmapped":         {guard, pep.Mapping{}, "open", deniedText, false},
		"mapped wrongly":   {guard, wrongMessage, "open", deniedText, false},
		"forgot to ask":    {guard, pep.InHandler(), "open", deniedText, true},
		"for another type": {pep.New(policy(), quiet, pep.WithObligation("anonymise", anonymiseText)), askByID, "private", deniedText, true},
	} {
		t.Run(name, func(t *testing.T) {
			var ran atomic.Bool
			cached := connect.NewResponse(wrapperspb.String(secret))
			handler := connect.NewUnaryHandler(procedure, func(context.Context, *connect.Request[text]) (*connect.Response[text], error) {
				ran.Store(true)
				return cached, nil
			}, guarded(test.guard, test.mapping))
			if got := callUnary(t, serveRPC(t, handler), test.id); got != test.want || ran.Load() != test.runs {
				t.Errorf("got %q, want %q; the handler ran: %t", got, test.want, ran.Load())
			}
			if cached.Msg.Value != secret {
				t.Error("the handler's own reply was changed")
			}
		})
	}
}

func TestASchemaStopsTheHandlerEarly(t *testing.T) {
	schema := wardv1.File_ward_v1_decision_proto.Services().Get(0).Methods().ByName("Check")
	handler := connect.NewUnaryHandlerSimple(procedure, func(context.Context, *text) (*wardv1.CheckResponse, error) {
		t.Error("the handler ran, though its reply cannot be anonymised")
		return new(wardv1.CheckResponse), nil
	}, connect.WithSchema(schema), guarded(pep.New(policy(), quiet, anonymiseMessage), askByID))
	if got := callUnary(t, serveRPC(t, handler), "private"); got != deniedText {
		t.Errorf("got %q", got)
	}
}

func TestHandlersErrorsUnderATransform(t *testing.T) {
	client := serveRPC(t, connect.NewUnaryHandlerSimple(procedure, func(context.Context, *text) (*text, error) {
		return nil, connect.NewError(connect.CodeAborted, errors.New(secret+" is locked"))
	}, guarded(pep.New(policy(), quiet, anonymiseMessage), askByID)), connect.WithGRPC())
	for id, want := range map[string]string{"open": "aborted: Jane is locked", "private": "aborted"} {
		if got := callUnary(t, client, id); got != want {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
	}
}

func TestReleaseInAHandler(t *testing.T) {
	var log testkit.Buffer
	guard := pep.New(policy(), anonymiseMessage, pep.WithLogger(slog.New(slog.NewTextHandler(&log, nil))))
	release := func(ctx context.Context, id *text) (*text, error) {
		return pep.Release(ctx, guard, read(id.Value), wrapperspb.String(secret))
	}
	for _, options := range [][]connect.HandlerOption{nil, {guarded(guard, pep.InHandler())}} {
		client := serveRPC(t, connect.NewUnaryHandlerSimple(procedure, release, options...))
		for id, want := range map[string]string{"open": secret, "private": "patient", "sealed": deniedText, "watched": deniedText} {
			if got := callUnary(t, client, id); got != want {
				t.Errorf("%s: got %q, want %q", id, got, want)
			}
		}
	}
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "it has no handler") {
		t.Errorf("the log should have the unmet obligation alone:\n%s", got)
	}
}
