package gateway

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// startProxy runs the real program with its shipped configuration, in which only the ports differ.
func startProxy(t *testing.T, name, gateway, backend string) (address string) {
	program, err := exec.LookPath(name)
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/" + name)
	}
	if err != nil {
		t.Skip(name, "is not installed")
	}
	address, dir := wardtest.FreeAddress(t), t.TempDir()
	_, port, _ := net.SplitHostPort(address)
	file := map[string]string{"nginx": "nginx.conf", "caddy": "Caddyfile"}[name]
	config := filepath.Join(dir, file)
	save(t, config, edited(t, example(file), ":8080", ":"+port, "127.0.0.1:8181", gateway, "127.0.0.1:8081", backend))
	args := []string{"run", "--config", config}
	if name == "nginx" {
		args = []string{"-p", dir, "-c", config, "-g", "daemon off; master_process off;"}
	}
	var log testkit.Buffer
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "HOME="+dir, "XDG_CONFIG_HOME="+dir, "XDG_DATA_HOME="+dir), &log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() { cmd.Wait(); close(exited) }()
	t.Cleanup(func() { cmd.Process.Kill(); <-exited })
	wardtest.Eventually(t, name+" to listen", func() bool {
		select {
		case <-exited:
			t.Fatalf("%s exited:\n%s", name, &log)
		default:
		}
		connection, err := net.Dial("tcp", address)
		if err == nil {
			connection.Close()
		}
		return err == nil
	})
	return address
}

// arrival is a request as the backend got it.
type arrival struct {
	line, body string
	header     http.Header
}

// stack is a real proxy between a client and a backend that serves anything.
type stack struct {
	*site
	gateway  *running
	address  string
	arrivals chan arrival
}

