package trust_test

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/federation"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func start(t *testing.T, id string, where store.Location) *apitest.Site {
	return apitest.Start(t, site.Config{Location: where, Policy: testkit.Must(pdp.LoadFS(healthagents.Policy(), id))})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// verify returns the site that a PDP holds an identity to be from.
func verify(t *testing.T, at *apitest.Site, who identity.Source) (*trust.Site, error) {
	_, home, err := testkit.Must(at.Trust.View(t.Context())).Verify(testkit.Must(who.GetX509SVID()).Certificates)
	return home, err
}

func kinds(t *testing.T, where store.Location) (all string) {
	for _, record := range sitetest.Records(t, where, "") {
		if record.Name != "" {
			all += string(record.Kind) + " "
		}
	}
	return strings.TrimSpace(all)
}

func TestASiteIsAdmittedKeptAcrossARestartAndRemoved(t *testing.T) {
	for name, database := range map[string]func(testing.TB) string{"embedded": func(testing.TB) string { return "" }, "postgres": pgtest.Database} {
		t.Run(name, func(t *testing.T) {
			where := store.Location{Data: t.TempDir(), Database: database(t)}
			home, other := start(t, "birmingham", where), start(t, "valencia", store.Location{})
			agent := other.Issue(t, "agent/a")
			_, err := verify(t, home, agent)
			testkit.WantError(t, err, `trust domain "valencia" is not trusted`)

			admission := other.Admission(access.Attributes{"member": true, "in_eea": true})
			admission.Fingerprint = strings.ToUpper(strings.ReplaceAll(admission.Fingerprint, "-", " "))
			must(t, home.Trust.Add(t.Context(), "admin", admission))
			must(t, home.Trust.SetFacts(t.Context(), "admin", "valencia", access.Attributes{"in_eea": nil, "experience_years": 1.0}))
			other.Stop()
			home.Stop()
			must(t, home.Close())

			home = start(t, "birmingham", where)
			if from, err := verify(t, home, agent); err != nil || from.ID != "valencia" || len(from.Facts) != 2 || from.Facts["member"] != true {
				t.Errorf("with the other site down: %+v, %v", from, err)
			}
			_, err = verify(t, home, testkit.Issue(t, testkit.Authority(t, "valencia"), "agent/a", t.TempDir(), time.Hour))
			testkit.WantError(t, err, "is refused")

			must(t, home.Trust.Remove(t.Context(), "admin", "valencia", ""))
			if _, err := verify(t, home, agent); !errors.Is(err, site.ErrForbidden) || kinds(t, where) != "site_added site_changed site_removed" {
				t.Errorf("after removal: %v, with the log %s", err, kinds(t, where))
			}
		})
	}
}

func TestReplicasShareTrustFromTheNextRequest(t *testing.T) {
	first := store.Location{Data: t.TempDir(), Database: pgtest.Database(t)}
	one, second := start(t, "birmingham", first), store.Location{Data: t.TempDir(), Database: first.Database}
	must(t, os.CopyFS(filepath.Join(second.Data, "identity"), os.DirFS(filepath.Join(first.Data, "identity"))))
	two, other := start(t, "birmingham", second), start(t, "valencia", store.Location{})
	agent := other.Issue(t, "agent/a")
	for range 5 {
		one.Admit(t, other, nil)
		_, before := verify(t, two, agent)
		must(t, two.Trust.Remove(t.Context(), "admin", "valencia", ""))
		if _, after := verify(t, one, agent); before != nil || after == nil {
			t.Fatalf("before: %v; after: %v", before, after)
		}
	}
}

func TestASiteThatIsAdmittedUnderANewDomainKeepsItsFacts(t *testing.T) {
	home, moved := start(t, "birmingham", store.Location{}), store.Location{Data: t.TempDir()}
	home.Admit(t, start(t, "valencia", store.Location{}), access.Attributes{"in_eea": false})
	testkit.Must(identity.Open(moved.Data, "valencia", identity.WithTrustDomain("valencia.example")))
	home.Admit(t, start(t, "valencia", moved), nil)
	if got := testkit.Must(testkit.Must(home.Trust.View(t.Context())).Site("valencia")); got.Domain.Name() != "valencia.example" || got.Facts["in_eea"] != false {
		t.Errorf("got %+v", got)
	}
}

func TestWhatIsNotAdmitted(t *testing.T) {
	home, other := start(t, "birmingham", store.Location{}), start(t, "valencia", store.Location{})
	impostor := start(t, "valencia", store.Location{})
	for want, change := range map[string]func(*trust.Admission){
		"does not have that fingerprint": func(a *trust.Admission) { a.URL = impostor.Public },
		"32 hexadecimal digits":          func(a *trust.Admission) { a.Fingerprint = a.Fingerprint[5:] },
		`calls itself "valencia"`:        func(a *trust.Admission) { a.Site = "barcelona" },
		"it is this site":                func(a *trust.Admission) { *a = home.Admission(nil) },
		`no "@"`:                         func(a *trust.Admission) { a.Site = "x@valencia" },
		"is https://HOST:PORT":           func(a *trust.Admission) { a.URL = "http://" + a.URL },
		"its --public-listen":            func(a *trust.Admission) { a.URL = other.Address },
		"not spiffe://valencia/other":    func(a *trust.Admission) { a.EndpointID = "spiffe://valencia/other" },
		`did you mean "member"?`:         func(a *trust.Admission) { a.Facts = access.Attributes{"membre": true} },
		"must be a bool":                 func(a *trust.Admission) { a.Facts = access.Attributes{"member": "yes"} },
		`already belongs to site "birmingham"`: func(a *trust.Admission) {
			*a = trust.Admission{Site: "valencia", Domain: "birmingham", Fingerprint: home.Admission(nil).Fingerprint}
		},
	} {
		admission := other.Admission(nil)
		change(&admission)
		err := home.Trust.Add(t.Context(), "admin", admission)
		if testkit.WantError(t, err, want); err != nil && strings.Contains(err.Error(), impostor.Admission(nil).Fingerprint) {
			t.Errorf("the error shows the impostor's fingerprint: %v", err)
		}
	}
	if logged := kinds(t, store.Location{Data: home.Data()}); logged != "" {
		t.Errorf("the log holds %s", logged)
	}
}

