//go:build unix

package interop

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
)

const (
	whole       = `200 {"name":"Iris Example","age":47,"diagnosis":"glioma"}`
	anonymised  = `200 {"age":40,"diagnosis":"glioma"}`
	denied      = `403 {"error":"access denied"}`
	unavailable = `503 {"error":"authorisation is unavailable"}`

	allowing = `{"decision":{"allowed":true}}`
)

// moreRules join the examples' own policy, with obligations that the services cannot meet.
const moreRules = `
user "una" { roles = ["researcher"] }
user "pia" { roles = ["researcher"] }

policy_set "records" {
  obligation "unknown_action" {
    when   = subject.id == "una"
    action = "notify"
  }
  obligation "unknown_parameter" {
    when       = subject.id == "pia"
    action     = "anonymise"
    parameters = { age_band = 10, hide = "diagnosis" }
  }
}`

// languages give the command that starts each example.
var languages = map[string]func(*testing.T) []string{
	"python": func(t *testing.T) []string {
		needs(t, "python3", "")
		// With -S, only the standard library can be imported.
		return []string{"python3", "-B", "-S", root + "examples/python/service.py"}
	},
	"typescript": func(t *testing.T) []string {
		needs(t, "node", "examples/typescript")
		built := t.TempDir()
		write(t, filepath.Join(built, "package.json"), read(root+"examples/typescript/package.json"))
		build := exec.CommandContext(t.Context(), "npm", "run", "build", "--prefix", root+"examples/typescript", "--no-update-notifier", "--", "--noCheck", "--outDir", built)
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return []string{"node", filepath.Join(built, "service.js")}
	},
}

// example is a running service, with a relay between it and a real PDP.
type example struct {
	*testing.T
	site    *pdptest.PDP
	relay   *relay
	address string
	log     testkit.Buffer
}

var listeningOn = regexp.MustCompile(`listening on (\S+)\n`)

func startExample(t *testing.T, command []string, policy *pdp.Policy, timeout string) *example {
	e := &example{T: t, site: pdptest.Start(t, policy)}
	e.relay = newRelay(t, e.site.Address)
	flags := []string{"--identity", e.site.AgentDir, "--pdp", e.relay.address, "--pdp-id", "spiffe://local/pdp", "--listen", "127.0.0.1:0", "--timeout", timeout}
	cmd := exec.CommandContext(t.Context(), command[0], append(command[1:len(command):len(command)], flags...)...)
	cmd.Stderr = &e.log
	check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // The context has killed it.
		if t.Failed() {
			t.Log(e.log.String())
		}
	})
	wardtest.Eventually(t, "the service to listen", func() bool { return listeningOn.MatchString(e.log.String()) })
	e.address = listeningOn.FindStringSubmatch(e.log.String())[1]
	return e
}

func (e *example) get(user, record string) string {
	request := testkit.Must(http.NewRequest(http.MethodGet, "http://"+e.address+"/records/"+record, nil))
	request.Header.Set("X-User", user)
	request.Close = true
	reply, err := (&http.Client{Timeout: 2 * time.Minute}).Do(request)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	return fmt.Sprint(reply.StatusCode, " ", strings.TrimSpace(string(testkit.Must(io.ReadAll(reply.Body)))))
}

func (e *example) want(user, record, want string) {
	e.Helper()
	if got := e.get(user, record); got != want {
		e.Errorf("%s asks for %s: got %s, want %s", user, record, got, want)
	}
}

// pdpCertificate is a true one of the site's PDP.
func (e *example) pdpCertificate(life time.Duration) tls.Certificate {
	authority := testkit.Must(identity.Open(e.site.Store.Data, "local", identity.WithPDPLifetime(life)))
	return certificateOf(testkit.Must(authority.PDPSource()))
}

func (e *example) replacePDP(certificate tls.Certificate, answer func(io.Writer) bool) *standIn {
	s := newStandIn(e.T, certificate, answer)
	e.relay.switchTo(s.address)
	return s
}

func TestTheExamplesInOtherLanguages(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	folder := t.TempDir()
	check(t, os.CopyFS(folder, os.DirFS(root+"examples/guarded/policy")))
	write(t, filepath.Join(folder, "more.hcl"), moreRules)
	policy := testkit.Must(pdp.Load(folder, ""))

	for language, prepare := range languages {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			command := prepare(t)
			for name, run := range map[string]func(*example){
				"obeys": obeys, "renews": renews, "has no PDP": hasNoPDP, "meets an impostor": meetsAnImpostor,
				"outlives a certificate": outlivesACertificate, "gets malformed replies": getsMalformedReplies,
			} {
				t.Run(name, func(t *testing.T) { run(startExample(t, command, policy, "100")) })
			}
			t.Run("times out", func(t *testing.T) { timesOut(startExample(t, command, policy, "0.3")) })
		})
	}
}

func obeys(e *example) {
	e.want("ada", "r1", whole)
	e.want("rae", "r1", anonymised)
	e.want("ben", "r1", denied)
	e.want("rae", "r2", denied)
	e.want("una", "r1", denied)
	e.want("pia", "r1", denied)
	e.want(`ada"}, "x": {"`, "r1", denied)
	e.want("", "r1", denied)
	e.want("ada", "constructor", denied)
	if records := pdptest.Records(e, e.site.Store, audit.KindDecision); len(records) != 7 || !records[4].Allowed() || !records[5].Allowed() {
		e.Errorf("want 7 decisions, of which una's and pia's allow, got %v", records)
	}
	if n := e.relay.connections(); n != 1 {
		e.Errorf("the service made %d connections, want one", n)
	}
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() { e.want("ada", "r1", whole) })
		callers.Go(func() { e.want("rae", "r1", anonymised) })
	}
	callers.Wait()
}

