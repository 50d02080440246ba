package pep_test

import (
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func askAbout(wildcard string) pep.Mapping {
	return pep.AskHTTP(func(r *http.Request) (access.Request, error) { return read(r.PathValue(wildcard)), nil })
}

// getRaw sends a target as it is written, and returns the reply's body.
func getRaw(t *testing.T, service *httptest.Server, target string) string {
	request := testkit.Must(http.NewRequestWithContext(t.Context(), "GET", service.URL, nil))
	request.URL.Opaque = target
	reply := testkit.Must(service.Client().Transport.RoundTrip(request))
	defer reply.Body.Close()
	return strings.TrimSpace(string(testkit.Must(io.ReadAll(reply.Body))))
}

func TestNoSpellingOfAPathReachesADeniedFile(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"site/staff/sealed": {Data: []byte(secret)}, "site/staff/open": {Data: []byte("open")}, "site/news/50% off": {Data: []byte("news")},
	}); err != nil {
		t.Fatal(err)
	}
	files := http.FileServer(http.Dir(dir))
	mux := http.NewServeMux()
	mux.Handle("/site/", files)
	// careless stands for a proxy to a server that decodes again and takes backslashes.
	careless := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		again, err := url.PathUnescape(r.URL.Path)
		if err != nil {
			again = r.URL.Path
		}
		r.URL.Path = path.Clean(strings.ReplaceAll(again, `\`, "/"))
		files.ServeHTTP(w, r)
	})

	targets := []string{"/site/staff%2Fsealed", "/site/%2e/staff/sealed", "/site/staff/%2573ealed", "/site/staff/sealed%2F", "/site/staff/sealed%5C"}
	separators := strings.Fields(`/ / / / %2F %2f // /%2F %2F/ \ %5C %252F %255c /%2e/ /./ /%252e/ %2F.%2F /x/%2e%2e/ /x%2F..%2F /x%5C..%5C`)
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		separator := func() string { return separators[random.IntN(len(separators))] }
		targets = append(targets, "/site"+separator()+"staff"+separator()+"sealed")
	}
	for _, pattern := range []string{"GET /site/staff/{id}", "GET /site/staff/{id...}"} {
		guarded := pep.New(policy(), quiet).Middleware(pep.Mappings{"GET /site/": pep.Public(), pattern: askAbout("id")})
		for name, handler := range map[string]http.Handler{"files": files, "mux": mux, "careless": careless} {
			service := httptest.NewServer(guarded(handler))
			for _, target := range targets {
				if getRaw(t, service, target) == secret {
					t.Errorf("%s under %s hands the file out for %s", name, pattern, target)
				}
			}
			for target, want := range map[string]string{"/site/staff/%6Fpen": "open", "/site/news%2F50%25%20off": "news"} {
				if got := getRaw(t, service, target); got != want {
					t.Errorf("%s under %s: %s gave %q", name, pattern, target, got)
				}
			}
			service.Close()
		}
	}
}

func TestAnIDMayHoldAnEscapedSlash(t *testing.T) {
	mappings := pep.Mappings{
		"GET /": pep.Public(), "GET /records/{id}": askAbout("id"), "GET /records/{id}/notes": askAbout("id"),
		"GET /homes/{id}/": askAbout("id"), "POST /icons/{id}": pep.Public(),
	}
	mux := http.NewServeMux()
	for pattern := range mappings {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.PathValue("id")) })
	}
	guarded := pep.New(policy(), quiet).Middleware(mappings)(mux)
	const refused = "access denied\n"
	for line, want := range map[string]string{
		"GET /records/a%2Fb": "a/b", "GET /records/a%2Fb/notes": "a/b", "GET /records/a%5Cb": `a\b`, "GET /records/a%252Fb": "a%2Fb",
		"GET /records/100%25": "100%", "GET /records/https:%2F%2Fx%2Fy": "https://x/y", "GET /records/a..b": "a..b", "POST /icons/a": "a",
		"GET /records/sealed%2Fnotes": refused, "GET /homes/sealed%2Fx/y": refused, "POST /icons/private%2Fa": refused,
	} {
		method, target, _ := strings.Cut(line, " ")
		reply := httptest.NewRecorder()
		guarded.ServeHTTP(reply, httptest.NewRequest(method, target, nil))
		if got := reply.Body.String(); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}
