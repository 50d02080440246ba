package gateway

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

func TestTheAuditRecordNamesThePersonAndTheGateway(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	g := testkit.Must(s.newGateway("nginx", example("routes.hcl")))
	ids := []string{
		g.want(t, http.StatusOK, "GET "+ownRecord, s.session(g)).Get(decisionHeader),
		g.want(t, http.StatusOK, "GET "+ownRecord, strings.Replace(s.as("ada"), "Bearer ", "bearer  ", 1)).Get(decisionHeader),
		g.want(t, http.StatusForbidden, "GET "+deniedToAda[0], s.as("ada")).Get(decisionHeader),
	}
	records := pdptest.Records(t, store.Location{Data: s.config.Data}, audit.KindDecision)
	if len(records) != len(ids) {
		t.Fatalf("there are %d decisions in the log", len(records))
	}
	for i, record := range records {
		if record.ID != ids[i] || record.Caller != "spiffe://local/agent/gateway" || record.Request.Subject.ID != "ada@local" || record.Request.Resource.Attributes["unit"] != "cardiology" {
			t.Errorf("the record of %s is %+v, for %+v", ids[i], record, record.Request)
		}
	}
	if log := g.log.String(); strings.Contains(log, "r9") || !strings.Contains(log, ids[2]) {
		t.Errorf("the gateway's log must name the decision, and not the record:\n%s", log)
	}
}

func TestEachAnswerHasItsStatusAndEveryHeader(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	g := testkit.Must(s.newGateway("caddy", edited(t, example("routes.hcl"), `["anonymise"]`, `[]`)))
	want := func(status int, line string, headers ...string) {
		t.Helper()
		got := g.want(t, status, line, headers...)
		if got.Get(subjectHeader) == "" || got.Get(decisionHeader) == "" || got.Get(obligationsHeader) == "" ||
			(got.Get("WWW-Authenticate") != "") != (status == http.StatusUnauthorized) || status != http.StatusOK && got.Get(subjectHeader) != "-" {
			t.Errorf("%s: the headers are %v", line, got)
		}
	}
	want(http.StatusOK, "GET /health")
	want(http.StatusOK, "GET "+ownRecord, s.as("ada"))
	want(http.StatusUnauthorized, "GET "+ownRecord)
	want(http.StatusUnauthorized, "GET "+ownRecord, "Authorization: Basic YWRhOg==")
	want(http.StatusUnauthorized, "GET "+ownRecord, "Authorization: Bearer \xff")
	want(http.StatusUnauthorized, "GET "+ownRecord, "Authorization: Bearer "+s.jwt("ada", "pharmacy"))
	want(http.StatusUnauthorized, "GET "+ownRecord, s.as("eve"))
	want(http.StatusForbidden, "GET /unmapped")
	want(http.StatusForbidden, "GET "+ownRecord+"?purpose=curiosity", s.as("ada"))
	want(http.StatusForbidden, "GET "+ownRecord+"?purpose=research", s.as("rae"))
	if !strings.Contains(g.log.String(), "not in the route's backend_meets") {
		t.Errorf("the log does not say that an obligation is unmet:\n%s", &g.log)
	}

	g.config.Audience = ""
	want(http.StatusUnauthorized, "GET "+ownRecord, s.as("ada"))
	g.config.Audience = "records"

	s.provider.Close()
	session := s.session(g) // The PDP has started again, and so has none of the provider's keys.
	want(http.StatusServiceUnavailable, "GET "+ownRecord, s.as("ada"))
	want(http.StatusOK, "GET "+ownRecord, session)
}

func TestOnlyTheProxyMayCall(t *testing.T) {
	t.Parallel()
	g := testkit.Must(startSite(t).newGateway("traefik", example("routes.hcl")))
	g.config.AllowFrom = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28")}
	for remote, want := range map[string]int{
		"[::1]:1": 200, "192.0.2.7:1": 200, "[::ffff:192.0.2.7]:1": 200, "192.0.2.77:1": 403, "[2001:db8::1]:1": 403, "": 403,
	} {
		r := forwarded("GET /health", "X-Forwarded-For: 127.0.0.1")
		r.RemoteAddr = remote
		if got := g.answer(r).Code; got != want {
			t.Errorf("from %q: got %d, want %d", remote, got, want)
		}
	}
	_, err := Listen(":0", nil)
	testkit.WantError(t, err, "--allow-from")
}

