package signin_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func TestAViaIsNeverIgnored(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	decisions := wardv1connect.NewDecisionServiceClient(mtls.NewClient(a.deskIdentity), "https://"+a.Address)
	for via, why := range map[string]string{"desk": "invalid_argument: via", "spiffe://a/" + strings.Repeat("x", 3000): "over the limit"} {
		_, err := decisions.Check(t.Context(), &wardv1.CheckRequest{Via: via})
		testkit.WantError(t, err, why)
	}
	request := &wardv1.CheckRequest{Via: "spiffe://a/agent/desk"}
	_, err := decisions.BatchCheck(t.Context(), &wardv1.BatchCheckRequest{Requests: []*wardv1.CheckRequest{request}})
	testkit.WantError(t, err, "belongs on the batch")

	alone, _ := apitest.Serve(t, api.Config{Site: a.Site.Site, Identity: a.Source})
	_, err = wardv1connect.NewDecisionServiceClient(mtls.NewClient(a.Issue(t, "agent/test")), "https://"+alone).Check(t.Context(), request)
	testkit.WantError(t, err, "cannot check one")
}

func TestAProofFitsBesideAFullBatchAndMustBeTheAgents(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	one := read("kim")
	one.Subject.ID = "kim"
	batch := testkit.Must(wire.EncodeBatch(slices.Repeat([]access.Request{one}, access.MaxBatchRequests)))
	batch.Proof = &wardv1.Proof{Certificates: wire.EncodeChain(testkit.Must(a.deskIdentity.GetX509SVID()).Certificates).Certificates}
	decisions := wardv1connect.NewDecisionServiceClient(mtls.NewClient(a.deskIdentity), "https://"+a.Address, connect.WithProtoJSON())
	_, err := decisions.BatchCheck(t.Context(), batch)
	testkit.WantError(t, err, "invalid_argument: via")
	for via, outcome := range map[string]string{"spiffe://a/agent/desk": "GLOBAL_PERMIT", "spiffe://a/agent/other": "the proof is that of"} {
		batch.Via = via
		want(t, testkit.Must(decisions.BatchCheck(t.Context(), batch)).GetDecisions()[999].String(), outcome)
	}
}

func TestAServerIsSecuredWholeOrNotAtAll(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	testkit.WantError(t, a.desk.Secure(&http.Server{}), "needs its Handler")
	server := &http.Server{Handler: a.mux}
	check(t, a.desk.Secure(server))
	testkit.WantError(t, a.desk.Secure(server), "no TLSConfig")

	inTheClear := httptest.NewServer(server.Handler)
	defer inTheClear.Close()
	want(t, get(t.Context(), inTheClear.Client(), inTheClear.URL+"/who"), "403")
}

func TestAFactThatIsUnsetEndsForAPersonWhoIsVerifiedAlready(t *testing.T) {
	a, _, _ := network(t)
	check(t, a.Trust.SetFacts(t.Context(), "", "a", member))
	ada, guard := a.signIn("ada"), pep.New(a.desk)
	check(t, guard.Enforce(ada, read("public")))
	check(t, a.Trust.SetFacts(t.Context(), "", "a", access.Attributes{"member": nil}))
	testkit.WantError(t, guard.Enforce(ada, read("public")), "no_rule")
}
