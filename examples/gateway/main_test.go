package main

import (
	"net/http/httptest"
	"strings"
	"testing"
)

func TestTheBackendMeetsItsObligationOrReleasesNothing(t *testing.T) {
	for obligations, want := range map[string]string{
		`[]`: `{"name":"Iris Example","age":47,"diagnosis":"angina"}`,
		`[{"rule":"r","action":"anonymise","parameters":{"age_band":10}}]`:          `{"age":40,"diagnosis":"angina"}`,
		`[{"rule":"r","action":"anonymise","parameters":{"age_band":10,"more":1}}]`: "access denied",
		`[{"rule":"r","action":"review"}]`:                                          "access denied",
		``:                                                                          "access denied",
	} {
		request, reply := httptest.NewRequest("GET", "/units/cardiology/records/r1", nil), httptest.NewRecorder()
		request.Header.Set("Ward-Obligations", obligations)
		newService().ServeHTTP(reply, request)
		if got := strings.TrimSpace(reply.Body.String()); got != want {
			t.Errorf("with %q: got %s, want %s", obligations, got, want)
		}
	}
}
