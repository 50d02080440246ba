package gui_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// site is a real hospital under the example policy.
type site struct {
	*hospital.Hospital
	t *testing.T
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startSite starts a member of the network of the known sites.
func startSite(t *testing.T, name string, config hospital.Config, known ...site) site {
	testkit.Slow(t)
	ctx := t.Context()
	config.Site, config.Data, config.Policy = name, t.TempDir(), healthagents.Policy()
	config.Facts, config.FieldsOut = hospital.Member(), hospital.MadeUpFieldsOut()
	h := testkit.Must(hospital.Start(ctx, config))
	t.Cleanup(func() { check(t, h.Stop()) })
	var others []*hospital.Hospital
	for _, other := range known {
		check(t, other.Admit(ctx, h, hospital.Member()))
		check(t, h.Admit(ctx, other.Hospital, hospital.Member()))
		others = append(others, other.Hospital)
	}
	check(t, h.StartAgents(ctx, others...))
	for _, other := range known {
		check(t, other.AwaitNode(ctx, h))
		check(t, h.AwaitNode(ctx, other.Hospital))
	}
	return site{h, t}
}

// person gives someone a password, and imports their cases.
func (s site) person(name string, cases ...*pb.Case) context.Context {
	ctx := testkit.Must(s.SignIn(s.t.Context(), name))
	if len(cases) > 0 {
		testkit.Must(s.Desk.Import(ctx, &pb.ImportCasesRequest{Cases: cases}))
	}
	return ctx
}

// served is a site's page, with a clock that the test can move on.
type served struct {
	*gui.Page
	t     *testing.T
	clock testkit.Clock
	log   testkit.Buffer
}

func listen(config gui.Config) *gui.Page {
	config.Listen = "127.0.0.1:0"
	return testkit.Must(gui.Listen(config))
}

func (s site) serve(page *gui.Page) *served {
	running := &served{Page: page, t: s.t}
	page.SetClock(running.clock.Now)
	node := testkit.Must(s.Node(agents.GUI))
	node.Log = slog.New(slog.NewTextHandler(&running.log, nil))
	ended := make(chan error)
	go func() { ended <- page.Serve(s.t.Context(), node) }()
	s.t.Cleanup(func() { check(s.t, <-ended) })
	return running
}

// client is a browser with no script, which keeps its cookies and follows redirects.
type client struct {
	*http.Client
	t     *testing.T
	base  string
	token string
}

func (s *served) client() *client {
	transport := &http.Transport{}
	s.t.Cleanup(transport.CloseIdleConnections)
	return &client{Client: &http.Client{Jar: testkit.Must(cookiejar.New(nil)), Transport: transport}, t: s.t, base: strings.TrimSuffix(s.URL(), "/")}
}

func (s *served) signedIn(name string) *client {
	s.t.Helper()
	c := s.client()
	c.signIn(name).has(http.StatusOK, name+"@")
	return c
}

type reply struct {
	*http.Response
	t    *testing.T
	body string
}

var formToken = regexp.MustCompile(`name="token" value="(\w+)"`)

// send takes headers as names and values.
func (c *client) send(method, path string, body io.Reader, headers ...string) reply {
	request := testkit.Must(http.NewRequest(method, c.base+path, body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response := testkit.Must(c.Do(request))
	defer response.Body.Close()
	page := string(testkit.Must(io.ReadAll(response.Body)))
	if match := formToken.FindStringSubmatch(page); match != nil {
		c.token = match[1]
	}
	return reply{response, c.t, page}
}

func (c *client) get(path string, headers ...string) reply {
	return c.send(http.MethodGet, path, nil, headers...)
}

// post adds the token of the last form that the client saw, unless the query has one.
func (c *client) post(path, query string, headers ...string) reply {
	body := strings.NewReader(query + "&token=" + c.token)
	return c.send(http.MethodPost, path, body, append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

func (c *client) signIn(name string) reply {
	return c.post("/sign-in", url.Values{"user": {name}, "password": {hospital.Password}}.Encode())
}

// cookie returns the Cookie header that the client would send.
func (c *client) cookie() string {
	return strings.Trim(fmt.Sprint(c.Jar.Cookies(testkit.Must(url.Parse(c.base)))), "[]")
}

func (r reply) has(status int, words ...string) reply {
	r.t.Helper()
	if r.StatusCode != status {
		r.t.Errorf("%s has status %d, want %d:\n%s", r.Request.URL, r.StatusCode, status, r.body)
	}
	for _, word := range words {
		if !strings.Contains(r.body, word) {
			r.t.Errorf("%s lacks %q:\n%s", r.Request.URL, word, r.body)
		}
	}
	return r
}

func (r reply) lacks(words ...string) reply {
	r.t.Helper()
	for _, word := range words {
		if strings.Contains(r.body, word) {
			r.t.Errorf("%s has %q:\n%s", r.Request.URL, word, r.body)
		}
	}
	return r
}

func (r reply) asksToSignIn() {
	r.t.Helper()
	r.has(http.StatusOK, `id="sign-in"`).lacks("Sign out")
}

func iris() *pb.Case { return hospital.Patient("c7", "Iris Example", 54, hospital.Glioblastoma) }
