//go:build unix

package federation

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/transport/token"
)

const publicRecord = "glioma, grade 2"

func build(t *testing.T) commands {
	testkit.SkipUnderRace(t)
	t.Parallel()
	return commands{wardtest.Build(t), wardtest.Compile(t, "examples/sites", t.TempDir())}
}

func want(t *testing.T, what string, got, wanted outcome) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %+v, want %+v", what, got, wanted)
	}
}

func TestASiteJoinsAndIsRemovedOnItsOpenConnection(t *testing.T) {
	c := build(t)
	birmingham, edinburgh := c.open(t, "birmingham", "ada"), c.open(t, "edinburgh", "eve")
	open, resuming, eve := edinburgh.calling(birmingham), edinburgh.calling(birmingham), edinburgh.vouch(birmingham, nil)
	want(t, "before it joins", edinburgh.calling(birmingham).get("r1", eve), outcome{})

	birmingham.admit(edinburgh)
	edinburgh.reads(birmingham, `site "birmingham" is not trusted here`)
	edinburgh.admit(birmingham)
	edinburgh.reads(birmingham, publicRecord)
	want(t, "a new connection", open.get("r1", eve), outcome{status: http.StatusOK, text: publicRecord})
	want(t, "the same connection", open.get("r1", eve), outcome{status: http.StatusOK, text: publicRecord, reused: true})
	resuming.transport.DisableKeepAlives = true
	resuming.get("r1", eve)
	want(t, "a resumed session", resuming.get("r1", eve), outcome{status: http.StatusOK, text: publicRecord, resumed: true})

	birmingham.run("trust", "facts", "edinburgh", "member=false")
	want(t, "no longer a member", open.get("r1", eve), outcome{status: http.StatusForbidden, reused: true})
	birmingham.run("trust", "facts", "edinburgh", "member=true")
	want(t, "a member again", open.get("r1", eve), outcome{status: http.StatusOK, text: publicRecord, reused: true})

	birmingham.run("trust", "remove", "edinburgh")
	want(t, "removed, on the same connection", open.get("r1", eve), outcome{status: http.StatusForbidden, reused: true})
	want(t, "removed, on a resumed session", resuming.get("r1", eve), outcome{resumed: true})
	edinburgh.reads(birmingham, "access denied")

	log := birmingham.run("audit", "list", "--subject", edinburgh.user, "--result", "allow")
	if n := strings.Count(log, "via spiffe://edinburgh/agent/records"); n != 6 {
		t.Errorf("%d of the 6 reads are logged with their agent:\n%s", n, log)
	}
	birmingham.run("audit", "verify")
}

func TestARevokedAgentIsRefusedAtAnotherSite(t *testing.T) {
	c := build(t)
	birmingham, valencia := c.open(t, "birmingham", "ada"), c.open(t, "valencia", "pau")
	birmingham.admit(valencia)
	thief, pau := valencia.calling(birmingham), valencia.vouch(birmingham, nil)
	last := thief.get("r1", pau)
	want(t, "before", last, outcome{status: http.StatusOK, text: publicRecord})
	valencia.run("identity", "revoke", "agent/records")
	wardtest.Eventually(t, "the refresh", func() bool { last = thief.get("r1", pau); return last.status != http.StatusOK })
	want(t, "after", last, outcome{status: http.StatusForbidden, reused: true})
}

func TestASiteCannotSpeakForAnothersPhysician(t *testing.T) {
	c := build(t)
	birmingham, barcelona, valencia := c.open(t, "birmingham", "ada"), c.open(t, "barcelona", "nuria"), c.open(t, "valencia", "pau")
	birmingham.admit(barcelona, valencia)
	rogue := barcelona.calling(birmingham)
	if got := birmingham.calling(birmingham).get("r2", birmingham.vouch(birmingham, nil)); got.status != http.StatusOK {
		t.Fatalf("the physician herself got %+v", got)
	} else if got := rogue.get("r1", barcelona.vouch(birmingham, nil)); got.status != http.StatusOK {
		t.Fatalf("an honest token got %+v", got)
	}

	forged := func(edit func(*token.Claims)) string { return barcelona.vouch(birmingham, edit) }
	for name, signed := range map[string]string{
		"her id":                  forged(func(c *token.Claims) { c.Subject = birmingham.user }),
		"her id and organisation": forged(func(c *token.Claims) { c.Subject, c.Organisation = birmingham.user, birmingham.id }),
		"and her site as issuer": forged(func(c *token.Claims) {
			c.Subject, c.Organisation, c.Issuer = birmingham.user, birmingham.id, birmingham.id
		}),
		"her id inside one of its": forged(func(c *token.Claims) { c.Subject = birmingham.user + "@barcelona" }),
		"its own, as of her site":  forged(func(c *token.Claims) { c.Organisation = birmingham.id }),
		"an expired one":           forged(func(c *token.Claims) { c.Expiry = time.Now().Unix() - 1 }),
		"hers, from a visit":       birmingham.vouch(barcelona, nil),
		"hers, from her home":      birmingham.vouch(birmingham, nil),
		"a third site's visitor":   valencia.vouch(barcelona, nil),
		"a third site's, taken":    valencia.vouch(birmingham, nil),
		"none":                     "",
	} {
		for _, record := range []string{"r1", "r2"} {
			if got := rogue.get(record, signed); got.status != http.StatusForbidden {
				t.Errorf("%s, for %s: got %+v", name, record, got)
			}
		}
	}
	if log := birmingham.run("audit", "list", "--result", "allow"); strings.Count(log, "ALLOW") != 2 {
		t.Errorf("want only the two honest reads in:\n%s", log)
	}
}

