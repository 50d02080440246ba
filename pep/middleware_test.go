package pep_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const forbidden = "403 access denied"

var anonymiseReply = pep.WithObligation("anonymise", func(ctx context.Context, o pep.Obligation, reply *pep.Reply) (*pep.Reply, error) {
	body, err := anonymiseText(ctx, o, string(reply.Body))
	reply.Body = []byte(body)
	return reply, err
})

// fetch sends "METHOD /path" to a guarded handler. It returns the status and body
// as one line, and the headers as text.
func fetch(t *testing.T, guard *pep.Guard, handler http.HandlerFunc, line string, header http.Header) (answer, headers string) {
	service := httptest.NewServer(guard.Middleware(pep.Mappings{
		"GET /records/{id}": pep.AskHTTP(func(r *http.Request) (access.Request, error) { return describe(r.PathValue("id")) }),
		"GET /own/{id}":     pep.InHandler(),
		"GET /public/":      pep.Public(),
		"GET /zero":         {},
	})(handler))
	defer service.Close()
	method, path, _ := strings.Cut(line, " ")
	request := testkit.Must(http.NewRequestWithContext(t.Context(), method, service.URL+path, nil))
	if header != nil {
		request.Header = header
	}
	reply := testkit.Must(service.Client().Transport.RoundTrip(request))
	defer reply.Body.Close()
	return strings.TrimSpace(fmt.Sprintf("%d %s", reply.StatusCode, testkit.Must(io.ReadAll(reply.Body)))), fmt.Sprint(reply.Header, reply.Trailer)
}

func serveRecord(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"`+secret+`"`)
	http.ServeContent(w, r, "record.txt", time.Time{}, strings.NewReader(secret))
}

func TestMiddleware(t *testing.T) {
	guard := pep.New(policy(), quiet, anonymiseReply)
	for line, want := range map[string]string{
		"GET /records/open":                "200 Jane",
		"GET /records/private":             "200 patient",
		"GET /public/page":                 "200 Jane",
		"GET /records/sealed":              forbidden,
		"GET /records/%73ealed":            forbidden,
		"GET /records/watched":             forbidden,
		"GET /records/missing":             forbidden,
		"GET /records/offline":             "503 authorisation is unavailable",
		"PUT /records/open":                forbidden,
		"GET /records/open/":               forbidden,
		"GET /public/../records/sealed":    forbidden,
		"GET /public/%2e%2e/records/open":  forbidden,
		"GET /public/..%2Frecords%2Fopen":  forbidden,
		"GET /elsewhere":                   forbidden,
		"GET /zero":                        forbidden,
		"GET /own/where-it-forgets-to-ask": forbidden,
	} {
		got, headers := fetch(t, guard, serveRecord, line, nil)
		if got != want || strings.Contains(headers, secret) != strings.Contains(want, secret) {
			t.Errorf("%s: got %q with %s, want %q", line, got, headers, want)
		}
	}
	if got, _ := fetch(t, pep.New(stoppedPDP(t), quiet), serveRecord, "GET /records/open", nil); got != "503 authorisation is unavailable" {
		t.Errorf("with no PDP, got %q", got)
	}
}

func TestCallersCannotGetRoundATransform(t *testing.T) {
	guard := pep.New(policy(), quiet, anonymiseReply)
	for name, value := range map[string]string{"Range": "bytes=0-2", "If-None-Match": `"Jane"`, "If-Match": `"John"`} {
		if got, _ := fetch(t, guard, serveRecord, "GET /records/private", http.Header{name: {value}}); got != "200 patient" {
			t.Errorf("with %s, got %q", name, got)
		}
	}
	_, headers := fetch(t, guard, serveRecord, "HEAD /records/private", nil)
	for _, want := range []string{"Content-Length:[7]", "Cache-Control:[no-store]", "Content-Type:[text/plain"} {
		if !strings.Contains(headers, want) {
			t.Errorf("HEAD gave %s, without %s", headers, want)
		}
	}
}

func TestHandlersCannotGetRoundATransform(t *testing.T) {
	for name, test := range map[string]struct {
		before func(http.ResponseWriter)
		want   string
	}{
		"flushing": {func(w http.ResponseWriter) {
			io.WriteString(w, secret)
			http.NewResponseController(w).Flush()
		}, "200 patientpatient"},
		"hijacking": {func(w http.ResponseWriter) {
			if _, _, err := http.NewResponseController(w).Hijack(); err == nil {
				t.Error("the handler took the connection")
			}
		}, "200 patient"},
		"early hints": {func(w http.ResponseWriter) { w.WriteHeader(http.StatusEarlyHints) }, "200 patient"},
		"a trailer":   {func(w http.ResponseWriter) { w.Header().Set(http.TrailerPrefix+"Name", secret) }, "200 patient"},
		"an error":    {func(w http.ResponseWriter) { w.WriteHeader(http.StatusConflict) }, "409 Conflict"},
		"a part":      {func(w http.ResponseWriter) { w.WriteHeader(http.StatusPartialContent) }, forbidden},
		"an encoding": {func(w http.ResponseWriter) { w.Header().Set("Content-Encoding", "br") }, forbidden},
		"too much":    {func(w http.ResponseWriter) { w.Write(make([]byte, 101)) }, forbidden},
		"unreadable":  {func(w http.ResponseWriter) { io.WriteString(w, "unreadable") }, forbidden},
	} {
		got, headers := fetch(t, pep.New(policy(), quiet, anonymiseReply, pep.WithMaxReplyBytes(100)), func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Disposition", "attachment; filename="+secret)
			test.before(w)
			io.WriteString(w, secret)
		}, "GET /records/private", nil)
		if got != test.want || strings.Contains(headers, secret) {
			t.Errorf("%s: got %q with %s, want %q", name, got, headers, test.want)
		}
	}
}

func TestReleaseBehindTheMiddleware(t *testing.T) {
	guard := pep.New(policy(), quiet, pep.WithObligation("anonymise", anonymiseText))
	handler := func(w http.ResponseWriter, r *http.Request) {
		switch record, err := pep.Release(r.Context(), guard, read(r.PathValue("id")), secret); {
		case r.PathValue("id") == "watched":
			io.WriteString(w, secret) // It ignores the refusal.
		case err != nil:
			pep.WriteError(w, err)
		default:
			w.Header().Set("Kept", "yes")
			w.(http.Flusher).Flush()
			io.WriteString(w, record)
		}
	}
	for id, want := range map[string]string{"open": "200 Jane", "private": "200 patient", "sealed": forbidden, "watched": forbidden} {
		if got, headers := fetch(t, guard, handler, "GET /own/"+id, nil); got != want || strings.Contains(headers, "Kept") == (want == forbidden) {
			t.Errorf("%s: got %q with %s, want %q", id, got, headers, want)
		}
	}
	if got, _ := fetch(t, guard, func(http.ResponseWriter, *http.Request) {}, "GET /own/open", nil); got != forbidden {
		t.Errorf("a handler that did nothing gave %q", got)
	}
}
