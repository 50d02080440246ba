package authzen_test

import (
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

// TestTheManual sends each page's requests, without TLS as the example does, and
// wants the reply that follows each.
func TestTheManual(t *testing.T) {
	opened := sitetest.Open(t, site.Config{Policy: records()})
	address, _ := apitest.Serve(t, api.Config{Site: opened, Plaintext: true})
	c := &client{t, "http://" + address, &http.Client{Timeout: time.Minute}, opened}
	defer c.http.CloseIdleConnections()
	token := regexp.MustCompile(`"next_token":"[^"]+"`)

	for file, request := range map[string]string{
		"../../../spec/authzen.md":            "```http\nPOST (\\S+)\n\n(.*?)\n",
		"../../../examples/authzen/README.md": `curl -H 'Content-Type: application/json' http://127.0.0.1:8080(\S+) \\\s+-d '(.*?)'\n`,
	} {
		page := string(testkit.Must(os.ReadFile(file)))
		examples := regexp.MustCompile("(?s)"+request+"```\n\n```json\n(.*?)```").FindAllStringSubmatch(page, -1)
		if len(examples) == 0 || len(examples) != strings.Count(page, "```json") {
			t.Errorf("%s has a reply without a request", file)
		}
		for _, example := range examples {
			got := c.post(example[1], example[2])
			got.body = token.ReplaceAllString(got.body, `"next_token":"…"`)
			got.is(example[3])
		}
	}

	var described map[string]string
	c.send(http.MethodGet, metadata, "").decode(&described)
	if got := described["access_evaluation_endpoint"]; got != c.url+single {
		t.Errorf("without TLS the endpoint is given as %q", got)
	}
}
