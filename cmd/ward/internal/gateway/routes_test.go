package gateway

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

const richPolicy = `
context {
  attributes = { ip = optional(string), urgent = optional(bool), purpose = optional(enum("treatment", "research")) }
}
resource "page" {
  operation "read" {}
}
resource "scan" {
  attributes = { number = number, patient = object({ id = string, born = optional(date) }), tags = optional(list(string)), facts = optional(map(number)) }
  operation "read" {}
  operation "print" {}
}
resource "note" {
  inherits   = ["page"]
  attributes = { withdrawn = optional(bool, false) }
}
policy_set "all" {
  permit "all" {}
  obligation "mark" {
    resource   = "scan"
    operations = ["print"]
    action     = "watermark"
  }
}`

func page(label, id string, more ...string) string {
	return fmt.Sprintf("route %q {\nresource = \"page\"\noperation = \"read\"\nid = %s\n%s\n}\n", label, id, strings.Join(more, "\n"))
}

func scan(operation, attributes string, more ...string) string {
	return fmt.Sprintf("route \"GET /scans/{n}/{who}\" {\nresource = \"scan\"\noperation = %q\nid = \"${path.who}/${path.n}\"\nattributes = %s\n%s\n}\n",
		operation, attributes, strings.Join(more, "\n"))
}

const scanAttributes = `{ number = path.n, patient = { id = path.who } }`

// accessOf returns what a request is taken for, as "ID ATTRIBUTES CONTEXT", or why it is refused.
func accessOf(t *table, line string, headers ...string) string {
	asked, err := readOriginal("nginx", forwarded(line, headers...))
	if err != nil {
		return err.Error()
	}
	r, err := t.routes.find(asked.method, asked.path)
	if err != nil {
		return err.Error()
	}
	in, err := r.inputsOf(asked)
	if err != nil || r.public {
		return fmt.Sprint(err)
	}
	request, err := t.describe(r, in)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("=%s %s %s", request.Resource.ID, testkit.Must(json.Marshal(request.Resource.Attributes)), testkit.Must(json.Marshal(request.Context)))
}

func TestWhatARequestIsTakenFor(t *testing.T) {
	routes := page("GET /", `"home"`) + page("GET /people/{id}", "path.id") + page("GET /people/me", `"own"`) + page("GET /people/me.png", `"picture"`) +
		page("PUT, PATCH /people/{id}/?", "path.id") + page("GET /folder/", `"folder"`) + page("GET /café", `"café"`) +
		page("GET /files/{rest...}", "path.rest") + page("GET /files/staff/{rest...}", `"staff"`) +
		page("GET /reports/{id}", "path.id", `where = { id = "(?P<id>[0-9]+)\\.(pdf|csv)" }`) +
		page("GET /view.php", "query.case_id") +
		page("GET /why", `"why"`, `context = { ip = client.ip, urgent = query.urgent, justification = header["X-Why"] }`) +
		scan("read", `{ number = path.n, patient = { id = path.who, born = "2001-02-03" }, tags = ["a", path.who], facts = { "a b" = -1.5 } }`)
	table, problems := newTable(testkit.Must(parse("routes.hcl", []byte(routes))), declarationsOf(t, richPolicy))
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	for request, want := range map[string]string{
		"GET /":                           "=home ",
		"GET /?_method=GET&method=x&q=%":  "=home ",
		"HEAD /people/7":                  "=7 ",
		"PATCH /people/7/":                "=7 ",
		"PUT /people/7?id=7":              "=7 ",
		"GET /people/me":                  "=own ",
		"GET /people/me.png":              "=picture ",
		"GET /people/me@example.org":      "=me@example.org ",
		"GET /people/a+b%2Bc%7E":          "=a+b+c~ ",
		"GET /people/M%C2%AA%20Jos%C3%A9": "=Mª José ",
		"GET /people/Łukasz":              "=Łukasz ",
		"GET /people/山田\u3000太郎":          "=山田\u3000太郎 ",
		"GET /people/علی\u200cرضا":        "=علی\u200cرضا ",
		"GET /caf%c3%a9":                  "=café ",
		"GET /folder/":                    "=folder ",
		"GET /files/.well-known/a/":       "=.well-known/a ",
		"GET /files/staff/a":              "=staff ",
		"GET /reports/12.pdf":             "=12 ",
		"GET /view.php?case_id=a/b+c&x;y": "=a/b c ",
		"GET /scans/7/p1":                 `=p1/7 {"facts":{"a b":-1.5},"number":7,"patient":{"born":"2001-02-03","id":"p1"},"tags":["a","p1"]} {}`,
		"GET /why":                        "=why {} {}",
		"GET /why?urgent=true|X-Why: ça va|X-Forwarded-For: 192.0.2.1, ::ffff:192.0.2.7": `{"ip":"192.0.2.7","justification":"ça va","urgent":true}`,
		"GET /people/7|X-Original-URL: /people/7":                                        "=7 ",

		"POST /people/7":                       "no route",
		"get /people/7":                        "no route",
		"GET /people/7/":                       "last slash",
		"GET /folder":                          "last slash",
		"GET /files":                           "last slash",
		"GET /files/staff":                     "last slash",
		"GET /files/STAFF/a":                   "only in its spelling",
		"GET /files/%C5%BFtaff/a":              "stands for an ASCII one",
		"GET /f%C4%B1les/a":                    "only in its spelling",
		"GET /people/Me":                       "only in its spelling",
		"GET /people/me.JSON":                  "only in a suffix",
		"GET /people/%6de":                     "escapes a letter",
		"GET /people/Jose%CC%81":               "NFC",
		"GET /people/%E9":                      "not UTF-8",
		"GET /people/7?ID=8":                   "take the place of the wildcard id",
		"GET http://a/people/7":                `does not start with "/"`,
		"GET /files/":                          "lacks path.rest",
		"GET /reports/12.pdf%0a":               "control character",
		"GET /reports/x12.pdf":                 "does not have the form",
		"GET /view.php":                        "lacks query.case_id",
		"GET /view.php?case_id=":               "lacks query.case_id",
		"GET /view.php?case_id=a/../b":         "ends in a dot",
		"GET /view.php?case_id=%2531":          "escaped twice",
		"GET /view.php?case_id=1#2":            "fragment",
		"GET /view.php?case_id=%zz":            "badly escaped",
		"GET /view.php?case_id=1;x":            "next to",
		"GET /view.php?x=1;case_id=1":          "next to",
		"GET /view.php?CASE_ID=1":              "spelt otherwise",
		"GET /view.php?case_id=1&case_id":      "repeated",
		"GET /view.php?case_id=1&case.id=2":    "repeated",
		"GET /view.php?case_id=1&case[id=2":    "repeated",
		"GET /view.php?case_id=1&case_id[]=2":  "repeated",
		"GET /view.php?case_id=1&+case_id=2":   "repeated",
		"GET /view.php?case_id=1&case_id%00=2": "NUL",
		"GET /view.php?" + strings.Repeat("x&", 1000) + "case_id=1": "over the limit",
		"GET /scans/07/p1":               "plainest spelling",
		"GET /scans/1e1/p1":              "plainest spelling",
		"GET /scans/NaN/p1":              "plainest spelling",
		"GET /scans/9007199254740993/p1": "plainest spelling",
		"GET /why?urgent=1":              "plainest spelling",
		"GET /why|X-Why: a|X-Why: b":     "repeated",
		"GET /why|X_Why: a":              "spelt otherwise",
		"GET /why|X-Why: \xe9":           "not UTF-8",
	} {
		parts := strings.Split(request, "|")
		if got := accessOf(table, parts[0], parts[1:]...); !strings.Contains(got, want) {
			t.Errorf("%.80q: got %s, want %s", request, got, want)
		}
	}
}

