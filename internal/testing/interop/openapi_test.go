//go:build unix

package interop

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

// exchange is a call, as tools/js/openapi/validate.js reads it.
type exchange struct {
	Path    string          `json:"path"`
	Request json.RawMessage `json:"request"`
	Status  int             `json:"status"`
	Type    string          `json:"type"`
	Reply   json.RawMessage `json:"reply"`
	// These say that the document must refuse that half.
	badRequest, badReply bool
}

type verdicts struct {
	Document string
	Calls    []struct{ Request, Reply string }
}

func validate(t *testing.T, document string, calls []exchange) (found verdicts) {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.CommandContext(t.Context(), "node", root+"tools/js/openapi/validate.js")
	cmd.Stdin = bytes.NewReader(testkit.Must(json.Marshal(map[string]any{"document": json.RawMessage(document), "calls": calls})))
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || json.Unmarshal(out, &found) != nil || len(found.Calls) != len(calls) {
		t.Fatalf("%v\n%s%s", err, out, &complaints)
	}
	return found
}

// traffic gathers calls to a real server.
type traffic struct {
	*testing.T
	caller
	calls []exchange
}

// ask wants a status, and a reply that has each of the parts.
func (tr *traffic) ask(method, request string, status int, parts ...string) []byte {
	tr.Helper()
	reply, body := tr.post(tr, "/ward.v1."+method, request)
	for _, part := range append(parts, "{") {
		if reply.StatusCode != status || !strings.Contains(body, part) {
			tr.Fatalf("%s %.300s: got %d %s, want %d and %s", method, request, reply.StatusCode, body, status, part)
		}
	}
	tr.calls = append(tr.calls, exchange{
		Path: "/ward.v1." + method, Request: []byte(request), Status: status, Type: reply.Header.Get("Content-Type"), Reply: []byte(body),
	})
	return []byte(body)
}

func asking(subject, attributes, more string) string {
	return fmt.Sprintf(`{"subject": {"id": %q}, "resource": {"type": "record", "id": "r1", "attributes": {%s}}, "operation": "read"%s}`, subject, attributes, more)
}

const adas = `"physician": "ada@local"`

func (tr *traffic) decisions() {
	permitted, refused := asking("ada@local", adas, ""), asking("ben@local", adas, "")
	tr.ask("DecisionService/Check", permitted, 200, `"allowed":true`, `"level":0`, `"within_hours":24`)
	tr.ask("DecisionService/Check", refused, 200, `"allowed":false`)
	tr.ask("DecisionService/Check", asking("ada@local", adas+`, "sealed": true`, `, "policy_set": "records", "context": {}`), 200, `"message"`)
	tr.ask("DecisionService/Check", `{}`, 200, `"error"`)
	tr.ask("DecisionService/BatchCheck", `{"requests": [`+permitted+`,`+refused+`]}`, 200, `"allowed":true`, `"allowed":false`)
	tr.ask("DecisionService/BatchCheck", `{}`, 200, `"decisions":[]`)

	role := `{"subject": {"id": "ada@local", "organization": "local", "roles": ["clinician"]}, "function_role": %q, "resources": [{"type": "record", "id": "r1", "attributes": {` + adas + `}}]}`
	tr.ask("DecisionService/CheckRole", fmt.Sprintf(role, "reader"), 200, `"accesses"`)
	tr.ask("DecisionService/CheckRole", fmt.Sprintf(role, "nobody"), 200, `"error"`)

	filter := `{"subject": {"id": "ada@local"}, "resource": {"type": "record"}, "operation": %q}`
	tr.ask("DecisionService/Filter", fmt.Sprintf(filter, "list"), 200, `"string":`, `"number":`, `"bool":`, `"timestamp":`, `"date":`, `"duration":"1.500s"`, `"loop":0`)
	tr.ask("DecisionService/Filter", fmt.Sprintf(filter, "burn"), 200, `"error"`)

	tr.ask("DecisionService/Check", asking("ada@local", `"physician": "`+strings.Repeat("x", 1<<20)+`"`, ""), 429, "ward.v1.OverLimit")
	tr.ask("DecisionService/BatchCheck", `{"requests": [{}`+strings.Repeat(",{}", 1000)+`]}`, 400)
	for _, malformed := range []string{
		`[]`, `{"operations": "read"}`, `{"operation": 1}`, `{"subject": {"role": "clinician"}}`, `{"subject": {"roles": "clinician"}}`,
		`{"resource": {"attributes": []}}`, `{"proof": {"certificate": []}}`,
	} {
		tr.ask("DecisionService/Check", malformed, 400, "invalid_argument")
		tr.calls[len(tr.calls)-1].badRequest = true
	}
}

