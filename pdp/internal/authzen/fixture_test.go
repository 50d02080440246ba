package authzen_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	single        = "/access/v1/evaluation"
	batch         = "/access/v1/evaluations"
	subjectSearch = "/access/v1/search/subject"
	actionSearch  = "/access/v1/search/action"
	metadata      = "/.well-known/authzen-configuration"

	yes = `{"decision":true}`
	no  = `{"decision":false}`
)

var (
	// records is the example, and clinic has what it lacks.
	records = sync.OnceValue(func() *pdp.Policy { return testkit.Must(pdp.Load("../../../examples/authzen/policy", "")) })
	clinic  = sync.OnceValue(func() *pdp.Policy { return testkit.Must(pdp.Load("testdata/clinic", "")) })

	alice, bob, anyone = user("alice"), user("bob"), `"subject":{"type":"user"}`
	read, write        = action("read"), action("write")
	record, archived   = resource("record", "record-1"), resource("record", "record-2", `"status":"archived"`)
	chart              = resource("chart", "c1", `"ward":"north"`)
)

func compile(source string) *pdp.Policy {
	return testkit.Must(pdp.LoadFS(fstest.MapFS{"policy.hcl": {Data: []byte(source)}}, ""))
}

// These build JSON from members.

func object(members ...string) string  { return "{" + strings.Join(members, ",") + "}" }
func context(members ...string) string { return `"context":` + object(members...) }
func page(members ...string) string    { return `"page":` + object(members...) }
func items(each ...string) string      { return `"evaluations":[` + strings.Join(each, ",") + "]" }
func semantic(name string) string      { return `"options":{"evaluations_semantic":"` + name + `"}` }

func entity(name, identity string, properties []string) string {
	if len(properties) > 0 {
		identity += `,"properties":` + object(properties...)
	}
	return `"` + name + `":` + object(identity)
}

func user(id string, properties ...string) string {
	return entity("subject", `"type":"user","id":"`+id+`"`, properties)
}

func action(name string, properties ...string) string {
	return entity("action", `"name":"`+name+`"`, properties)
}

func resource(kind, id string, properties ...string) string {
	return entity("resource", `"type":"`+kind+`","id":"`+id+`"`, properties)
}

func supports(actions ...string) string {
	return `"supported_obligations":` + string(testkit.Must(json.Marshal(actions)))
}

func invalid(message string) string {
	return fmt.Sprintf(`{"decision":false,"context":{"error":{"status":400,"message":%q}}}`, message)
}

func results(format string, names []string) string {
	found := make([]string, len(names))
	for i, name := range names {
		found[i] = fmt.Sprintf(format, name)
	}
	return `"results":[` + strings.Join(found, ",") + "]"
}

func users(ids ...string) string     { return results(`{"type":"user","id":%q}`, ids) }
func actions(names ...string) string { return results(`{"name":%q}`, names) }

// client is a stock HTTP client of a real server, over mutual TLS.
type client struct {
	t    *testing.T
	url  string
	http *http.Client
	site *site.Site
}

func serve(t *testing.T, policy *pdp.Policy, grants ...access.Grant) *client {
	authority := testkit.Authority(t, policy.Site())
	opened := sitetest.Open(t, site.Config{Policy: policy, FileGrants: grants})
	address, _ := apitest.Serve(t, api.Config{Site: opened, Identity: testkit.Must(authority.PDPSource())})
	transport := testkit.StockTransport(t, authority, testkit.Must(authority.Issue("agent/gateway", time.Hour)))
	transport.ExpectContinueTimeout = time.Minute
	return &client{t, "https://" + address, &http.Client{Transport: transport, Timeout: time.Minute}, opened}
}

type reply struct {
	t      *testing.T
	asked  string
	status int
	header http.Header
	body   string
}

// send takes headers as pairs.
func (c *client) send(method, path, body string, headers ...string) reply {
	c.t.Helper()
	request := testkit.Must(http.NewRequest(method, c.url+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := c.http.Do(request)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{c.t, fmt.Sprintf("%s %.400q", path, body), response.StatusCode, response.Header, string(testkit.Must(io.ReadAll(response.Body)))}
}

func (c *client) post(path, body string, headers ...string) reply {
	c.t.Helper()
	return c.send(http.MethodPost, path, body, headers...)
}

func (c *client) ask(path string, members ...string) reply {
	c.t.Helper()
	return c.post(path, object(members...))
}

func (c *client) logged(kind audit.Kind) []*audit.Record {
	return sitetest.Records(c.t, store.Location{Data: c.site.Data()}, kind)
}

func (r reply) decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.body), into); err != nil || r.status != http.StatusOK || r.header.Get("Content-Type") != "application/json" {
		r.t.Fatalf("%s\ngot %d, %s: %.400s", r.asked, r.status, r.header.Get("Content-Type"), r.body)
	}
}

// is wants a success with exactly this JSON value.
func (r reply) is(body string) {
	r.t.Helper()
	var got, want any
	r.decode(&got)
	if err := json.Unmarshal([]byte(body), &want); err != nil || !reflect.DeepEqual(got, want) {
		r.t.Errorf("%s\n got %.600s\nwant %.600s", r.asked, r.body, body)
	}
}

// fails wants a status, and a message in plain text.
func (r reply) fails(status int, words string) {
	r.t.Helper()
	if r.status != status || !strings.Contains(r.body, words) || !strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") {
		r.t.Errorf("%s\n got %d %.400s\nwant %d with %q", r.asked, r.status, r.body, status, words)
	}
}
