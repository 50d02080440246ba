package site_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

func shadowPolicy(attributes, rules string) *pdp.Policy {
	source := "user \"ann\" { roles = [] }\nresource \"r\" {\n attributes = {" + attributes + "}\n operation \"o\" {}\n}\npolicy_set \"s\" {\n" +
		"permit \"ann\" {\n subjects = [\"ann\"]\n delegable = true\n}\n" + rules + "\n}\n"
	return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, ""))
}

func ask(t *testing.T, s *site.Site, who string, attributes access.Attributes) (decision access.Decision) {
	err := s.Answer(t.Context(), site.Origin{}, func(round *site.Round) (err error) {
		decision, err = round.Decide(access.Request{Subject: access.Subject{ID: who}, Resource: access.Resource{Type: "r", ID: "secret-id", Attributes: attributes}, Operation: "o"})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return decision
}

func TestAShadowCountsAndLogsAndChangesNothing(t *testing.T) {
	var log testkit.Buffer
	where := store.Location{Data: t.TempDir()}
	s := sitetest.Open(t, site.Config{Location: where, Policy: shadowPolicy("", `deny "bo" { subjects = ["bo"] }`), Log: slog.New(slog.NewTextHandler(&log, nil))})
	shadow := s.Shadow(shadowPolicy("vip = optional(bool, false)", "deny \"vip\" {\n resource = \"r\"\n when = resource.vip\n}").Compiled())
	lend := func(to string) store.Grant {
		return testkit.Must(s.CreateGrant(t.Context(), admin, access.Grant{
			From: "ann", To: access.Grantee{Subject: to}, Resource: access.ResourceRef{Type: "r", ID: "secret-id"},
			Operations: []string{"o"}, ValidUntil: time.Now().Add(time.Hour), Justification: "cover",
		}))
	}

	// All is answered before the shadow runs, and the grants change meanwhile.
	early := ask(t, s, "di", nil)
	toCy := lend("cy")
	lend("bo")
	vip, bo, cy := ask(t, s, "ann", access.Attributes{"vip": true}), ask(t, s, "bo", nil), ask(t, s, "cy", nil)
	testkit.Must(s.RevokeGrant(t.Context(), admin, toCy.ID, ""))
	lend("di")
	if early.Allowed || !vip.Allowed || bo.Allowed || !cy.Allowed {
		t.Fatal("the answers are not the live policy's:", early, vip, bo, cy)
	}
	records := len(sitetest.Records(t, where, ""))

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { shadow.Run(ctx) })
	wardtest.Eventually(t, "the comparisons", func() bool {
		c := s.Status().Shadow.Compared
		return c[change.None]+c[change.NewlyAllowed]+c[change.NewlyDenied] == 4
	})
	stop()
	running.Wait()
	if c := s.Status().Shadow.Compared; c[change.None] != 2 || c[change.NewlyAllowed] != 1 || len(sitetest.Records(t, where, "")) != records {
		t.Errorf("it counts %v, or has written to the audit log", c)
	}
	for _, want := range []string{vip.ID + ` change=newly_denied how="by global/s/vip"`, bo.ID + ` change=newly_allowed how="by a grant of global/s/ann"`} {
		if !strings.Contains(log.String(), want) || strings.Contains(log.String(), "secret-id") {
			t.Errorf("want %s, and no resource, in\n%s", want, log.String())
		}
	}

	if err := shadow.RefusePolicy(t.Context(), errors.New("a slip")); err != nil || s.Status().Shadow.Refusal != "a slip" || s.Status().Refusal != "" {
		t.Errorf("got %+v", s.Status())
	}
	if err := shadow.Install(t.Context(), s.Policy().Compiled()); err != nil || len(s.Status().Shadow.Compared) > 0 || s.Status().Shadow.Refusal != "" {
		t.Errorf("a new candidate starts from %+v", s.Status().Shadow)
	}
}

func TestAShadowThatFallsBehindMissesAndDelaysNothing(t *testing.T) {
	s := sitetest.Open(t, site.Config{Policy: shadowPolicy("", "")})
	s.Shadow(s.Policy().Compiled())
	large := access.Attributes{"notes": []any{strings.Repeat("x", 1<<20)}}
	for range 40 {
		if !ask(t, s, "ann", large).Allowed {
			t.Fatal("denied")
		}
	}
	if missed := s.Status().Shadow.Missed; missed != 9 {
		t.Errorf("it has room for 31 of them, and missed %d", missed)
	}
}

func TestAShadowUsesTheStaffInForceUnlessToldOtherwise(t *testing.T) {
	staffed := func(rows string) *pdp.Policy {
		const rules = "role \"nurse\" {}\ndirectory \"staff\" { file = \"staff.csv\" }\nresource \"r\" {\n operation \"o\" {}\n}\n" +
			"policy_set \"s\" {\n permit \"p\" { roles = [\"nurse\"] }\n}\n"
		return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(rules)}, "staff.csv": {Data: []byte("id,roles\n" + rows)}}, ""))
	}
	for own, want := range map[bool]change.Kind{false: change.None, true: change.NewlyDenied} {
		s := sitetest.Open(t, site.Config{Policy: staffed("ann,nurse\n")})
		shadow := s.Shadow(staffed("").Compiled())
		shadow.OwnDirectories = own
		ask(t, s, "ann", nil)
		testkit.Must(0, s.Install(t.Context(), staffed("bo,nurse\n").Compiled()))
		ask(t, s, "bo", nil)

		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { shadow.Run(ctx) })
		wardtest.Eventually(t, "both to count as "+string(want), func() bool { return s.Status().Shadow.Compared[want] == 2 })
		stop()
		running.Wait()
	}
}