func startStack(t *testing.T, proxy, routes string) *stack {
	testkit.Slow(t)
	s := &stack{site: startSite(t), arrivals: make(chan arrival, 10)}
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.arrivals <- arrival{r.Method + " " + r.RequestURI, string(testkit.Must(io.ReadAll(r.Body))), r.Header}
		if r.URL.Query().Has("fail") {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	t.Cleanup(backend.Close)
	s.gateway = s.startGateway(proxy, routes)
	s.address = startProxy(t, proxy, s.gateway.address, backend.Listener.Addr().String())
	return s
}

func (s *stack) arrived() (arrival, bool) {
	select {
	case got := <-s.arrivals:
		return got, true
	default:
		return arrival{}, false
	}
}

// passes wants the request to reach the backend with its own method and target.
func (s *stack) passes(line string, headers ...string) http.Header {
	s.t.Helper()
	reply := send(s.t, s.address, line, headers...)
	if got, _ := s.arrived(); reply.StatusCode == http.StatusOK && got.line == line {
		return got.header
	}
	s.t.Errorf("%q: got %d, and did not reach the backend as it was sent", line, reply.StatusCode)
	return nil
}

// stopped wants the request not to reach the backend.
func (s *stack) stopped(line string, headers ...string) *http.Response {
	s.t.Helper()
	reply := send(s.t, s.address, line, headers...)
	if got, ok := s.arrived(); ok {
		s.t.Errorf("%q with %.80q reached the backend as %q", line, headers, got.line)
	}
	return reply
}

func (s *stack) refused(status int, line string, headers ...string) http.Header {
	s.t.Helper()
	reply := s.stopped(line, headers...)
	if reply.StatusCode != status {
		s.t.Errorf("%q: got %d, want %d", line, reply.StatusCode, status)
	}
	return reply.Header
}

func throughEachProxy(t *testing.T, routes string, test func(*testing.T, *stack)) {
	t.Parallel()
	for _, proxy := range []string{"nginx", "caddy"} {
		t.Run(proxy, func(t *testing.T) {
			t.Parallel()
			test(t, startStack(t, proxy, routes))
		})
	}
}

func TestNoSpellingOfADeniedPathPassesARealProxy(t *testing.T) {
	throughEachProxy(t, withoutWhere(example("routes.hcl")), func(t *testing.T, s *stack) {
		ada, statuses := s.as("ada"), map[int]int{}
		for _, denied := range deniedToAda {
			for _, spelling := range spellingsOf(denied) {
				statuses[s.stopped("GET "+spelling, ada).StatusCode]++
			}
		}
		t.Log("requests by status:", statuses)
		if statuses[http.StatusServiceUnavailable] > 0 || statuses[http.StatusUnauthorized] > 0 {
			t.Errorf("some were not refused for their spelling: %v", statuses)
		}
		for _, id := range []string{"r1", "ada.lovelace+notes@example.org", "ada%40example.org", "Jos%C3%A9%20N%C3%BA%C3%B1ez", "urn:uuid:7-a", "O'Brien", "100%25", "scan.v2.dcm"} {
			s.passes("GET /units/cardiology/records/"+id+"?page=2&tag=a&tag=b", ada)
		}
	})
}

func TestNoForgedHeaderPassesARealProxy(t *testing.T) {
	throughEachProxy(t, example("routes.hcl"), func(t *testing.T, s *stack) {
		ada := s.as("ada")
		for _, request := range forgeries(ada) {
			s.stopped(request[0], request[1:]...)
		}
		for _, id := range []string{"R9", "r09", "r9.json", "r9,r1"} {
			s.refused(http.StatusForbidden, "GET /units/cardiology/records/"+id, ada)
		}
		// A proxy may drop one of these before the gateway can refuse it.
		for _, header := range append([]string{"X-Forwarded-Uri: /units", "X-Forwarded-Method: DELETE"}, aliasedHeaders...) {
			send(t, s.address, "GET "+ownRecord, ada, header)
			name, _, _ := strings.Cut(header, ": ")
			if got, _ := s.arrived(); got.header.Get(name) != "" {
				t.Errorf("%s reached the backend", header)
			}
		}
		got := s.passes("GET "+ownRecord+"?purpose=research", s.as("rae"), "Connection: Ward-Obligations, Ward-Subject, Ward-Decision")
		if !strings.Contains(got.Get(obligationsHeader), "anonymise") || got.Get(subjectHeader) != "rae@local" || got.Get(decisionHeader) == "" {
			t.Errorf("a client has shed the gateway's headers: %v", got)
		}

		// A backend that agreed to one of these would take further requests that nobody judges.
		for _, upgrade := range [][]string{{"Upgrade: h2c"}, {"Upgrade: TLS/1.2"}, {"Upgrade: websocket, h2c"}, {"Upgrade: h2c", "Upgrade: websocket"}} {
			if got := s.passes("GET /health", append(upgrade, "Connection: Upgrade")...); got["Upgrade"] != nil {
				t.Errorf("%q reached the backend as %q", upgrade, got["Upgrade"])
			}
		}
		if got := s.passes("GET "+ownRecord, ada, "Connection: Upgrade", "Upgrade: websocket"); got.Get("Upgrade") != "websocket" || !strings.EqualFold(got.Get("Connection"), "upgrade") {
			t.Errorf("a WebSocket cannot open: the backend got %v", got)
		}
	})
}

func TestARealProxyPassesWhatIsAllowedAndTellsRefusalsApart(t *testing.T) {
	throughEachProxy(t, example("routes.hcl"), func(t *testing.T, s *stack) {
		wantHeaders := func(got http.Header, subject, obligations string) {
			t.Helper()
			if !slices.Equal(got[subjectHeader], []string{subject}) || !slices.Equal(got[obligationsHeader], []string{obligations}) ||
				(got.Get(decisionHeader) == "-") != (subject == "-") || got.Get("Authorization") != "" {
				t.Errorf("the backend got %v, want %s and %s", got, subject, obligations)
			}
		}
		ada := s.session(s.gateway)
		wantHeaders(s.passes("GET "+ownRecord, ada), "ada@local", "[]")
		wantHeaders(s.passes("HEAD "+ownRecord, ada), "ada@local", "[]")
		wantHeaders(s.passes("GET /health"), "-", "[]")
		wantHeaders(s.passes("GET "+ownRecord+"?purpose=research", s.as("rae")), "rae@local",
			`[{"rule":"global/records/anonymise","action":"anonymise","parameters":{"age_band":10}}]`)

		sendBody(t, s.address, "why", "DELETE "+ownRecord, s.as("max"), "Content-Length: 3")
		if got, _ := s.arrived(); got.body != "why" {
			t.Errorf("the backend got the body %q", got.body)
		}
		reply := send(t, s.address, "GET /health?fail")
		if _, ok := s.arrived(); !ok || reply.StatusCode != http.StatusInternalServerError {
			t.Errorf("the backend's own 500 became %d", reply.StatusCode)
		}

		for header, challenge := range map[string]string{"Accept: */*": `Bearer realm="ward"`, ada + "x": `Bearer realm="ward", error="invalid_token"`} {
			if got := s.refused(http.StatusUnauthorized, "GET "+ownRecord, header).Get("WWW-Authenticate"); got != challenge {
				t.Errorf("the challenge is %q, want %q", got, challenge)
			}
		}
		s.refused(http.StatusForbidden, "GET "+deniedToAda[0], ada)

		s.stopPDP()
		s.refused(http.StatusServiceUnavailable, "GET "+ownRecord, ada)
		s.refused(http.StatusServiceUnavailable, "DELETE "+ownRecord, s.as("max"))
		s.startPDP()
		s.passes("GET "+ownRecord, ada)

		s.gateway.stop()
		s.refused(map[string]int{"nginx": http.StatusServiceUnavailable, "caddy": http.StatusBadGateway}[s.gateway.config.Proxy], "GET "+ownRecord, ada)
	})
}
