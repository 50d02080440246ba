//go:build unix

package federation

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptrace"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/transport/token"
)

const password = "a long pass phrase"

// commands are the binaries that a hospital runs.
type commands struct {
	ward  wardtest.Ward
	sites string
}

// hospital is one site's PDP and its records agent.
type hospital struct {
	*testing.T
	commands
	id, user            string
	policy, data, agent string
	// The PDP has the first three addresses, and the agent the last.
	address, public, probes, records string
	pdp                              *wardtest.Server
	flags                            []string
}

// open starts a hospital whose one clinician is the physician of its records.
func (c commands) open(t *testing.T, id, name string, flags ...string) *hospital {
	h := &hospital{
		T: t, commands: c, flags: flags, id: id, user: name + "@" + id, policy: t.TempDir(), data: t.TempDir(), agent: t.TempDir(),
		address: wardtest.FreeAddress(t), public: wardtest.FreeAddress(t), probes: wardtest.FreeAddress(t), records: wardtest.FreeAddress(t),
	}
	if err := os.CopyFS(h.policy, os.DirFS("../../../examples/sites/policy")); err != nil {
		t.Fatal(err)
	}
	h.feed(password, string(c.ward), "user", "passwd", h.user, "--data", h.data)
	h.startPDP()
	h.feed(h.run("identity", "invite", "agent/records"), string(c.ward), "identity", "enrol", "--token-file", "-", "--server", h.public, "--out", h.agent)
	h.start(string(c.ward), "identity", "renew", "--watch", "--identity", h.agent, "--server", h.address)
	log := h.start(c.sites, "serve", "--pdp", h.address, "--identity", h.agent, "--listen", h.records, "--physician", h.user)
	wardtest.Eventually(t, id+"'s agent", func() bool { return strings.Contains(log.String(), "serving records") })
	return h
}

// feed runs a command with some input, and wants it to succeed.
func (h *hospital) feed(input, command string, args ...string) {
	cmd := exec.CommandContext(h.Context(), command, args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		h.Fatalf("%v: %v\n%s", args, err, out)
	}
}

// start runs a command until the test ends, and returns its log.
func (h *hospital) start(command string, args ...string) *testkit.Buffer {
	cmd, log := exec.CommandContext(h.Context(), command, args...), new(testkit.Buffer)
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		h.Fatal(err)
	}
	h.Cleanup(func() {
		_ = cmd.Wait() // The context has killed it.
		if h.Failed() {
			h.Logf("the log of %v:\n%s", cmd, log)
		}
	})
	return log
}

func (h *hospital) startPDP() {
	h.pdp = h.ward.Serve(h, append([]string{h.policy, "--site", h.id, "--data", h.data, "--trust-refresh", "1s",
		"--listen", h.address, "--public-listen", h.public, "--probe-listen", h.probes}, h.flags...)...)
}

func (h *hospital) awaitMetric(line string) {
	wardtest.Eventually(h, line, func() bool {
		reply := testkit.Must(http.Get("http://" + h.probes + "/metrics"))
		defer reply.Body.Close()
		return strings.Contains(string(testkit.Must(io.ReadAll(reply.Body))), "\n"+line+"\n")
	})
}

// run runs a command on the hospital's data folder.
func (h *hospital) run(args ...string) string {
	h.Helper()
	out, _ := h.ward.Run(h, 0, append(args, "--data", h.data)...)
	return out
}

func (h *hospital) admit(others ...*hospital) {
	h.Helper()
	for _, other := range others {
		fingerprint := strings.TrimSpace(other.run("trust", "fingerprint"))
		h.run("trust", "add", other.id, "--url", other.public, "--fingerprint", fingerprint, "--fact", "member=true")
	}
}

// reads has the hospital's clinician sign in and ask for another's public record, and
// wants words in the answer.
func (h *hospital) reads(holder *hospital, words string) {
	h.Helper()
	ask := exec.CommandContext(h.Context(), h.sites, "ask", "--pdp", h.address, "--identity", h.agent, "--user", h.user, "--site", holder.id, "--at", holder.records)
	ask.Stdin = strings.NewReader(password)
	if out, _ := ask.CombinedOutput(); !strings.Contains(string(out), words) {
		h.Errorf("%s asked %s, and got %q; want %q", h.user, holder.id, out, words)
	}
}

func (h *hospital) authority() *identity.Authority {
	return testkit.Must(identity.Open(h.data, h.id))
}

// vouch signs what the hospital's PDP would say of its clinician, after an edit. Whoever
// controls a site can do as much.
func (h *hospital) vouch(to *hospital, edit func(*token.Claims)) string {
	claims := token.Claims{
		Kind: token.Visit, ID: "1", Issuer: h.id, Subject: h.user, Organisation: h.id, Roles: []string{"clinician"},
		Audience: to.id, Presenter: h.id, Expiry: time.Now().Add(10 * time.Minute).Unix(),
	}
	if edit != nil {
		edit(&claims)
	}
	return testkit.Must(token.Sign(testkit.Must(testkit.Must(h.authority().PDPSource()).GetX509SVID()), &claims))
}

// caller is an agent that does not use pep, so that only the holder's checks stop it.
type caller struct {
	*testing.T
	transport *http.Transport
	holder    *hospital
}

func (h *hospital) calling(holder *hospital) caller {
	config := tlsconfig.MTLSClientConfig(testkit.Must(identity.Load(h.agent)), holder.authority().Bundle(), tlsconfig.AuthorizeAny())
	config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	transport := &http.Transport{TLSClientConfig: config}
	h.Cleanup(transport.CloseIdleConnections)
	return caller{h.T, transport, holder}
}

// outcome has status 0 if there was no answer.
type outcome struct {
	status          int
	text            string
	reused, resumed bool
}

func (c caller) get(record, signed string) (o outcome) {
	ctx := httptrace.WithClientTrace(c.Context(), &httptrace.ClientTrace{
		GotConn:          func(connection httptrace.GotConnInfo) { o.reused = connection.Reused },
		TLSHandshakeDone: func(state tls.ConnectionState, _ error) { o.resumed = state.DidResume },
	})
	request := testkit.Must(http.NewRequestWithContext(ctx, http.MethodGet, "https://"+c.holder.records+"/records/"+record, nil))
	if signed != "" {
		request.Header.Set("Ward-Token", signed)
	}
	reply, err := c.transport.RoundTrip(request)
	if err != nil {
		return o
	}
	defer reply.Body.Close()
	if o.status = reply.StatusCode; o.status == http.StatusOK {
		o.text = string(testkit.Must(io.ReadAll(reply.Body)))
	} else if body := testkit.Must(io.ReadAll(reply.Body)); strings.Contains(string(body), "grade") {
		c.Errorf("a refusal holds a record: %s", body)
	}
	return o
}