func findings(routes string, policy *declared.Policy) diag.List {
	parsed, err := parse("routes.hcl", []byte(routes))
	if problems, failed := errors.AsType[diag.List](err); failed {
		return problems
	}
	return parsed.Check(policy)
}

var faultyRoutes = map[string]string{
	"# nothing":                                           "error at : there are no routes",
	`listen = "x"`:                                        `error at listen: "listen" is outside any route`,
	`route "GET" "/a" {}`:                                 "not a route with one label",
	page("/a", `"a"`):                                     "one or more methods",
	page("get /a", `"a"`):                                 `"get" is not a method`,
	page("HEAD /a", `"a"`):                                "HEAD takes the route of GET",
	page("GET /a/*", `"a"`):                               "is no wildcard",
	page("GET /a/:id", `"a"`):                             "is no wildcard",
	page("GET /{id}.json", `"a"`):                         "is no wildcard",
	page("GET /{a}/{a}", `"a"`):                           "two wildcards",
	page("GET /{a...}/b", `"a"`):                          "nothing may follow",
	page("GET /{a...}/", `"a"`):                           "nothing may follow",
	page("GET /a/../b", `"a"`):                            "no request could take this route",
	page("GET /a?b=c", `"a"`):                             "no request could take this route",
	page("GET /{a}", `"a"`) + page("GET /{b}", `"a"`):     `error at "GET /{b}": a request could take this route or "GET /{a}" on line 1`,
	page("GET /a", `"a"`) + page("PUT GET /A/", `"a"`):    "neither is the narrower",
	page("GET /a/{b}", `"a"`) + page("GET /{a}/b", `"a"`): "neither is the narrower",
	`route "GET /{a...}" { public = true }` + "\n" + page("GET /b", `"b"`): `warning at "GET /{a...}": this public route surrounds "GET /b"`,
	`route "GET /a" { public = "true" }`:                                   "true or false",
	"route \"GET /a\" {\nresource = \"page\"\nid = \"a\"\n}":               "the route has no operation",
	"route \"GET /a\" {\npublic = true\nid = \"a\"\n}":                     "error at id: a public route asks for no decision",
	page("GET /a", `"a"`, "contxt = {}"):                                   `error at contxt: a route has no setting "contxt"; did you mean "context"?`,
	page("GET /a", `"a"`, "context {}"):                                    "a route has no blocks",
	page("GET /a", `"a"`, "subject = header.X-User"):                       "only from the request's token",
	page("GET /{name}", "path.nme"):                                        `error at path.nme: the route has no wildcard "nme"; did you mean "name"?`,
	page("GET /a", "qery.id"):                                              `did you mean "query"?`,
	page("GET /a", "query"):                                                "write query.NAME",
	page("GET /a", "header.X-Id"):                                          "only the path and the query",
	page("GET /a", "lower(query.id)"):                                      "computes nothing",
	page("GET /a", `"x${1}"`):                                              "can be filled into a string",
	page("GET /a", "1e5000000"):                                            "error at 1e5000000",
	page("GET /a", "7"):                                                    "resource.id must be a string",
	page("GET /a", `""`):                                                   "resource.id is empty",
	page("GET /a", `"a"`, "context = { ip = header.cookie }"):              "credentials",
	page("GET /a", `"a"`, "context = { ip = header.X_Real }"):              "proxies drop others",
	page("GET /a", `"a"`, "context = { ip = client.name }"):                "client.ip",
	page("GET /a", `"a"`, `context = { ip = "a", "ip" = "b" }`):            "given twice",
	page("GET /a", `"a"`, `context = query.c`):                             "context is of type object, and this is text",
	page("GET /a", `"a"`, `context = { purpse = query.p }`):                `error at purpse: context has no attribute "purpse"; did you mean "purpose"?`,
	page("GET /a", `"a"`, `context = { purpose = "reserch" }`):             `did you mean "research"?`,
	page("GET /a", `"a"`, `context = { urgent = "a${query.u}" }`):          "context.urgent is of type bool, and this is text",
	page("GET /a", `"a"`, `policy_set = "al"`):                             `no policy set "al"`,
	page("GET /{name}", `"a"`, `where = { nme = "a" }`):                    `did you mean "name"?`,
	page("GET /{name}", `"a"`, `where = { name = "a)|(b" }`):               "error parsing regexp",
	strings.Replace(page("GET /a", `"a"`), "page", "pages", 1):             `error at "pages": the policy has no resource type "pages"; did you mean "page"?`,
	strings.Replace(page("GET /a", `"a"`), "page", "note", 1):              `warning at "GET /a": the route does not give resource.withdrawn`,
	scan("reed", scanAttributes):                                           `"scan" has no operation "reed"; did you mean "read"?`,
	scan("read", `{ number = 1 }`):                                         "resource.patient is required",
	scan("read", `{ number = 1, patient = {} }`):                           "resource.patient.id is required",
	scan("read", `{ number = "1", patient = { id = "a" } }`):               `error at "1": resource.number must be a number`,
	scan("read", `{ number = 1, patient = { id = "a", born = "May" } }`):   "resource.patient.born must be a date",
	scan("read", `{ number = 1, patient = { id = "a" }, tags = path.n }`):  "resource.tags is of type list",
	scan("read", `{ number = 1, patient = { id = "a" }, tags = [true] }`):  "an item of resource.tags must be a string",
	scan("print", scanAttributes):                                          `notice at "GET /scans/{n}/{who}": a request is denied here if the policy obliges to "watermark"`,
	scan("print", scanAttributes, `backend_meets = ["watermrk"]`):          `error at "watermrk": no obligation on this operation has the action "watermrk"; did you mean "watermark"?`,
	scan("read", scanAttributes, `backend_meets = ["watermark"]`):          `warning at "watermark": no obligation on this operation`,
	scan("print", scanAttributes, `backend_meets = "watermark"`):           "must be a list",
}

