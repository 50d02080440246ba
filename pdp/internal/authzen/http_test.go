package authzen_test

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
)

func TestContentTypes(t *testing.T) {
	c := serve(t, records())
	body := object(alice, read, record)
	for _, good := range []string{"application/json; charset=utf-8", `Application/JSON;charset="UTF-8"`} {
		c.post(single, body, "Content-Type", good).is(yes)
	}
	for _, bad := range []string{"", "application/jsonl", "application/x-www-form-urlencoded", "application/json; charset=utf-16", "application/json; ="} {
		c.post(single, body, "Content-Type", bad).fails(400, "the Content-Type must be application/json")
	}
	c.post(single, body, "Content-Encoding", "br").fails(400, `must be gzip or none, not "br"`)
	c.post(single, body, "Content-Encoding", "gzip").fails(400, "cannot read the body: gzip")
	if got := c.post(single, body).header.Get("Cache-Control"); got != "no-store" {
		t.Errorf("a decision has the Cache-Control %q", got)
	}
}

func gzipped(body string) string {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	writer.Write([]byte(body))
	writer.Close()
	return packed.String()
}

func TestBodyLimits(t *testing.T) {
	c := serve(t, records())
	for _, each := range []struct {
		path, body, answer string
		limit              int
		refusal            string
	}{
		{single, object(alice, read, record), yes, access.MaxRequestBytes, "the request is over the limit of 1 MiB"},
		{actionSearch, object(bob, record), object(actions("read")), access.MaxRequestBytes, "1 MiB"},
		{subjectSearch, object(anyone, write, record), object(users("alice")), access.MaxRequestBytes, "1 MiB"},
		{batch, object(alice, read, record, items("{}")), object(items(yes)), access.MaxBatchBytes, "the batch is over the limit of 8 MiB"},
	} {
		full := each.body + strings.Repeat(" ", each.limit-len(each.body))
		c.post(each.path, full).is(each.answer)
		c.post(each.path, full+" ").fails(413, each.refusal)
		c.post(each.path, full+" ", "Expect", "100-continue").fails(413, each.refusal)
		c.post(each.path, gzipped(full), "Content-Encoding", "gzip").is(each.answer)
		c.post(each.path, gzipped(full+" "), "Content-Encoding", "gzip").fails(413, each.refusal)
	}
}

func TestEveryReplyHasTheRequestID(t *testing.T) {
	c := serve(t, records())
	const id = `7f3a "é" <b>; x=%0d%0a`
	good := object(alice, read, record)
	for _, each := range []struct {
		method, path, body string
		status             int
		words, allow       string
	}{
		{http.MethodPost, single, good, 200, "true", ""},
		{http.MethodPost, batch, good, 200, "true", ""},
		{http.MethodPost, subjectSearch, good, 200, "alice", ""},
		{http.MethodPost, actionSearch, good, 200, "read", ""},
		{http.MethodGet, metadata, "", 200, "policy_decision_point", ""},
		{http.MethodPost, single, "{}", 400, "missing", ""},
		{http.MethodPost, single, strings.Repeat(" ", 2<<20), 413, "limit", ""},
		{http.MethodPost, "/access/v1/search/resource", good, 404, "resource search is not offered", ""},
		{http.MethodPost, single + "/", good, 404, "no such call", ""},
		{http.MethodGet, single, good, 405, "only POST", "POST"},
		{http.MethodPost, metadata, "", 405, "only GET", "GET, HEAD"},
	} {
		got := c.send(each.method, each.path, each.body, "X-Request-ID", id)
		if got.status != each.status || !strings.Contains(got.body, each.words) || got.header.Get("X-Request-ID") != id || got.header.Get("Allow") != each.allow {
			t.Errorf("%s %s: got %d %v %s", each.method, each.path, got.status, got.header, got.body)
		}
	}
	if got := c.post(single, good).header.Values("X-Request-ID"); got != nil {
		t.Errorf("got the id %q, having sent none", got)
	}
}

func TestALongRequestIDIsEchoedWholeAndLoggedShort(t *testing.T) {
	c := serve(t, records())
	id := "\xff" + strings.Repeat("x", 10_000)
	if got := c.post(single, object(alice, read, record), "X-Request-ID", id); got.status != 200 || got.header.Get("X-Request-ID") != id {
		t.Fatalf("got %d and an id of %d bytes", got.status, len(got.header.Get("X-Request-ID")))
	}
	if got := c.logged(audit.KindDecision)[0].RequestID; got != "\ufffd"+strings.Repeat("x", 199)+"…" {
		t.Errorf("logged the id %.300q", got)
	}
}

func TestMetadataNeedsAHost(t *testing.T) {
	serve(t, records()).send(http.MethodGet, metadata, "", "Host", "localhost:port").fails(400, "the Host header must be")
}