func renews(e *example) {
	e.want("ada", "r1", whole)
	next := e.TempDir()
	testkit.Issue(e, e.site.Authority, "agent/renewed", next, time.Hour)
	for _, step := range [][2]string{{"svid_bundle.pem", "test"}, {"svid_key.pem", "test"}, {"svid.pem", "renewed"}} {
		check(e, os.Rename(filepath.Join(next, step[0]), filepath.Join(e.site.AgentDir, step[0])))
		e.want("ada", "r1", whole)
		records := pdptest.Records(e, e.site.Store, audit.KindDecision)
		if got := records[len(records)-1].Caller; got != "spiffe://local/agent/"+step[1] {
			e.Errorf("after %s is replaced, the caller is %s", step[0], got)
		}
	}
}

func hasNoPDP(e *example) {
	e.want("ada", "r1", whole)
	e.relay.switchTo(e.site.Address)
	e.want("ada", "r1", whole)
	e.site.Stop()
	e.want("ada", "r1", unavailable)
}

func meetsAnImpostor(e *example) {
	for name, certificate := range map[string]tls.Certificate{
		"another agent":               certificateOf(testkit.Issue(e, e.site.Authority, "agent/pdp", e.TempDir(), time.Hour)),
		"an admin":                    certificateOf(testkit.Issue(e, e.site.Authority, "admin/ops", e.TempDir(), time.Hour)),
		"the id of another authority": certificateOf(testkit.Must(testkit.Authority(e, "local").PDPSource())),
	} {
		e.relay.switchTo(e.site.Address)
		e.want("ben", "r1", denied)
		impostor := e.replacePDP(certificate, answering(200, allowing))
		for range 3 {
			e.want("ben", "r1", unavailable)
		}
		wardtest.Eventually(e, "the connections to end", func() bool { return impostor.ended.Load() == impostor.reached.Load() })
		if impostor.reached.Load() < 3 || impostor.heard.Load() != 0 {
			e.Errorf("%s was reached %d times, and heard %d requests", name, impostor.reached.Load(), impostor.heard.Load())
		}
	}
}

func outlivesACertificate(e *example) {
	for life := 2 * time.Second; ; life *= 2 {
		certificate := e.pdpCertificate(life)
		expiry := certificate.Leaf.NotAfter
		server := e.replacePDP(certificate, answering(200, allowing))
		got := e.get("ada", "r1")
		if time.Now().After(expiry) && life < time.Minute {
			continue // The machine is too slow for so short a life.
		}
		time.Sleep(time.Until(expiry) + 10*time.Millisecond)
		e.want("ada", "r1", unavailable)
		if got != whole || server.heard.Load() != 1 {
			e.Errorf("before the expiry the answer was %s; the server heard %d requests in all", got, server.heard.Load())
		}
		return
	}
}

func getsMalformedReplies(e *example) {
	certificate := e.pdpCertificate(time.Hour)
	e.replacePDP(certificate, answering(200, `{"decision":{"allowed":true,"new_field":1}}`))
	e.want("ada", "r1", whole)

	obliging := func(obligations string) string {
		return `{"decision":{"allowed":true,"obligations":` + obligations + `}}`
	}
	for want, bodies := range map[string][]string{
		unavailable: {
			``, `<html>`, `null`, `[]`, `{}`, `{"allowed":true}`, `{"decision":true}`, `{"decision":{}}`, `{"decision":{"allowed":"true"}}`,
			`{"decision":{"allowed":1}}`, allowing[:len(allowing)-1], allowing + strings.Repeat(" ", 2<<20),
			obliging(`null`), obliging(`{}`), obliging(`""`), obliging(`[null]`), obliging(`[{}]`), obliging(`["anonymise"]`),
			obliging(`[{"action":"anonymise","parameters":[]}]`),
		},
		denied: {
			obliging(`[{"action":"constructor"}]`), obliging(`[{"action":"anonymise"}]`),
			obliging(`[{"action":"anonymise","parameters":{"age_band":true}}]`), obliging(`[{"action":"anonymise","parameters":{"age_band":0}}]`),
		},
	} {
		for _, body := range bodies {
			server := e.replacePDP(certificate, answering(200, body))
			if got := e.get("ada", "r1"); got != want || server.heard.Load() == 0 {
				e.Errorf("after the reply %.80s: got %s, want %s", body, got, want)
			}
		}
	}
	for _, status := range []int{202, 307, 403, 500} {
		e.replacePDP(certificate, answering(status, allowing))
		e.want("ada", "r1", unavailable)
	}
	e.replacePDP(certificate, func(w io.Writer) bool {
		io.WriteString(w, "HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n"+allowing)
		return false
	})
	e.want("ada", "r1", unavailable)
}

// timesOut has servers that would keep the service waiting for as long as it lets them.
func timesOut(e *example) {
	e.relay.switchTo(accept(e.T, func(conn net.Conn) { io.Copy(io.Discard, conn) }))
	e.want("ada", "r1", unavailable)

	certificate := e.pdpCertificate(time.Hour)
	e.replacePDP(certificate, func(io.Writer) bool { return true })
	e.want("ada", "r1", unavailable)

	e.replacePDP(certificate, func(w io.Writer) bool {
		_, err := io.WriteString(w, "HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n"+allowing)
		for ; err == nil; time.Sleep(20 * time.Millisecond) {
			_, err = io.WriteString(w, " ")
		}
		return false
	})
	e.want("ada", "r1", unavailable)
}
