package api

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/wardpolicy/ward/pdp/internal/site"
)

// refusalCause is why a request was turned away before it reached its service.
type refusalCause string

// The refusals.
const (
	refusedTooMany         refusalCause = "in_flight"
	refusedTooMuch         refusalCause = "memory"
	refusedTooSlow         refusalCause = "slow_client"
	refusedUnauthenticated refusalCause = "unauthenticated"
	refusedStoreDown       refusalCause = "store_down"
)

// serverState is how a server is doing at one moment.
type serverState struct {
	site.Status
	inFlight, maxInFlight int
	draining              bool
	lostLogLines          uint64
}

// metrics are those of one server.
type metrics struct {
	scrape http.Handler
	// durations is by the name of a call, never by the path of a request.
	durations *prometheus.HistogramVec
	refusals  *prometheus.CounterVec
}

// newMetrics calls state once for each scrape.
func newMetrics(state func() serverState) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(stateCollector(state), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m := &metrics{
		// A metric that fails is left out, since its error could name a path.
		scrape: promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: 16}),
		durations: promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
			Name:    "ward_request_duration_seconds",
			Help:    "The time from a request's headers to its reply, the wait for the audit log included.",
			Buckets: []float64{.00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10},
		}, []string{"call"}),
		refusals: promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
			Name: "ward_requests_refused_total",
			Help: "Requests that were turned away before they reached their service.",
		}, []string{"cause"}),
	}
	// A counter that appears only with its first event hides that event from increase().
	for _, cause := range []refusalCause{refusedTooMany, refusedTooMuch, refusedTooSlow, refusedUnauthenticated, refusedStoreDown} {
		m.refusals.WithLabelValues(string(cause))
	}
	return m
}