func TestAFactThatThePolicyDropsOpensNothing(t *testing.T) {
	c := build(t)
	birmingham, edinburgh := c.open(t, "birmingham", "ada"), c.open(t, "edinburgh", "eve")
	birmingham.admit(edinburgh)
	edinburgh.admit(birmingham)
	birmingham.run("trust", "facts", "edinburgh", "member=false")
	edinburgh.reads(birmingham, "access denied")

	// Under its new name the attribute's default lets anyone in.
	rules := filepath.Join(birmingham.policy, "global", "records.hcl")
	renamed := strings.NewReplacer("member = optional(bool, false)", "welcome = optional(bool, true)", "subject.member", "subject.welcome")
	testkit.Must(0, os.WriteFile(rules, []byte(renamed.Replace(string(testkit.Must(os.ReadFile(rules))))), 0o644))
	birmingham.awaitMetric(`ward_trust_facts_misfit{about="edinburgh"} 1`)
	edinburgh.reads(birmingham, "access denied")
	if status, _ := c.ward.Run(t, 1, "status", "--data", birmingham.data); !strings.Contains(status, `no subject attribute "member"`) {
		t.Error(status)
	}

	birmingham.run("trust", "facts", "edinburgh", "welcome=true", "--unset", "member")
	edinburgh.reads(birmingham, publicRecord)
	birmingham.run("status")
}

func TestBothSitesRotateEverythingUnderTraffic(t *testing.T) {
	c, brief := build(t), []string{"--svid-ttl", "12s", "--pdp-ttl", "12s", "--ca-notice", "12s"}
	birmingham, valencia := c.open(t, "birmingham", "ada", brief...), c.open(t, "valencia", "pau", brief...)
	birmingham.admit(valencia)
	valencia.admit(birmingham)
	first := valencia.run("trust", "fingerprint")
	birmingham.run("identity", "rotate")
	valencia.run("identity", "rotate")

	calls := 0
	wardtest.Eventually(t, "both first authorities to leave", func() bool {
		birmingham.reads(valencia, publicRecord)
		valencia.reads(birmingham, publicRecord)
		calls += 2
		return strings.Contains(birmingham.pdp.Log.String(), "has left the bundle") && strings.Contains(valencia.pdp.Log.String(), "has left the bundle")
	})
	last := strings.TrimSpace(valencia.run("trust", "fingerprint"))
	wardtest.Eventually(t, "the last refresh", func() bool { return strings.Contains(birmingham.run("trust", "list"), last) })
	valencia.reads(birmingham, publicRecord)
	if t.Log(calls, "calls"); strings.Contains(first, last) {
		t.Error("the bundle has not changed")
	}
}

func TestWithOneSiteDownTheOthersCarryOn(t *testing.T) {
	c := build(t)
	birmingham, barcelona, valencia := c.open(t, "birmingham", "ada"), c.open(t, "barcelona", "nuria"), c.open(t, "valencia", "pau")
	birmingham.admit(barcelona, valencia)
	barcelona.admit(birmingham, valencia)
	valencia.admit(birmingham, barcelona)
	barcelona.reads(valencia, publicRecord)

	// A site that hangs is harder on the others than one that is gone.
	if err := valencia.pdp.Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	birmingham.pdp.End(syscall.SIGKILL)
	birmingham.startPDP()
	barcelona.reads(birmingham, publicRecord)
	birmingham.reads(barcelona, publicRecord)

	valencia.pdp.End(syscall.SIGKILL)
	barcelona.awaitMetric(`ward_trust_refresh_failing{about="valencia"} 1`)
	if shown := barcelona.run("status") + barcelona.run("trust", "list"); !strings.Contains(shown, "NO ANSWER  from site valencia") || !strings.Contains(shown, "FAILING") {
		t.Errorf("the outage does not show in:\n%s", shown)
	}
	barcelona.reads(birmingham, publicRecord)
	barcelona.reads(valencia, "status 503")

	valencia.startPDP()
	barcelona.awaitMetric(`ward_trust_refresh_failing{about="valencia"} 0`)
	barcelona.reads(valencia, publicRecord)
	valencia.reads(birmingham, publicRecord)
}
