package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/pdp"
)

// This one needs no server, and uses only what any module can import.
func TestAResearcherSeesNoName(t *testing.T) {
	policy, err := pdp.Load("policy", "")
	if err != nil {
		t.Fatal(err)
	}
	request, reply := httptest.NewRequest("GET", "/records/r1", nil), httptest.NewRecorder()
	request.Header.Set("X-User", "rae")
	newService(policy).ServeHTTP(reply, request)
	if reply.Code != http.StatusOK || strings.Contains(reply.Body.String(), "Iris") {
		t.Errorf("got %d %s", reply.Code, reply.Body)
	}
}
