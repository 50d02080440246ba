// Package traces sends the spans of "ward serve" to the collector that OpenTelemetry's standard
// variables name.
package traces

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
)

// flushTimeout is the longest that a collector can keep a stopped server from exiting.
const flushTimeout = 2 * time.Second

// Start returns a nil provider unless a collector is named. The caller must call stop, which sends
// the last spans. A mistake in the variables is logged, and turns tracing off: they are often set
// for a whole machine, and must not keep a site from deciding.
func Start(ctx context.Context, log *slog.Logger) (_ trace.TracerProvider, stop func()) {
	exporter, err := newExporter(ctx, log)
	if err != nil {
		log.Warn("tracing is off", "why", err)
	}
	if err != nil || exporter == nil {
		return nil, func() {}
	}
	// The variables' name for the service wins over this one.
	service, _ := resource.Merge(resource.NewSchemaless(attribute.String("service.name", "ward")), resource.Environment())
	// The batcher drops spans when its queue is full, so no call waits for the collector.
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(service))
	log.Info("tracing is on")
	return provider, func() {
		ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
		defer cancel()
		if err := provider.Shutdown(ctx); err != nil {
			log.Warn("the last spans were not sent", "why", err)
		}
	}
}

// newExporter returns nil if tracing is not asked for.
func newExporter(ctx context.Context, log *slog.Logger) (sdktrace.SpanExporter, error) {
	kind := strings.ToLower(config.Variable("OTEL_TRACES_EXPORTER"))
	endpointName, endpoint := otlpVariable("ENDPOINT")
	switch {
	case strings.EqualFold(config.Variable("OTEL_SDK_DISABLED"), "true"), kind == "none", kind == "" && endpoint == "":
		return nil, nil
	case kind != "" && kind != "otlp":
		return nil, fmt.Errorf("OTEL_TRACES_EXPORTER must be otlp or none, not %q", kind)
	case !isWebAddress(endpoint):
		// The exporters would fall back to a default address. The value is not quoted, as it may hold a password.
		return nil, fmt.Errorf("%s must be the collector's URL, starting with http:// or https://", endpointName)
	}
	logComplaints(log)
	switch name, protocol := otlpVariable("PROTOCOL"); protocol {
	case "", "http/protobuf", "http/json":
		return otlptracehttp.New(ctx)
	case "grpc":
		return otlptracegrpc.New(ctx)
	default:
		return nil, fmt.Errorf("%s must be http/protobuf, http/json or grpc, not %q", name, protocol)
	}
}

// otlpVariable returns an exporter's setting for traces, or else the one for all signals.
func otlpVariable(setting string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_TRACES_" + setting
	if config.Variable(name) == "" {
		name = "OTEL_EXPORTER_OTLP_" + setting
	}
	return name, config.Variable(name)
}

func isWebAddress(address string) bool {
	parsed, err := url.Parse(address)
	return err == nil && parsed.Hostname() != "" && (parsed.Scheme == "http" || parsed.Scheme == "https")
}

// logComplaints takes over OpenTelemetry's two logs. They would write straight to standard
// error, which can block, and in a format of their own.
func logComplaints(log *slog.Logger) {
	seldom := &rate.Sometimes{Interval: time.Minute}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		seldom.Do(func() { log.Warn("tracing has a fault; decisions are not affected", "why", err) })
	}))
	otel.SetLogger(logr.New(settingFaults{log}))
}

// settingFaults logs the variables that OpenTelemetry cannot use. It leaves out their values,
// since a collector's headers hold secrets.
type settingFaults struct{ log *slog.Logger }

func (s settingFaults) Error(_ error, what string, _ ...any) {
	s.log.Warn("an OTEL_ variable cannot be used", "failed", what)
}

func (settingFaults) Init(logr.RuntimeInfo)            {}
func (settingFaults) Enabled(int) bool                 { return false }
func (settingFaults) Info(int, string, ...any)         {}
func (s settingFaults) WithValues(...any) logr.LogSink { return s }
func (s settingFaults) WithName(string) logr.LogSink   { return s }
