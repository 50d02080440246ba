package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
)

func TestAListAgainstARealPDP(t *testing.T) {
	site := pdptest.Start(t, testkit.Must(pdp.Load("policy", "local")))
	client := testkit.Must(connect(site.Address, site.AgentDir))
	service := newService(client)
	get := func(user, cursor string) (shown, next string) {
		request, reply := httptest.NewRequest("GET", "/records?cursor="+cursor, nil), httptest.NewRecorder()
		request.Header.Set("X-User", user)
		service.ServeHTTP(reply, request)
		var page pep.Page[Record]
		if reply.Code != http.StatusOK || json.Unmarshal(reply.Body.Bytes(), &page) != nil {
			return fmt.Sprint(reply.Code), ""
		}
		return fmt.Sprint(page.Items), page.Next
	}
	for _, test := range [][2]string{
		{"ada", "[{Iris Example 47 glioma} {Zoe Instance 58 glioma}] [{Luis Model 71 lymphoma}]"},
		{"ben", "[{Omar Sample 63 meningioma} {Wen Specimen 35 schwannoma}]"},
		{"rae", "[{ 40 glioma} { 30 schwannoma}] [{ 70 lymphoma}]"},
		{"stranger", "[]"},
	} {
		var pages []string
		for cursor := ""; cursor != "" || pages == nil; {
			var shown string
			shown, cursor = get(test[0], cursor)
			pages = append(pages, shown)
		}
		if got := strings.Join(pages, " "); got != test[1] {
			t.Errorf("%s got %s, want %s", test[0], got, test[1])
		}
	}

	var log []string
	for _, record := range pdptest.Records(t, site.Store, audit.KindFilter, audit.KindDecision) {
		log = append(log, fmt.Sprint(record.Kind, " ", record.Request.Subject.ID, " ", record.Request.Resource.ID))
	}
	if want := []string{
		"filter ada ", "decision ada r1", "decision ada r4", "filter ada ", "decision ada r5",
		"filter ben ", "decision ben r2", "decision ben r3",
		"filter rae ", "decision rae r1", "decision rae r3", "filter rae ", "decision rae r5",
		"filter stranger ",
	}; !slices.Equal(log, want) {
		t.Errorf("the log has %q, want %q", log, want)
	}

	_, adas := get("ada", "")
	if got, _ := get("rae", adas); got != "400" {
		t.Errorf("another's cursor gave %s", got)
	}
	client.Close()
	site.Stop()
	if got, _ := get("ada", ""); got != "503" {
		t.Errorf("with no PDP the list gave %s", got)
	}
}