func TestEachFaultInTheRoutesIsNamedInItsPlace(t *testing.T) {
	policy := declarationsOf(t, richPolicy)
	for routes, want := range faultyRoutes {
		problems := findings(routes, policy)
		if len(problems) == 0 {
			t.Errorf("%s\nhas no finding, want %s", routes, want)
			continue
		}
		first, kind := problems[0], "error"
		if first.Warning {
			kind = map[bool]string{true: "notice", false: "warning"}[first.Notice]
		}
		if got := fmt.Sprintf("%s at %s: %s; %s", kind, first.Span.Text(), first.Message, first.Hint); !strings.Contains(got, want) {
			t.Errorf("%s\ngot  %s\nwant %s", routes, got, want)
		}
	}
}

// FuzzRoutes wants a file that passes its check to describe any request without a panic.
func FuzzRoutes(f *testing.F) {
	for routes := range faultyRoutes {
		f.Add(routes, "GET /a")
	}
	f.Add(scan("read", scanAttributes, "context = { urgent = query.u }"), "GET /scans/1/a.b?u=true")
	policy := declarationsOf(f, richPolicy)
	f.Fuzz(func(t *testing.T, file, line string) {
		routes, err := parse("routes.hcl", []byte(file))
		if err != nil {
			return
		}
		table, problems := newTable(routes, policy)
		if got := accessOf(table, line); !problems.HasErrors() && strings.Contains(got, "the route does not fit") {
			t.Errorf("a route with no error is unavailable: %s", got)
		}
	})
}