func TestWhatTheBackendIsToldStaysText(t *testing.T) {
	awkward := "\"}] {env.HOME} $uri \\\" \\\\{ \r\nWard-Subject: max \x7f é 🫀"
	sent := []access.Obligation{{Rule: "global/a/b", Action: "note", Parameters: testkit.Must(access.NewParameters(map[string]any{awkward: awkward, "end": `\`}))}}
	encoded := testkit.Must(encodeObligations(sent))
	var got []access.Obligation
	if err := json.Unmarshal([]byte(encoded), &got); err != nil || got[0] != sent[0] || strings.Count(encoded, "{") != 2 || !text.IsASCII(encoded) || text.Safe(encoded) != encoded {
		t.Errorf("the header is %s: %v", encoded, err)
	}
	sent[0].Action = strings.Repeat("x", maxObligationBytes)
	_, err := encodeObligations(sent)
	testkit.WantError(t, err, "over the limit")

	const id = "josé o'brien+{a}%41@local"
	escaped := escapeSubject(id)
	if escaped != "jos%C3%A9%20o%27brien%2B%7Ba%7D%2541@local" || testkit.Must(url.PathUnescape(escaped)) != id || testkit.Must(url.QueryUnescape(escaped)) != id {
		t.Errorf("the subject is %s", escaped)
	}
}

func TestTheRoutesAndThePolicyAreFollowed(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	routes, ada := example("routes.hcl"), s.as("ada")
	g := testkit.Must(s.newGateway("nginx", routes))
	look := func(times int) {
		for range times {
			g.follower.look(t.Context())
		}
	}
	logged := func(words string) {
		t.Helper()
		if n := strings.Count(g.log.String(), words); n != 1 {
			t.Fatalf("the log has %q %d times:\n%s", words, n, &g.log)
		}
	}

	// A file that is seen only once may be half written.
	save(t, g.config.Routes, `route "GET /{rest...}" { public = true }`)
	look(1)
	g.want(t, http.StatusUnauthorized, "GET "+ownRecord)

	for bad, why := range map[string]string{
		routes + "route {": "routes.hcl:28: ",
		"":                 "there are no routes",
		edited(t, routes, `"delete"`, `"delte"`, "/health", "/well"): `routes.hcl:14: \"record\" has no operation \"delte\"; did you mean \"delete\"?`,
	} {
		save(t, g.config.Routes, bad)
		look(3)
		logged(why)
		g.want(t, http.StatusOK, "GET /health")
	}
	os.Remove(g.config.Routes)
	look(3)
	logged("cannot read the routes")
	g.want(t, http.StatusOK, "GET "+ownRecord, ada)

	// The routes come first, and wait for their policy.
	save(t, g.config.Routes, edited(t, routes, `"delete"`, `"erase"`, "/health", "/well"))
	look(2)
	g.want(t, http.StatusForbidden, "GET /well")
	s.setPolicy(`operation "delete"`, `operation "erase"`)
	look(1)
	g.want(t, http.StatusOK, "GET /well")
	g.want(t, http.StatusOK, "DELETE "+ownRecord, s.as("max"))

	// The PDP would ignore what the route gives, and take its default. That holds even before the next look.
	s.setPolicy(`operation "delete"`, `operation "erase"`, "age_band = 10", "age_band = 5")
	g.want(t, http.StatusOK, "GET "+ownRecord, ada)
	s.setPolicy(`operation "delete"`, `operation "erase"`, "purpose", "reason")
	g.want(t, http.StatusServiceUnavailable, "GET "+ownRecord, ada)
	look(3)
	logged(`context has no attribute \"purpose\"`)
	g.want(t, http.StatusServiceUnavailable, "GET "+ownRecord, ada)
	g.want(t, http.StatusOK, "DELETE "+ownRecord, s.as("max"))
	s.setPolicy(`operation "delete"`, `operation "erase"`)
	look(1)
	g.want(t, http.StatusOK, "GET "+ownRecord, ada)
}

func TestAGatewayStartsBeforeItsPDPButNotWithRoutesThatDoNotFit(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	_, err := s.newGateway("nginx", edited(t, example("routes.hcl"), `"unit"`, `"ward"`))
	testkit.WantError(t, err, `no resource type "ward"`)

	s.stopPDP()
	g := testkit.Must(s.newGateway("nginx", example("routes.hcl")))
	g.want(t, http.StatusServiceUnavailable, "GET "+ownRecord, s.as("ada"))
	s.startPDP()
	g.want(t, http.StatusServiceUnavailable, "GET "+ownRecord, s.as("ada"))
	g.follower.look(t.Context())
	g.want(t, http.StatusOK, "GET "+ownRecord, s.as("ada"))

	config := g.config
	config.PDP = []string{wardtest.FreeAddress(t), s.config.Listen}
	g.Gateway = testkit.Must(New(t.Context(), config))
	g.want(t, http.StatusOK, "GET "+ownRecord, s.as("ada"))
	g.client.Close()
	g.follower.http.CloseIdleConnections()
}

func TestARunningGatewayFollowsItsFileAndSaysWhetherItIsReady(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	g := s.startGateway("nginx", example("routes.hcl"))
	probe := func(path string) int { return send(t, g.probes, "GET "+path).StatusCode }
	save(t, g.config.Routes, `route "GET /well" { public = true }`)
	wardtest.Eventually(t, "the new route", func() bool { return g.answer(forwarded("GET /well")).Code == http.StatusOK })
	wardtest.Eventually(t, "readiness", func() bool { return probe("/readyz") == http.StatusOK })
	s.stopPDP()
	wardtest.Eventually(t, "readiness to end", func() bool { return probe("/readyz") == http.StatusServiceUnavailable })
	if got := probe("/healthz"); got != http.StatusOK {
		t.Errorf("/healthz answers %d", got)
	}
}
