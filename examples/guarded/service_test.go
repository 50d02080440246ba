package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

func TestAgainstARealPDP(t *testing.T) {
	site := pdptest.Start(t, testkit.Must(pdp.Load("policy", "local")))
	client := testkit.Must(connect(site.Address, site.AgentDir))
	service := httptest.NewServer(newService(client))
	defer service.Close()
	want := func(user, method, path, want string) {
		t.Helper()
		request := testkit.Must(http.NewRequestWithContext(t.Context(), method, service.URL+path, nil))
		request.Header.Set("X-User", user)
		reply := testkit.Must(service.Client().Do(request))
		defer reply.Body.Close()
		if got := strings.TrimSpace(fmt.Sprintf("%d %s", reply.StatusCode, testkit.Must(io.ReadAll(reply.Body)))); got != want {
			t.Errorf("%s: %s %s gave %s, want %s", user, method, path, got, want)
		}
	}

	const denied = "403 access denied"
	want("ada", "GET", "/records/r1", `200 {"name":"Iris Example","age":47,"diagnosis":"glioma"}`)
	want("rae", "GET", "/records/r1", `200 {"age":40,"diagnosis":"glioma"}`)
	want("ben", "GET", "/records/r1", denied)
	want("rae", "GET", "/records/r2", denied)
	want("ada", "GET", "/records/r9", denied)
	want("ada", "PUT", "/records/r1", denied)
	want("", "GET", "/records/r1", "401 name yourself in the X-User header")

	want("ada", "DELETE", "/records/r2", denied)
	want("ben", "GET", "/records/r2", `200 {"name":"Omar Sample","age":63,"diagnosis":"meningioma"}`)
	want("ben", "DELETE", "/records/r2", "204")
	want("ben", "GET", "/records/r2", denied)

	client.Close()
	site.Stop()
	want("ada", "GET", "/records/r1", "503 authorisation is unavailable")
	want("ada", "DELETE", "/records/r1", "503 authorisation is unavailable")
}
