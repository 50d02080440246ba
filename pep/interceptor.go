package pep

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"reflect"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// Interceptor guards a Connect service's procedures, unary and streaming. A
// refused call fails with permission_denied or unavailable, and no detail. It
// panics on a mapping made by [AskHTTP], and does nothing on a client.
//
// Under [AskRPC], the handler does not run until the first message is allowed,
// and a later message that is refused ends the stream. Every reply message goes
// through the transforms of all the messages allowed so far. While there are any,
// a handler's error is cut down to its code, since its text cannot be
// transformed. Headers and trailers pass as they are: keep records out of them.
//
// List the interceptor after any that authenticates, and before any that adds to
// a reply.
func (g *Guard) Interceptor(procedures Mappings) connect.Interceptor {
	procedures.panicOnKind(askHTTP, "AskRPC")
	return &interceptor{g, maps.Clone(procedures)}
}

type interceptor struct {
	guard      *Guard
	procedures Mappings
}

func (i *interceptor) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

func (i *interceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		mapping := i.procedures[request.Spec().Procedure]
		if request.Spec().IsClient || mapping.kind == public {
			return next(ctx, request)
		}
		ctx, call := i.begin(ctx, request.Spec(), request.Header(), mapping)
		defer call.cancel()
		if err := call.admit(request.Any()); err != nil {
			return nil, call.end(err)
		}
		response, err := next(ctx, request)
		if err != nil {
			return nil, call.end(err)
		}
		message, err := call.release(response.Any())
		if err != nil {
			return nil, call.end(err)
		}
		return withMessage(response, message), nil
	}
}

func (i *interceptor) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		mapping := i.procedures[conn.Spec().Procedure]
		if mapping.kind == public {
			return next(ctx, conn)
		}
		ctx, call := i.begin(ctx, conn.Spec(), conn.RequestHeader(), mapping)
		defer call.cancel()
		stream := &guardedStream{StreamingHandlerConn: conn, call: call}
		if err := stream.open(); err != nil {
			return call.end(err)
		}
		return call.end(next(ctx, stream))
	}
}

func (i *interceptor) begin(ctx context.Context, spec connect.Spec, header http.Header, mapping Mapping) (context.Context, *guardedCall) {
	call := &guardedCall{guard: i.guard, procedure: spec.Procedure, header: header, mapping: mapping, replyType: replyType(spec)}
	ctx, call.permitted = watchPermits(ctx)
	call.ctx, call.cancel = context.WithCancel(ctx)
	return call.ctx, call
}

// replyType returns the Go type of a procedure's replies, so that an obligation
// that cannot be met is found before the handler changes anything. A handler that
// was not generated has no schema, and its reply is judged when it comes.
func replyType(spec connect.Spec) reflect.Type {
	method, ok := spec.Schema.(protoreflect.MethodDescriptor)
	if !ok {
		return typeNotYetKnown
	}
	reply, err := protoregistry.GlobalTypes.FindMessageByName(method.Output().FullName())
	if err != nil {
		return typeNotYetKnown
	}
	return reflect.TypeOf(reply.Zero().Interface())
}

// withMessage copies a *connect.Response, which its handler may have cached, and
// gives the copy another message. Connect has no untyped way to do so.
func withMessage(response connect.AnyResponse, message any) connect.AnyResponse {
	if message == response.Any() {
		return response
	}
	original := reflect.ValueOf(response).Elem()
	duplicate := reflect.New(original.Type())
	duplicate.Elem().Set(original)
	duplicate.Elem().FieldByName("Msg").Set(reflect.ValueOf(message))
	return duplicate.Interface().(connect.AnyResponse)
}

// codeOnly strips an error of its text, details and metadata.
func codeOnly(err error) error {
	code := connect.CodeOf(err)
	switch {
	case code != connect.CodeUnknown:
	case errors.Is(err, context.Canceled):
		code = connect.CodeCanceled
	case errors.Is(err, context.DeadlineExceeded):
		code = connect.CodeDeadlineExceeded
	}
	return connect.NewError(code, nil)
}