func (tr *traffic) peopleAndGrants(certificate []byte) {
	var session struct{ Token string }
	check(tr, json.Unmarshal(tr.ask("UserService/SignIn", `{"user": "ada", "password": "correct horse"}`, 200, `"expires"`), &session))
	tr.ask("UserService/SignIn", `{"user": "ada", "password": "battery staple"}`, 403)
	tr.ask("UserService/BeginSignIn", `{"redirect_uri": "http://127.0.0.1:1/callback", "state": "s", "nonce": "n", "code_challenge": "c"}`, 403)

	chain := fmt.Sprintf(`"certificates": [%q]`, base64.StdEncoding.EncodeToString(certificate))
	proof := fmt.Sprintf(`"proof": {%s, "token": %q}`, chain, session.Token)
	tr.ask("UserService/VerifyPeer", fmt.Sprintf(`{"chain": {%s}, "token": %q}`, chain, session.Token), 200, `"session":true`)
	tr.ask("UserService/PrepareCall", fmt.Sprintf(`{"site": "local", "name": "agent/test", "chains": [{%s}]}`, chain), 200, `"own_site":true`)
	tr.ask("DecisionService/Check", asking("ada@local", adas, `, "via": "spiffe://local/agent/test", `+proof), 200, `"allowed":true`)

	user := `"user": {"id": "ada@local", "organisation": "local", ` + proof + `}`
	grant := fmt.Sprintf(`{"to": {"subject": "ben@local"}, "resource": {"type": "record", "id": "r1"}, "operations": ["read"], "valid_until": %q, "justification": "cover"}`,
		time.Now().Add(time.Hour).Format(time.RFC3339))
	var made struct{ Grant struct{ ID string } }
	check(tr, json.Unmarshal(tr.ask("AdminService/CreateGrant", `{"grant": `+grant+`, `+user+`}`, 200, `"made"`), &made))
	tr.ask("DecisionService/Check", asking("ben@local", adas, ""), 200, `"grant"`)
	tr.ask("AdminService/ListGrants", `{"include_ended": true, `+user+`}`, 200, made.Grant.ID)
	tr.ask("AdminService/RevokeGrant", fmt.Sprintf(`{"id": %q, %s}`, made.Grant.ID, user), 200, `"revoked"`)
	tr.ask("AdminService/RevokeGrant", `{"id": "none", `+user+`}`, 404)
}

func TestARealServerKeepsToTheOpenAPIDocument(t *testing.T) {
	testkit.SkipUnderRace(t)
	needs(t, "node", "tools/js")
	t.Parallel()
	data := t.TempDir()
	check(t, passwords.Set(t.Context(), passwords.In(data), "ada@local", "correct horse"))
	site := pdptest.Serve(t, server.Config{Policy: testkit.Must(pdp.Load("testdata/policy", "")), Data: data})
	tr := &traffic{T: t, caller: newCaller(t, site.Address, site.Agent)}
	tr.decisions()
	tr.peopleAndGrants(certificateOf(site.Agent).Certificate[0])

	// Each of these edits of a real reply must be noticed.
	for before, after := range map[string]string{`"allowed":true,`: ``, `"level":0`: `"level":"0"`, `REASON_`: ``, `"rule":`: `"ruleId":`} {
		edited := tr.calls[0]
		edited.Reply, edited.badReply = bytes.Replace(edited.Reply, []byte(before), []byte(after), 1), true
		tr.calls = append(tr.calls, edited)
	}
	document := read(root + "spec/openapi.json")
	found := validate(t, document, tr.calls)
	if found.Document != "" {
		t.Error("the document is not valid OpenAPI:", found.Document)
	}
	var uncalled struct{ Paths map[string]json.RawMessage }
	check(t, json.Unmarshal([]byte(document), &uncalled))
	for i, call := range tr.calls {
		delete(uncalled.Paths, call.Path)
		if faults := found.Calls[i]; (faults.Request != "") != call.badRequest || (faults.Reply != "") != call.badReply {
			t.Errorf("%s %.300s\ngave %.300s\nand the document's faults with them are %q", call.Path, call.Request, call.Reply, faults)
		}
	}
	for path := range uncalled.Paths {
		t.Error("this test does not call", path)
	}
	if validate(t, strings.Replace(document, `"mutualTLS"`, `"spiffe"`, 1), []exchange{}).Document == "" {
		t.Error("the validator accepts a security scheme that OpenAPI does not have")
	}
}