func TestTheEndpointIsAStandardOne(t *testing.T) {
	s := start(t, "birmingham", store.Location{})
	domain := s.Authority.TrustDomain()
	fetch := func() (sequence uint64) {
		bundle := testkit.Must(federation.FetchBundle(t.Context(), domain, "https://"+s.Public, federation.WithSPIFFEAuth(s.Source, identity.PDP(domain))))
		if hint, _ := bundle.RefreshHint(); hint != time.Second || !bundle.X509Bundle().Equal(s.Authority.Bundle()) {
			t.Errorf("hint %v, authorities %v", hint, bundle.X509Authorities())
		}
		sequence, _ = bundle.SequenceNumber()
		return sequence
	}
	first, again := fetch(), fetch()
	must(t, s.Trust.Revoke(t.Context(), "admin", "agent/a", ""))
	if changed := fetch(); first == 0 || again != first || changed <= first {
		t.Errorf("sequence numbers %d, %d, %d", first, again, changed)
	}
}

func TestARevokedAgentIsRefusedAtOnceAtHomeAndThenElsewhere(t *testing.T) {
	home, other := start(t, "birmingham", store.Location{}), start(t, "valencia", store.Location{})
	other.Admit(t, home, nil)
	ask := func(client *http.Client) error {
		_, err := wardv1connect.NewDecisionServiceClient(client, "https://"+home.Address).Check(t.Context(), &wardv1.CheckRequest{})
		return err
	}
	agent := home.Issue(t, "agent/a")
	open, colleague := mtls.NewClient(agent), mtls.NewClient(home.Issue(t, "agent/b"))
	must(t, ask(open))
	must(t, home.Trust.Revoke(t.Context(), "admin", "agent/a", "stolen"))
	if err := ask(open); connect.CodeOf(err) != connect.CodeUnauthenticated || ask(colleague) != nil {
		t.Errorf("on its open connection: %v", err)
	}
	wardtest.Eventually(t, "the other site to hear", func() bool { _, err := verify(t, other, agent); return err != nil })

	whileRevoked := home.Issue(t, "agent/a")
	testkit.WantError(t, ask(mtls.NewClient(whileRevoked)), "is revoked")
	must(t, home.Trust.Reinstate(t.Context(), "admin", "agent/a"))
	must(t, ask(mtls.NewClient(home.Issue(t, "agent/a"))))
	for _, old := range []identity.Source{agent, whileRevoked} {
		testkit.WantError(t, ask(mtls.NewClient(old)), "is revoked")
	}
}

func TestOnlyAnAdminManagesTrustAndThePublicAddressOffersNoneOfIt(t *testing.T) {
	s := start(t, "birmingham", store.Location{})
	agent := wardv1connect.NewTrustServiceClient(mtls.NewClient(s.Issue(t, "agent/a")), "https://"+s.Address)
	_, adding := agent.AddSite(t.Context(), &wardv1.AddSiteRequest{})
	_, listing := agent.ListSites(t.Context(), &wardv1.ListSitesRequest{})
	_, setting := agent.SetFacts(t.Context(), &wardv1.SetFactsRequest{})
	_, removing := agent.RemoveSite(t.Context(), &wardv1.RemoveSiteRequest{})
	for _, err := range []error{adding, listing, setting, removing} {
		testkit.WantError(t, err, "permission_denied")
	}
	admin := mtls.NewClient(s.Issue(t, "admin/a"))
	_, listing = wardv1connect.NewTrustServiceClient(admin, "https://"+s.Public).ListSites(t.Context(), &wardv1.ListSitesRequest{})
	_, checking := wardv1connect.NewDecisionServiceClient(admin, "https://"+s.Public).Check(t.Context(), &wardv1.CheckRequest{})
	for _, err := range []error{listing, checking} {
		testkit.WantError(t, err, "unimplemented")
	}
}

func TestARemovalHoldsWithoutTheLogAndIsLoggedLater(t *testing.T) {
	where := store.Location{Data: t.TempDir()}
	home, other := start(t, "birmingham", where), start(t, "valencia", store.Location{})
	home.Admit(t, other, nil)
	folder := filepath.Join(where.Data, "audit")
	must(t, os.Rename(folder, folder+".away"))
	removing := home.Trust.Remove(t.Context(), "admin", "valencia", "")
	if _, err := verify(t, home, other.Issue(t, "agent/a")); err == nil || !errors.Is(removing, site.ErrUnavailable) {
		t.Errorf("removing: %v; verifying: %v", removing, err)
	}
	must(t, os.Rename(folder+".away", folder))
	home.Stop()
	must(t, home.Close())
	if start(t, "birmingham", where); kinds(t, where) != "site_added site_removed" {
		t.Errorf("the log holds %s", kinds(t, where))
	}
}
