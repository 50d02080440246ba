//go:build unix

package durability

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestWithTheStoreDownNoRouteBlamesTheCaller(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward, cluster, data := wardtest.Build(t), pgtest.Start(t), t.TempDir()
	probes := wardtest.FreeAddress(t)
	server := ward.Serve(t, quickstartPolicy, "--data", data, "--database", cluster.URL, "--probe-listen", probes)
	authority := testkit.Must(identity.Open(data, "general"))
	client := http.Client{Transport: testkit.StockTransport(t, authority, testkit.Must(authority.Issue("admin/a", time.Hour)))}
	cluster.Crash()

	ask := func(method, path string) (status int, body string) {
		request := testkit.Must(http.NewRequest(method, "https://"+server.Address+path, strings.NewReader("{}")))
		request.Header.Set("Content-Type", "application/json")
		reply := testkit.Must(client.Do(request))
		defer reply.Body.Close()
		return reply.StatusCode, string(testkit.Must(io.ReadAll(reply.Body)))
	}
	for _, route := range []string{
		"POST /access/v1/evaluation", "POST /access/v1/evaluations", "POST /access/v1/search/subject", "POST /access/v1/search/action",
		"GET /.well-known/authzen-configuration", "GET /readyz",
		"POST /ward.v1.DecisionService/Check", "POST /ward.v1.DecisionService/BatchCheck", "POST /ward.v1.DecisionService/CheckRole",
		"POST /ward.v1.AdminService/ListGrants", "POST /ward.v1.UserService/SignIn", "POST /ward.v1.UserService/VerifyPeer",
		"POST /ward.v1.IdentityService/Renew",
	} {
		method, path, _ := strings.Cut(route, " ")
		if status, body := ask(method, path); status != http.StatusServiceUnavailable {
			t.Errorf("%s: %d %s", route, status, body)
		}
	}
	scrape := testkit.Must(http.Get("http://" + probes + "/metrics"))
	defer scrape.Body.Close()
	metrics := string(testkit.Must(io.ReadAll(scrape.Body)))
	if !strings.Contains(metrics, `refused_total{cause="unauthenticated"} 0`) || strings.Contains(metrics, `{cause="store_down"} 0`) {
		t.Errorf("the refusals are miscounted:\n%s", metrics)
	}
}
