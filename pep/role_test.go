package pep_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// examine asks to read and update each record, and to use a scanner.
func examine(records ...string) access.RoleRequest {
	request := access.RoleRequest{Subject: clinician, FunctionRole: "examiner", Resources: []access.Resource{{Type: "scanner", ID: "mri"}}}
	for _, id := range records {
		request.Resources = append(request.Resources, access.Resource{Type: "record", ID: id})
	}
	return request
}

func TestClientAgreesWithTheEngineOnRoles(t *testing.T) {
	site := pdptest.Start(t, policy())
	client := newClient(t, site.Address, pep.WithIdentity(site.Agent))
	narrowed := examine("open")
	narrowed.PolicySet = "scanners"
	for i, request := range []access.RoleRequest{examine("open", "open", "private"), examine("open", "sealed"), examine(""), examine(), narrowed, {}} {
		got, want := testkit.Must(client.CheckRole(t.Context(), request)), testkit.Must(policy().CheckRole(t.Context(), request))
		want.Revision = policy().Revision()
		if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(access.Decision{}, "ID", "Revision")); diff != "" || got.Allowed != (i == 0) {
			t.Errorf("request %d: allowed is %t\n%s", i, got.Allowed, diff)
		}
	}
	for words, request := range map[string]access.RoleRequest{
		"1000 resources": examine(make([]string, 1000)...),
		"1000 requests":  examine(make([]string, 500)...),
	} {
		_, err := client.CheckRole(t.Context(), request)
		wantOverLimit(t, err, words)
		wantOverLimit(t, pep.New(policy()).EnforceRole(t.Context(), request), "limit of 1000")
	}
	_, err := client.CheckRole(t.Context(), examine("\xff"))
	wantRefusal(t, err, pep.ErrDenied, "resources[1]: id")
	_, err = stoppedPDP(t).CheckRole(t.Context(), examine("open"))
	wantRefusal(t, err, pep.ErrUnavailable, "unavailable")
}

func TestARoleMeetsTheObligationsOfAllItsAccesses(t *testing.T) {
	var met []string
	guard := pep.New(policy(), pep.WithObligation("anonymise", anonymiseText), pep.WithEffect("review", func(_ context.Context, o pep.Obligation) error {
		met = append(met, o.Request.Subject.ID+" "+o.Request.Operation+" "+o.Request.Resource.ID)
		return nil
	}))
	for words, request := range map[string]access.RoleRequest{
		`"read" of a "record" (global_deny by rule "global/records/sealed"), "update" of`: examine("watched", "sealed"),
		`"shred" of rule "global/records/shred" is not met`:                               examine("watched", "private-odd"),
		"has none of": examine(),
	} {
		got, err := pep.ReleaseForRole(t.Context(), guard, request, secret)
		if wantRefusal(t, err, pep.ErrDenied, words); got != "" || strings.Contains(err.Error(), "watched") {
			t.Errorf("got %q and %v", got, err)
		}
	}
	wantRefusal(t, guard.EnforceRole(t.Context(), examine("watched", "private")), pep.ErrDenied, "no value to transform")
	if len(met) > 0 {
		t.Errorf("refused roles had the effects %q", met)
	}

	got, err := pep.ReleaseForRole(t.Context(), guard, examine("open", "watched", "private"), secret)
	if got != "patient" || err != nil || !slices.Equal(met, []string{"ada read watched", "ada update watched"}) {
		t.Errorf("got %q, %v and the effects %q", got, err, met)
	}
}

type fixedRole struct {
	pep.Decider
	decision access.RoleDecision
}

func (f fixedRole) CheckRole(context.Context, access.RoleRequest) (access.RoleDecision, error) {
	return f.decision, nil
}

func TestAGuardBelievesNoSenselessRoleDecision(t *testing.T) {
	allows := func(id string, decision access.Decision) pep.Decider {
		needed := access.RoleAccess{Resource: access.ResourceRef{Type: "record", ID: id}, Operation: "read", Decision: decision}
		return fixedRole{policy(), access.RoleDecision{Allowed: true, Accesses: []access.RoleAccess{needed}}}
	}
	for i, decider := range []pep.Decider{
		struct{ pep.Decider }{policy()},
		fixedRole{policy(), access.RoleDecision{}},
		fixedRole{policy(), access.RoleDecision{Allowed: true}},
		allows("open", access.Decision{Reason: access.ReasonNoRule}),
		allows("open", access.Decision{Allowed: true, Reason: access.ReasonNoRule}),
		allows("other", access.Decision{Allowed: true, Reason: access.ReasonGlobalPermit}),
	} {
		if pep.New(decider).EnforceRole(t.Context(), examine("open")) == nil {
			t.Errorf("decider %d is believed", i)
		}
	}
}

func TestARoleOpensAHandlersGate(t *testing.T) {
	guard := pep.New(policy(), quiet)
	handler := guard.Middleware(pep.Mappings{"GET /{id}": pep.InHandler()})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = guard.EnforceRole(r.Context(), examine(r.URL.Path[1:])) // A careless handler.
		fmt.Fprint(w, secret)
	}))
	for path, want := range map[string]int{"/open": http.StatusOK, "/sealed": http.StatusForbidden} {
		reply := httptest.NewRecorder()
		if handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil)); reply.Code != want {
			t.Errorf("%s: got %d, want %d", path, reply.Code, want)
		}
	}
}
