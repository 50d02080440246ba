package api

import (
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	filterPath = "/ward.v1.DecisionService/Filter"
	filterJSON = `{"subject":{"id":"ada","organisation":"leeds"},"resource":{"type":"record"},"operation":"read"}`
)

func TestAFilterIsAnsweredAndOnRecord(t *testing.T) {
	f := start(t)
	want(t, f.post(filterPath, filterJSON), `200 {"condition":{"op":`, `"name":"size"`, `"exact":true,"id":"`, policy().Revision())
	want(t, f.post(filterPath, strings.Replace(filterJSON, "leeds", "york", 1)), `200 {"condition":{"op":"OP_ANY"},"exact":true,"id":"`)
	want(t, f.post(filterPath, allowedJSON), `200 {"condition":{"op":"OP_ANY"},"exact":`, `"error":"resource.id`)

	records := sitetest.Records(t, store.Location{Data: f.config.Site.Data()}, audit.KindFilter)
	if len(records) != 3 || len(f.decisionRecords(t)) > 0 {
		t.Fatalf("the log has the filters %s, and the decisions %s", records, f.decisionRecords(t))
	}
	want(t, records[0].String()+records[0].Caller+records[0].API, "FILTER  ada  read  record  exactspiffe://local/agent/aFilter")
	want(t, records[2].String()+"|"+records[2].Request.Resource.ID+"|", "FILTER  ada  read  record  refused: resource.id", "||")
}

func TestFilterRefusals(t *testing.T) {
	f := start(t)
	want(t, f.post(filterPath, `{"operations":"read"}`), "400 ", `unknown field \"operations\"`)
	want(t, f.post(filterPath, `{"via":"desk"}`), "400 ", "via: ")
	want(t, f.post(filterPath, `{"context":`+strings.Repeat(`{"a":`, 100)+"1"+strings.Repeat("}", 101)), "400 ", "100 levels")
	want(t, f.post(filterPath, `{"operation":"`+strings.Repeat("x", 1<<20)+`"}`), "429 ", "1 MiB")
	unknown := new(wardv1.FilterRequest)
	unknown.ProtoReflect().SetUnknown([]byte{15 << 3, 1})
	_, err := wardv1connect.NewFilterClient(&http.Client{Transport: f.transport}, f.url, connect.WithGRPCWeb()).Filter(t.Context(), unknown)
	testkit.WantError(t, err, "invalid_argument")

	f.config.Site.Close()
	want(t, f.post(filterPath, filterJSON), "503 ")
}
