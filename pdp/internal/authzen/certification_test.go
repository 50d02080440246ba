package authzen_test

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

// These tests ask what the working group's certification scenario does, of the
// example policy, and want whole replies where it wants only their shape.

var (
	surroundings = context(`"time":"2031-02-03T04:05+01:00"`, `"ip":"192.0.2.7"`)
	bobAsAdmin   = user("bob", `"role":"admin"`)
	active       = resource("record", "record-1", `"status":"active"`)
)

func TestCertificationBasic(t *testing.T) {
	c := serve(t, records())
	for range 3 {
		c.ask(single, alice, read, record).is(yes)
		c.ask(single, alice, write, record).is(yes)
		c.ask(single, bob, read, record).is(yes)
		c.ask(single, bob, write, record).is(no)
	}
	c.ask(single, alice, read, record, surroundings).is(yes)
	c.ask(single, alice, read, record, `"later":{"version":[2]}`, `"note":"x"`).is(yes)

	c.ask(single, alice, write, archived).is(no)
	c.ask(single, bobAsAdmin, write, archived).is(yes)
	c.ask(single, user("visitor", `"role":"admin"`), write, archived).is(yes)
	c.ask(single, alice, action("delete", `"soft":true`), record).is(yes)
	c.ask(single, alice, action("delete", `"soft":false`), record).is(no)
	c.ask(single, user("alice", `"role":"manager"`, `"floor":"third"`), action("read", `"verb":"GET"`),
		resource("record", "record-1", `"status":"active"`, `"keeper":"bob"`)).is(yes)
}

func TestCertificationErrors(t *testing.T) {
	c := serve(t, records())
	for message, members := range map[string][]string{
		"subject is missing":           {read, record},
		"action is missing":            {alice, record},
		"resource is missing":          {alice, read},
		"subject.type is missing":      {`"subject":{"id":"alice"}`, read, record},
		"subject.id is missing":        {anyone, read, record},
		"action.name is missing":       {alice, `"action":{}`, record},
		"resource.type is missing":     {alice, read, `"resource":{"id":"record-1"}`},
		"resource.id is missing":       {alice, read, `"resource":{"type":"record"}`},
		"subject must be an object":    {`"subject":"alice"`, read, record},
		"action.name must be a string": {alice, `"action":{"name":7}`, record},
	} {
		c.ask(single, members...).fails(400, message)
		c.ask(batch, members...).fails(400, message)
	}
	for _, path := range []string{single, batch, subjectSearch, actionSearch} {
		c.post(path, object(alice, read, record), "Content-Type", "text/plain").fails(400, "must be application/json")
		c.post(path, `{"subject" 1}`).fails(400, "malformed JSON at byte 11")
		c.post(path, "").fails(400, "the body is empty")
	}
}

func TestCertificationBatch(t *testing.T) {
	c := serve(t, records())
	other := resource("record", "record-2")
	yesThenNo := object(items(yes, no))
	c.ask(batch, alice, read, items(object(record), object(other))).is(object(items(yes, yes)))
	c.ask(batch, bob, record, items(object(read), object(write))).is(yesThenNo)
	c.ask(batch, items(object(alice, read, record), object(bob, write, record))).is(yesThenNo)
	c.ask(batch, alice, read, surroundings, items(object(record), object(other, context(`"from":"item"`)))).is(object(items(yes, yes)))

	c.ask(batch, alice, write, items(object(active), object(archived))).is(yesThenNo)
	c.ask(batch, write, archived, items(object(alice), object(bobAsAdmin))).is(object(items(no, yes)))
	c.ask(batch, alice, write, active, items(object(), object(archived))).is(yesThenNo)

	c.ask(batch, alice, read, semantic("execute_all"), items(object(record), object())).
		is(object(items(yes, invalid("evaluations[1].resource is missing"))))
	c.ask(batch, alice, read, record).is(yes)
	c.ask(batch, alice, read, record, items()).is(yes)
}

func TestCertificationSearch(t *testing.T) {
	c := serve(t, records())
	c.ask(subjectSearch, anyone, read, record).is(object(users("alice", "bob")))
	c.ask(subjectSearch, anyone, read, record, surroundings).is(object(users("alice", "bob")))
	c.ask(subjectSearch, alice, read, record).is(object(users("alice", "bob")))
	c.ask(subjectSearch, anyone, write, archived).is(object(users("bob")))

	c.ask(actionSearch, alice, record).is(object(actions("read", "write")))
	c.ask(actionSearch, alice, record, surroundings).is(object(actions("read", "write")))
	c.ask(actionSearch, bobAsAdmin, archived).is(object(actions("read", "write")))

	token := c.ask(subjectSearch, anyone, read, record, page(`"limit":1`)).page().token()
	c.ask(subjectSearch, anyone, read, record, page(token)).is(object(page(`"next_token":""`, `"count":1`), users("bob")))

	c.ask(actionSearch, user("stranger"), record).is(object(actions()))
	c.ask(actionSearch, alice, resource("teapot", "t")).is(object(actions()))
	c.ask(actionSearch, `"subject":{"type":"teapot","id":"alice"}`, record).is(object(actions()))
	c.ask(subjectSearch, `"subject":{"type":"teapot"}`, read, record).is(object(users()))
	if found := c.ask(subjectSearch, anyone, read, resource("teapot", "t")).page(); found.Results == nil || len(found.Results) > 0 {
		t.Errorf("got %+v for an unknown type of resource", found)
	}

	c.ask(subjectSearch, anyone, record).fails(400, "action is missing")
	c.ask(subjectSearch, anyone, read, `"resource":{"type":"record"}`).fails(400, "resource.id is missing")
	c.ask(actionSearch, alice).fails(400, "resource is missing")
	c.ask(actionSearch, anyone, record).fails(400, "subject.id is missing")
}

func TestCertificationDiscovery(t *testing.T) {
	c := serve(t, records())
	for _, c.url = range []string{c.url, strings.Replace(c.url, "127.0.0.1", "localhost", 1)} {
		c.send(http.MethodGet, metadata, "").is(strings.ReplaceAll(`{
			"policy_decision_point":       "BASE",
			"access_evaluation_endpoint":  "BASE/access/v1/evaluation",
			"access_evaluations_endpoint": "BASE/access/v1/evaluations",
			"search_subject_endpoint":     "BASE/access/v1/search/subject",
			"search_action_endpoint":      "BASE/access/v1/search/action"}`, "BASE", c.url))
	}
}

// TestTodoInterop runs the working group's cases, which are not Ward's to ship.
func TestTodoInterop(t *testing.T) {
	const dir = "../../../../shared/outside/authzen"
	data, err := os.ReadFile(filepath.Join(dir, "todo.json"))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the interop cases are not in ../shared/outside/authzen, beside the repository")
	}
	var cases struct {
		Evaluation, Evaluations []struct{ Request, Expected json.RawMessage }
	}
	if err := errors.Join(err, json.Unmarshal(data, &cases)); err != nil || len(cases.Evaluation) == 0 || len(cases.Evaluations) == 0 {
		t.Fatal("cannot read the cases:", err)
	}
	c := serve(t, testkit.Must(pdp.Load(filepath.Join(dir, "policy"), "")))
	for _, each := range cases.Evaluation {
		c.post(single, string(each.Request)).is(object(`"decision":` + string(each.Expected)))
	}
	for _, each := range cases.Evaluations {
		c.post(batch, string(each.Request)).is(object(`"evaluations":` + string(each.Expected)))
	}
	t.Logf("%d evaluations and %d batches", len(cases.Evaluation), len(cases.Evaluations))
}
