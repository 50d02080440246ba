package pep

import (
	"context"
	"net/http"
)

// WithInstrumentation puts a wrapper, such as OpenTelemetry's otelhttp.NewTransport, around
// each HTTP request to the PDP. By default there is none.
//
// The wrapper sees every attempt at every replica, with the values of the call's context, so it
// can add a traceparent header. It must pass each request on to next, which verifies the PDP.
// Bodies name people and records, so it should not keep them.
func WithInstrumentation(wrap func(next http.RoundTripper) http.RoundTripper) ClientOption {
	return func(s *clientSettings) { s.instrument = wrap }
}

// instrumented returns the HTTP client for calls to the PDP.
func (s clientSettings) instrumented(plain *http.Client) *http.Client {
	if s.instrument == nil {
		return plain
	}
	wrapped := *plain
	wrapped.Transport = restoringValues{s.instrument(plain.Transport)}
	return &wrapped
}

// withoutValues keeps a context's deadline and cancellation only. Connect reads
// request headers from a context, and those meant for another service must not
// go to the PDP.
type withoutValues struct{ context.Context }

// callersKey is the one key that withoutValues answers, with the context that it hides.
type callersKey struct{}

func (w withoutValues) Value(key any) any {
	if key == (callersKey{}) {
		return w.Context
	}
	return nil
}

// restoringValues gives a request the values that were hidden from Connect.
type restoringValues struct{ next http.RoundTripper }

func (t restoringValues) RoundTrip(r *http.Request) (*http.Response, error) {
	if callers, ok := r.Context().Value(callersKey{}).(context.Context); ok {
		r = r.WithContext(withValuesOf{r.Context(), callers})
	}
	return t.next.RoundTrip(r)
}

// withValuesOf is a context that also has another's values.
type withValuesOf struct {
	context.Context
	other context.Context
}

func (w withValuesOf) Value(key any) any {
	if value := w.Context.Value(key); value != nil {
		return value
	}
	return w.other.Value(key)
}
