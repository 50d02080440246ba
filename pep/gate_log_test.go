package pep

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/spec/access"
)

type unreachable struct{}

func (unreachable) Check(context.Context, access.Request) (access.Decision, error) {
	return access.Decision{}, errors.New("the certificate is another site's")
}

func TestTheMiddlewareLogsWhatAHandlerWasRefused(t *testing.T) {
	var log strings.Builder
	guard := New(unreachable{}, WithLogger(slog.New(slog.NewTextHandler(&log, nil))))
	handler := guard.Middleware(Mappings{"GET /records/{id}": InHandler()})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		WriteError(w, guard.Enforce(r.Context(), access.Request{Subject: access.Subject{ID: "ada"}}))
	}))
	handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("GET", "/records/secret", nil))
	if got := log.String(); strings.Count(got, "another site's") != 1 || strings.Contains(got, "secret") {
		t.Errorf("the log is %q", got)
	}
}
