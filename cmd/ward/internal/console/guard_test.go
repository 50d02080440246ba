package console

import (
	"context"
	"io"
	"iter"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

var calls = []string{"open", "file", "schema", "users", "decide", "sites", "check", "download", "search", "totals", "export", "record", "diff", "replay"}

func answerTo(t *testing.T, r *http.Request) (status int, body string) {
	t.Helper()
	response := testkit.Must(http.DefaultClient.Do(r))
	defer response.Body.Close()
	policy := response.Header.Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") || response.Header.Get("Cache-Control") != "no-store" ||
		response.Header.Get("Referrer-Policy") != "no-referrer" || len(response.Cookies()) > 0 || response.Header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("%s has the headers %v", r.URL, response.Header)
	}
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

func TestConsoleAnswersOnlyItsOwnPage(t *testing.T) {
	c, other := serve(t, optionsFor(t, healthAgents, "")), serve(t, optionsFor(t, healthAgents, ""))
	port := c.origin[strings.LastIndex(c.origin, ":"):]
	set := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	for _, test := range []struct {
		name   string
		change func(*http.Request)
		want   int
	}{
		{"its own page", set("Origin", c.origin), 200},
		{"localhost", func(r *http.Request) { r.Host = "localhost" + port }, 200},
		{"no token", func(r *http.Request) { r.Header.Del("Authorization") }, 401},
		{"an empty token", set("Authorization", "Bearer "), 401},
		{"another run's token", set("Authorization", "Bearer "+other.token), 401},
		{"a token in a cookie or a query", func(r *http.Request) {
			r.Header.Del("Authorization")
			r.Header.Set("Cookie", "token="+c.token)
			r.URL.RawQuery = "token=" + c.token
		}, 401},
		{"a rebound name", func(r *http.Request) { r.Host = "ward.invalid" + port }, 403},
		{"a host without the port", func(r *http.Request) { r.Host = "127.0.0.1" }, 403},
		{"another origin", set("Origin", "http://ward.invalid"), 403},
		{"another port's page", set("Origin", other.origin), 403},
		{"an opaque origin", set("Origin", "null"), 403},
		{"another site's fetch", set("Sec-Fetch-Site", "same-site"), 403},
		{"a form", set("Content-Type", "text/plain"), 415},
		{"GET", func(r *http.Request) { r.Method = http.MethodGet }, 405},
		{"a preflight", func(r *http.Request) { r.Method = http.MethodOptions; r.Header.Set("Origin", other.origin) }, 403},
	} {
		for _, name := range calls {
			r := c.request(t.Context(), name, strings.NewReader("{}"))
			test.change(r)
			if status, body := answerTo(t, r); status != test.want || status != 200 && strings.Contains(body, "birmingham") {
				t.Errorf("%s, %s: got %d %s, want %d", test.name, name, status, body, test.want)
			}
		}
	}
}

func TestPageHoldsNoSecret(t *testing.T) {
	c := serve(t, optionsFor(t, healthAgents, ""))
	for path, want := range map[string]int{"/": 200, "/main.js": 200, "/page": 404, "/%2e%2e/console.go": 404, "/global/rules.hcl": 404} {
		r := testkit.Must(http.NewRequest(http.MethodGet, c.origin+path, nil))
		if status, body := answerTo(t, r); status != want || strings.Contains(body, c.token) || strings.Contains(body, "birmingham") {
			t.Errorf("%s: got %d %.100s, want %d", path, status, body, want)
		}
		r.Host = "ward.invalid"
		if status, _ := answerTo(t, r); status != 403 {
			t.Errorf("%s under another name: got %d", path, status)
		}
	}
}

func TestBodiesAreBounded(t *testing.T) {
	c := serve(t, optionsFor(t, healthAgents, ""))
	large := `{"path": "` + strings.Repeat("x", 65<<10) + `"}`
	for name, test := range map[string]struct {
		body io.Reader
		want int
	}{
		"large":           {strings.NewReader(large), 413},
		"large, unsized":  {io.MultiReader(strings.NewReader(large)), 413},
		"cut short":       {strings.NewReader(`{"path": `), 400},
		"a misspelt name": {strings.NewReader(`{"paht": ""}`), 400},
		"two objects":     {strings.NewReader(`{} {}`), 400},
	} {
		if status, body := answerTo(t, c.request(t.Context(), "file", test.body)); status != test.want {
			t.Errorf("%s: got %d %s, want %d", name, status, body, test.want)
		}
	}
	c.refuses("decide", object{"request": object{"operation": strings.Repeat("x", 1<<20)}}, "1 MiB")
}

// stalledLog never ends a reading until its caller has left.
type stalledLog struct {
	audit.Reader
	readers atomic.Int32
}

func (l *stalledLog) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		l.readers.Add(1)
		defer l.readers.Add(-1)
		<-ctx.Done()
		yield(audit.Line{}, ctx.Err())
	}
}

func serveStalled(t *testing.T) (client, *stalledLog) {
	options := optionsFor(t, healthAgents, demoData(t))
	log := &stalledLog{Reader: options.Log}
	options.Log = log
	return serve(t, options), log
}

func TestWorkIsBoundedAndEndsWithItsCaller(t *testing.T) {
	c, log := serveStalled(t)
	ctx, leave := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	var turnedAway atomic.Int32
	const running, tooMany = 2, 3
	for i := range running + mostWaiting + tooMany {
		callers.Go(func() {
			if response, err := http.DefaultClient.Do(c.request(ctx, []string{"search", "replay"}[i%2], strings.NewReader("{}"))); err == nil {
				if response.Body.Close(); response.StatusCode == http.StatusServiceUnavailable {
					turnedAway.Add(1)
				}
			}
		})
	}
	wardtest.Eventually(t, "the lane to fill", func() bool { return turnedAway.Load() == tooMany && log.readers.Load() == running })
	if got := call[schema](c, "schema", nil); len(got.Roles) == 0 || log.readers.Load() != running {
		t.Errorf("beside %d readers, the form got %v", log.readers.Load(), got)
	}
	leave()
	callers.Wait()
	wardtest.Eventually(t, "the readers to stop", func() bool { return log.readers.Load() == 0 })
}
