// Package spans is all that a PDP says to OpenTelemetry. A trace leaves the site's control, so
// nothing here takes a request, a decision or an error's text.
package spans

import (
	"context"
	"net/http"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

// Call is the span of one call to the server. A nil Call, as when tracing is off, does nothing.
type Call struct {
	tracer trace.Tracer
	span   trace.Span
	// traceID is "" for a trace of which neither the caller nor a collector knows.
	traceID string
}

type callKey struct{}

// NewTracer returns nil if provider is nil.
func NewTracer(provider trace.TracerProvider) trace.Tracer {
	if provider == nil {
		return nil
	}
	return provider.Tracer("github.com/wardpolicy/ward/pdp/server")
}

// Begin starts a call's span, and returns the request with a context in which [From] finds it.
// The name must be the server's own word for the call.
func Begin(tracer trace.Tracer, r *http.Request, name string) (*Call, *http.Request) {
	ctx := r.Context()
	// Only traceparent is read. The headers tracestate and baggage can hold any text.
	if given := r.Header["Traceparent"]; len(given) == 1 {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": given[0]})
	}
	hasParent := trace.SpanContextFromContext(ctx).IsValid()
	_, span := tracer.Start(ctx, "ward "+name, trace.WithSpanKind(trace.SpanKindServer))
	call := &Call{tracer: tracer, span: span}
	if own := span.SpanContext(); own.IsValid() && (hasParent || own.IsSampled()) {
		call.traceID = own.TraceID().String()
	}
	return call, r.WithContext(context.WithValue(r.Context(), callKey{}, call))
}

// From returns the call that a context belongs to, or nil.
func From(ctx context.Context) *Call {
	call, _ := ctx.Value(callKey{}).(*Call)
	return call
}

// TraceID returns 32 hexadecimal digits, or "".
func (c *Call) TraceID() string {
	if c == nil {
		return ""
	}
	return c.traceID
}

// End finishes the call's span, with the HTTP status of its reply.
func (c *Call) End(status int) {
	if c == nil {
		return
	}
	c.span.SetAttributes(attribute.Int("http.response.status_code", status))
	if status >= http.StatusInternalServerError {
		c.span.SetStatus(codes.Error, "")
	}
	c.span.End()
}

// Deciding starts the step in which a policy's revision is applied.
func (c *Call) Deciding(revision string) Step {
	return c.step("decide", attribute.String("ward.revision", revision))
}

// Logging starts the step in which records are written to the audit log.
func (c *Call) Logging(records int) Step {
	return c.step("write audit log", attribute.Int("ward.records", records))
}

func (c *Call) step(name string, fact attribute.KeyValue) Step {
	if c == nil || !c.span.IsRecording() {
		return Step{}
	}
	_, span := c.tracer.Start(trace.ContextWithSpan(context.Background(), c.span), name, trace.WithAttributes(fact))
	return Step{call: c.span, span: span}
}

// Step is the span of a part of a call.
type Step struct{ call, span trace.Span }

// End finishes the step. If it failed, so has its call, whose status is 200 even then under gRPC.
func (s Step) End(failed bool) {
	if s.span == nil {
		return
	}
	if failed {
		s.span.SetStatus(codes.Error, "")
		s.call.SetStatus(codes.Error, "")
	}
	s.span.End()
}
