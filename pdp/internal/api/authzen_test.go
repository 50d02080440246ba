package api

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// Package authzen has the other tests of these routes.

const (
	evaluationPath = "/access/v1/evaluation"
	evaluationJSON = `{"subject":{"type":"user","id":"ada","properties":{"organisation":"leeds"}},"resource":{"type":"record","id":"r"},"action":{"name":"read"},
		"context":{"supported_obligations":["anonymise"]}}`
)

func TestAuthZENNeedsALiveCertificate(t *testing.T) {
	clock := new(testkit.Clock)
	f := start(t, func(f *fixture) { f.endpoint.Now = clock.Now })
	want(t, f.post(evaluationPath, evaluationJSON), `200 {"decision":true`)
	clock.Advance(2 * time.Hour)
	want(t, f.post(evaluationPath, evaluationJSON), "401 ", "expired")
}

func TestAuthZENBoundsABodyOfUnknownLength(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		f := start(t)
		f.transport.ForceAttemptHTTP2 = http2
		body := io.MultiReader(strings.NewReader(evaluationJSON), strings.NewReader(strings.Repeat(" ", 2*access.MaxRequestBytes)))
		want(t, f.send(http.MethodPost, evaluationPath, body), "413 ", "1 MiB")
	}
}
