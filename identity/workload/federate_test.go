//go:build unix

package workload_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/testing/workloadapitest"
	"github.com/wardpolicy/ward/pep"
)

func TestSitesFederateThroughTheWorkloadAPI(t *testing.T) {
	t.Parallel()
	const password = "a long pass phrase"
	type site struct {
		authority *identity.Authority
		api       *workloadapitest.Server
		data      string
		pdp       *wardtest.Server
		agent     *pep.Client
	}
	ward, sites := wardtest.Build(t), map[string]*site{}
	for _, id := range []string{"birmingham", "valencia"} {
		sites[id] = &site{authority: testkit.Authority(t, id+".example"), api: workloadapitest.Start(t), data: t.TempDir()}
	}
	home, holder := sites["valencia"], sites["birmingham"]
	for id, other := range map[string]*site{"birmingham": home, "valencia": holder} {
		s := sites[id]
		s.api.Offer(issue(s.authority, time.Hour, "agent/records", "pdp", "admin/root"), s.authority.Bundle(), other.authority.Bundle())
		s.pdp = ward.Serve(t, "../../examples/sites/policy", "--site", id, "--data", s.data, "--trust-domain", id+".example", "--workload-api", s.api.Address)
		s.agent = testkit.Must(pep.NewClient(s.pdp.Address, pep.WithIdentity(open(t, s.api.Address, "agent/records")), pep.WithTimeout(time.Minute)))
		t.Cleanup(s.agent.Close)
	}
	admit := func(at *site, id string) {
		fingerprint, _ := ward.Run(t, 0, "trust", "fingerprint", "--data", sites[id].data)
		ward.Run(t, 0, "trust", "add", id, "--data", at.data, "--trust-domain", id+".example", "--fingerprint", strings.TrimSpace(fingerprint), "--fact", "member=true")
	}

	service := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		subject, _ := pep.SubjectFromContext(r.Context())
		fmt.Fprint(w, subject)
	})}
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	if err := errors.Join(holder.agent.Secure(service), passwords.Set(t.Context(), passwords.In(home.data), "pau@valencia", password)); err != nil {
		t.Fatal(err)
	}
	go service.ServeTLS(listener, "", "")
	defer service.Close()

	login := exec.CommandContext(t.Context(), string(ward), "user", "login", "pau", "--server", home.pdp.Address, "--workload-api", home.api.Address)
	login.Stdin = strings.NewReader(password)
	pau := testkit.Must(home.agent.ActFor(t.Context(), strings.TrimSpace(string(testkit.Must(login.Output())))))
	ask := func(ctx context.Context) (string, error) {
		reply, err := home.agent.Agent("birmingham", "agent/records").Do(testkit.Must(http.NewRequestWithContext(ctx, http.MethodGet, "https://"+listener.Addr().String(), nil)))
		if err != nil {
			return "", err
		}
		defer reply.Body.Close()
		return string(testkit.Must(io.ReadAll(reply.Body))), nil
	}

	if _, got := ward.Run(t, 2, "trust", "add", "york", "--data", home.data, "--trust-domain", "york", "--fingerprint", strings.Repeat("0", 32)); !strings.Contains(got, "no Workload API offers") {
		t.Error(got)
	}
	admit(home, "birmingham")
	if got, err := ask(pau); err == nil {
		t.Errorf("a federated bundle alone let in %s", got)
	}
	admit(holder, "valencia")
	if got, err := ask(pau); got != "{pau@valencia valencia [clinician] map[member:true]}" {
		t.Errorf("got %s, %v", got, err)
	}

	withdrawn := x509bundle.New(home.authority.TrustDomain())
	holder.api.Offer(issue(holder.authority, time.Hour, "agent/records", "pdp", "admin/root"), holder.authority.Bundle(), withdrawn)
	wardtest.Eventually(t, "a bundle with no keys to end the trust", func() bool {
		listed, _ := ward.Run(t, 0, "trust", "list", "--data", holder.data)
		return strings.Contains(listed, "FAILING: its bundle has no X.509 authority")
	})
	if got, _ := ask(pau); strings.Contains(got, "pau@valencia") {
		t.Errorf("a site with no keys let in %s", got)
	}
}
