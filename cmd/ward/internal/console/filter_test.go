package console

import (
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAFiltersRowIsNeitherAllowedNorDenied(t *testing.T) {
	request := &access.Request{Subject: access.Subject{ID: "ada"}, Resource: access.Resource{Type: "record"}, Operation: "read"}
	got := rowOf(&audit.Record{Kind: audit.KindFilter, Request: request, Filter: &audit.FilterMade{}})
	if want := (row{Kind: audit.KindFilter, Subject: "ada", Access: "read record", Why: "not exact"}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
