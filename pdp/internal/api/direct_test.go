package api

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func throughConnect(f *fixture) {
	for path, c := range f.calls {
		c.direct = false
		f.calls[path] = c
	}
}

var anyID = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// exchange returns all that a client can see of a reply, but for what differs each time.
func (f *fixture) exchange(method, path, body string, headers ...string) string {
	request := f.request(path, body)
	request.Method, f.transport.DisableCompression = method, true
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	reply := testkit.Must(f.transport.RoundTrip(request))
	defer reply.Body.Close()
	var content io.Reader = reply.Body
	if reply.Header.Del("Date"); reply.Header.Get("Content-Encoding") == "gzip" {
		reply.Header.Del("Content-Length")
		content = testkit.Must(gzip.NewReader(content))
	}
	return anyID.ReplaceAllString(fmt.Sprintf("%d %v %s", reply.StatusCode, reply.Header, testkit.Must(io.ReadAll(content))), "ID")
}

func inBinary(text string, message proto.Message) string {
	if err := protojson.Unmarshal([]byte(text), message); err != nil {
		panic(err)
	}
	return string(testkit.Must(proto.Marshal(message)))
}

func TestADirectAnswerIsTheOneThatConnectGives(t *testing.T) {
	long := batchOf(slices.Repeat([]string{allowedJSON, deniedJSON}, 50)...)
	bodies := map[string][]string{
		checkPath: {
			allowedJSON, deniedJSON, "{}", "", `{"oops":1}`, `{"via":"nobody"}`, padded(allowedJSON, 2*trustedLength),
			inBinary(allowedJSON, new(wardv1.CheckRequest)), inBinary(`{"proof":{}}`, new(wardv1.CheckRequest)),
		},
		batchPath: {"{}", batchOf(), batchOf(allowedJSON, deniedJSON), long, inBinary(long, new(wardv1.BatchCheckRequest))},
		strings.Replace(checkPath, "/Check", "%2FCheck", 1): {allowedJSON},
	}
	headers := [][]string{
		{}, {"Content-Type", "application/proto"}, {"Content-Type", "application/json; charset=utf-8"}, {"Content-Type", "text/plain"},
		{"Accept-Encoding", "br, gzip"}, {"Accept-Encoding", "gzip;q=0"}, {"Accept-Encoding", "gzip", "Content-Type", "application/proto"},
		{"Content-Encoding", "br"}, {"Connect-Protocol-Version", "1"}, {"Connect-Protocol-Version", "2"},
		{"Connect-Timeout-Ms", "60000"}, {"Connect-Timeout-Ms", "0"}, {"Connect-Timeout-Ms", "-1"}, {"Connect-Timeout-Ms", "00000060000"},
	}
	overBothHTTPs(t, func(t *testing.T, version func(*fixture)) {
		direct, general := start(t, version), start(t, version, throughConnect)
		compare := func(method, path, body string, headers ...string) {
			t.Helper()
			if got, want := direct.exchange(method, path, body, headers...), general.exchange(method, path, body, headers...); got != want {
				t.Errorf("%s %.80q with %q:\ngot  %.400q\nwant %.400q", path, body, headers, got, want)
			}
		}
		for path, bodies := range bodies {
			for _, body := range bodies {
				compare("PUT", path, body)
				for _, headers := range headers {
					compare("POST", path, body, headers...)
				}
			}
		}
		for _, f := range []*fixture{direct, general} {
			f.config.Site.Close()
		}
		compare("POST", checkPath, allowedJSON)
	})
}

func TestADirectAnswerFailsAsConnectDoes(t *testing.T) {
	for words, now := range map[string]func() time.Time{
		"deadline_exceeded": func() time.Time { time.Sleep(200 * time.Millisecond); return lastMoment },
		"its log says why":  func() time.Time { panic("a patient's name") },
	} {
		var replies []string
		for _, way := range []func(*fixture){func(*fixture) {}, throughConnect} {
			f := startPlaintext(t, way, func(f *fixture) { f.now = now })
			timeout := map[bool]string{true: "1", false: "60000"}[words == "deadline_exceeded"]
			replies = append(replies, f.exchange("POST", checkPath, allowedJSON, "Connect-Timeout-Ms", timeout))
			f.awaitEmpty(t)
		}
		want(t, replies[0], words, replies[1])
	}
}

func TestAUsualRequestIsAnsweredDirectly(t *testing.T) {
	f, w := startPlaintext(t), httptest.NewRecorder()
	f.guard(http.NotFoundHandler()).ServeHTTP(w, f.request(checkPath, allowedJSON))
	want(t, w.Body.String(), `"allowed":true`)
}
