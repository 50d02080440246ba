package bundle

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// sourceOf returns a source whose URL has a secret in every part.
func sourceOf(t *testing.T, handler http.HandlerFunc) *Source {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	source := testkit.Must(NewSource("https://hush:hush@" + server.Listener.Addr().String() + "/hush?hush"))
	source.client.Transport.(*http.Transport).TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig
	return source
}

func TestABadAnswerIsNamedWithoutTheURL(t *testing.T) {
	redirect := func(scheme, rest string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.Referer() != "" {
				t.Errorf("the referrer is %s", r.Referer())
			}
			w.Header().Set("Location", scheme+r.Host+rest)
			w.WriteHeader(http.StatusFound)
		}
	}
	for i, test := range []struct {
		words   string
		handler http.HandlerFunc
	}{
		{"404 Not Found", http.NotFound},
		{"304", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNotModified) }},
		{"not https://", redirect("http://", "/hush")},
		{"more than 5 times", redirect("https://", "/hush")},
		{"not valid", redirect("https://", "/hush%zz")},
		{"unexpected EOF", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "9") }},
		{"other than gzip", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Encoding", "br") }},
		{"64 MiB", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", fmt.Sprint(maxBytes+1)) }},
		{"64 MiB", func(w http.ResponseWriter, _ *http.Request) { pour(w) }},
		{"64 MiB", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			zipped := testkit.Must(gzip.NewWriterLevel(w, gzip.BestSpeed))
			defer zipped.Close()
			pour(zipped)
		}},
	} {
		_, err := sourceOf(t, test.handler).Fetch(t.Context())
		if err == nil || !strings.Contains(err.Error(), test.words) || strings.Contains(err.Error(), "hush") {
			t.Errorf("case %d: got %v, want %q", i, err, test.words)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := sourceOf(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }).Fetch(ctx)
	testkit.WantError(t, err, "in time")
}

func pour(w io.Writer) {
	chunk := make([]byte, 1<<20)
	for range maxBytes/len(chunk) + 1 {
		_, _ = w.Write(chunk) // The client hangs up.
	}
}

func TestOnlyHTTPSIsAURL(t *testing.T) {
	for _, location := range []string{"http://u:hush@localhost/", "HTTP://localhost/hush", "file:///hush", "https://u:hush%@localhost/", "https:/u:hush@localhost"} {
		if _, err := NewSource(location); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: got %v", location, err)
		}
	}
	if source := testkit.Must(NewSource("C:/ward/global.bundle")); source.Path == "" {
		t.Error("a drive was taken for a scheme")
	}
}

func TestConditionalRequests(t *testing.T) {
	for name, test := range map[string]struct {
		tag       string
		modified  time.Time
		unchanged int
	}{
		"a tag":        {`"1"`, time.Time{}, mostConditional},
		"an old time":  {"", time.Now().Add(-time.Hour), mostConditional},
		"a fresh time": {"", time.Now().Add(time.Hour), 0},
	} {
		source := sourceOf(t, func(w http.ResponseWriter, r *http.Request) {
			if _, password, _ := r.BasicAuth(); password != "hush" {
				t.Error("the URL's password was not sent")
			}
			w.Header().Set("Etag", test.tag)
			http.ServeContent(w, r, "", test.modified, strings.NewReader("text"))
		})
		unchanged := 0
		for range mostConditional + 2 {
			if data, err := source.Fetch(t.Context()); errors.Is(err, ErrUnchanged) {
				unchanged++
			} else if string(data) != "text" {
				t.Fatalf("%s: got %q, %v", name, data, err)
			}
		}
		if unchanged != test.unchanged {
			t.Errorf("%s: %d answers were 304, want %d", name, unchanged, test.unchanged)
		}
	}
}
