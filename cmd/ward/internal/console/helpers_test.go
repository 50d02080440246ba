package console

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

const (
	healthAgents = "../../../../examples/healthagents/policy"
	birmingham   = "sites/birmingham/site.hcl"
	adaReads     = `{"subject": {"id": "ada@birmingham", "organisation": "birmingham", "roles": ["clinician"]}, "operation": "read",
		"resource": {"type": "case", "id": "c7", "attributes": {"visibility": "private", "physician": "ada@birmingham"}}}`
)

// shared holds the demo's data, which is slow to make.
var shared string

func TestMain(m *testing.M) {
	shared = testkit.Must(os.MkdirTemp("", "console"))
	defer os.RemoveAll(shared)
	m.Run()
}

var runDemo sync.Once

// demoData is Birmingham's.
func demoData(t *testing.T) string {
	testkit.Slow(t)
	runDemo.Do(func() { wardtest.Build(t).Run(t, 0, "demo", "--data", shared) })
	return filepath.Join(shared, "birmingham")
}

func copyOf(t *testing.T, dir string) string {
	copied := filepath.Join(t.TempDir(), filepath.Base(dir))
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return copied
}

func write(t *testing.T, dir, name, content string) {
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	} else if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

func read(dir, name string) string {
	return string(testkit.Must(os.ReadFile(filepath.Join(dir, name))))
}

// staysAsItIs fails the test if, at its end, anything in the folders has been touched.
func staysAsItIs(t *testing.T, dirs ...string) {
	describe := func() string {
		var all strings.Builder
		for _, dir := range dirs {
			err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
				if err == nil {
					info := testkit.Must(entry.Info())
					content, _ := os.ReadFile(path) // A folder has none.
					fmt.Fprintln(&all, path, info.Mode(), info.ModTime(), string(content))
				}
				return err
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		return all.String()
	}
	before := describe()
	t.Cleanup(func() {
		if describe() != before {
			t.Errorf("something in %q has changed", dirs)
		}
	})
}

// client calls a running console.
type client struct {
	t                  *testing.T
	url, origin, token string
}

func clientOf(t *testing.T, url string) client {
	origin, token, _ := strings.Cut(url, "/#token=")
	return client{t, url, origin, token}
}

func optionsFor(t *testing.T, dir, data string) Options {
	options := Options{Dir: dir, Read: func() (*dsl.Folder, error) { return dsl.Load(dsl.Dir(dir)) }}
	if data != "" {
		options.Log = testkit.Must(store.OpenReader(t.Context(), store.Location{Data: data}))
	}
	return options
}

func serve(t *testing.T, options Options) client {
	c, err := New(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	return serveConsole(t, c)
}

func serveConsole(t *testing.T, c *Console) client {
	listener, stopped := testkit.Must(Listen("127.0.0.1:0")), make(chan error)
	go func() { stopped <- c.Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return clientOf(t, c.URL(listener))
}

type object = map[string]any

func (c client) request(ctx context.Context, name string, body io.Reader) *http.Request {
	r := testkit.Must(http.NewRequestWithContext(ctx, http.MethodPost, c.origin+"/api/"+name, body))
	r.Header.Set("Authorization", "Bearer "+c.token)
	r.Header.Set("Content-Type", "application/json")
	return r
}

// try returns the result of a call, or its error.
func try[Out any](c client, name string, body object) (Out, string) {
	c.t.Helper()
	response := testkit.Must(http.DefaultClient.Do(c.request(c.t.Context(), name, bytes.NewReader(testkit.Must(json.Marshal(body))))))
	defer response.Body.Close()
	var last struct {
		Result Out
		Error  string
	}
	for lines := json.NewDecoder(response.Body); lines.More(); {
		if err := lines.Decode(&last); err != nil {
			c.t.Fatal(err)
		}
	}
	return last.Result, last.Error
}

func call[Out any](c client, name string, body object) Out {
	c.t.Helper()
	out, problem := try[Out](c, name, body)
	if problem != "" {
		c.t.Fatalf("%s: %s", name, problem)
	}
	return out
}

func (c client) refuses(name string, body object, words string) {
	c.t.Helper()
	if _, problem := try[any](c, name, body); !strings.Contains(problem, words) {
		c.t.Errorf("%s %.200v: got error %q, want one with %q", name, body, problem, words)
	}
}

// logged has a real server decide the requests, and returns its data folder.
func logged(t *testing.T, serveArgs []string, requests ...string) string {
	data := filepath.Join(t.TempDir(), "data")
	server := wardtest.Build(t).Serve(t, append(serveArgs, "--plaintext", "--data", data)...)
	for _, request := range requests {
		response := testkit.Must(http.Post("http://"+server.Address+"/ward.v1.DecisionService/Check", "application/json", strings.NewReader(request)))
		reply := testkit.Must(io.ReadAll(response.Body))
		if response.Body.Close(); response.StatusCode != http.StatusOK {
			t.Fatalf("%s", reply)
		}
	}
	server.End(os.Kill)
	return data
}
