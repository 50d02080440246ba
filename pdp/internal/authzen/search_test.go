package authzen_test

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

type searchPage struct {
	Page struct {
		NextToken string `json:"next_token"`
		Count     int
	}
	Results []struct{ ID, Name string }
}

func (r reply) page() (p searchPage) {
	r.t.Helper()
	r.decode(&p)
	return p
}

func (p searchPage) token() string { return `"token":"` + p.Page.NextToken + `"` }

func (p searchPage) names() (names []string) {
	for _, result := range p.Results {
		names = append(names, result.ID+result.Name)
	}
	return names
}

// walk follows a search to its end. The paging options may be empty.
func (c *client) walk(path string, options []string, members ...string) (found []string, pages int) {
	c.t.Helper()
	for paging := options; pages < 100; {
		p := c.ask(path, append(members, page(paging...))...).page()
		if p.Page.Count != len(p.Results) {
			c.t.Errorf("a count of %d for %d results", p.Page.Count, len(p.Results))
		}
		if found, pages = append(found, p.names()...), pages+1; p.Page.NextToken == "" {
			return found, pages
		}
		paging = append([]string{p.token()}, options...)
	}
	c.t.Fatal("the search does not end")
	return nil, 0
}

func TestASearchListsJustWhatEvaluatesToTrue(t *testing.T) {
	c := serve(t, clinic(), access.Grant{
		ID: "g1", From: "ned", To: access.Grantee{Subject: "zoe"}, Resource: access.ResourceRef{Type: "chart", ID: "c1"},
		Operations: []string{"write"}, ValidUntil: time.Now().Add(time.Hour), Justification: "night cover",
	})
	c.ask(subjectSearch, anyone, read, chart).is(object(users("ned", "nia")))
	c.ask(subjectSearch, anyone, read, chart, capable).is(object(users("ned", "nia", "sam")))
	c.ask(subjectSearch, anyone, write, chart).is(object(users("ned", "nia", "zoe")))

	for _, setting := range []string{context(), capable, context(supports("mask")), context(marketing)} {
		for _, properties := range []string{`"roles":["nurse"]`, `"suspended":true`} {
			for _, name := range []string{"print", "read", "write"} {
				listed := c.ask(subjectSearch, user("", properties), action(name), chart, setting).page().names()
				for _, id := range []string{"ned", "nia", "sam", "zoe"} {
					var evaluated struct{ Decision bool }
					c.ask(single, user(id, properties), action(name), chart, setting).decode(&evaluated)
					may := c.ask(actionSearch, user(id, properties), chart, setting).page().names()
					if slices.Contains(listed, id) != evaluated.Decision || slices.Contains(may, name) != evaluated.Decision {
						t.Errorf("%s, %s, %s, %s is %v, but the searches found %q and %q", id, properties, name, setting, evaluated.Decision, listed, may)
					}
				}
			}
		}
	}
}

func TestWhatASearchLeavesOpen(t *testing.T) {
	c := serve(t, clinic())
	c.ask(subjectSearch, `"subject":{"type":"user","id":7}`, read, chart).is(object(users("ned", "nia")))
	c.ask(subjectSearch, anyone, action("read", marketing), chart).is(object(users()))
	c.ask(actionSearch, ned, action("print", marketing), chart).is(object(actions("read", "write")))

	leeds := user("ned", `"organisation":"leeds"`)
	c.ask(actionSearch, leeds, chart).is(object(actions("print")))
	c.ask(subjectSearch, leeds, action("print"), chart).is(object(users()))
	c.ask(subjectSearch, user("", `"organisation":"local"`), read, chart).is(object(users("ned", "nia")))
}

func TestAnInvalidSearchSaysWhy(t *testing.T) {
	c := serve(t, clinic())
	why := context(`"error":{"status":400,"message":"resource.ward is required but absent"}`)
	c.ask(subjectSearch, anyone, read, resource("chart", "c1")).is(object(why, users()))
	c.ask(actionSearch, ned, resource("chart", "c1")).is(object(why, actions()))

	// One user who lacks a required attribute is no fault of the search.
	c = serve(t, compile(`
		subject { attributes = { grade = number } }
		resource "chart" {
		  operation "read" {}
		}
		policy_set "all" {
		  permit "all" {}
		}
		user "a" {}
		user "b" { attributes = { grade = 1 } }
		user "c" {}`))
	c.ask(subjectSearch, anyone, read, chart).is(object(users("b")))
}

// directory has numbered users, of whom those that every divides may read.
func directory(size, every int) (policy *pdp.Policy, readers []string) {
	source := new(strings.Builder)
	source.WriteString("role \"reader\" {}\nresource \"chart\" {\n operation \"read\" {}\n}\npolicy_set \"s\" {\n permit \"p\" { roles = [\"reader\"] }\n}\n")
	for i := range size {
		id, roles := fmt.Sprintf("u%04d", i), ""
		if i%every == 0 {
			readers, roles = append(readers, id), `roles = ["reader"]`
		}
		fmt.Fprintf(source, "user %q { %s }\n", id, roles)
	}
	return compile(source.String()), readers
}

func TestPages(t *testing.T) {
	for _, each := range []struct {
		name        string
		size, every int
		options     []string
		setting     string
		pages       int
	}{
		{"no empty last page", 30, 5, []string{`"limit":3`}, context(), 2},
		{"a short last page", 30, 5, []string{`"limit":4`}, context(), 2},
		{"one at a time", 30, 5, []string{`"limit":1`}, context(), 6},
		{"a full page", 1000, 1, nil, context(), 1},
		{"the default limit", 1001, 1, nil, context(), 2},
		{"a limit over the default", 1001, 1, []string{`"limit":1e30`}, context(), 2},
		{"a large request tries few", 30, 20, nil, padding(1000 << 10), 4},
	} {
		t.Run(each.name, func(t *testing.T) {
			policy, readers := directory(each.size, each.every)
			found, pages := serve(t, policy).walk(subjectSearch, each.options, anyone, read, chart, each.setting)
			if !slices.Equal(found, readers) || pages != each.pages {
				t.Errorf("found %d users in %d pages, want %d in order in %d", len(found), pages, len(readers), each.pages)
			}
		})
	}
	found, pages := serve(t, clinic()).walk(actionSearch, []string{`"limit":1`}, ned, chart)
	if !slices.Equal(found, []string{"read", "write"}) || pages != 2 {
		t.Errorf("found the actions %q in %d pages", found, pages)
	}
}

func TestACutResultHasAPageUnasked(t *testing.T) {
	policy, _ := directory(1001, 1)
	if p := serve(t, policy).ask(subjectSearch, anyone, read, chart).page(); len(p.Results) != 1000 || p.Page.NextToken == "" {
		t.Errorf("got %d results and the page %+v", len(p.Results), p.Page)
	}
}

func TestATokenWorksOnAnotherServerWithANewerPolicy(t *testing.T) {
	older, _ := directory(10, 1)
	newer, _ := directory(10, 3)
	first := serve(t, older).ask(subjectSearch, anyone, read, chart, context(`"a":1`, `"b":2`), page(`"limit":2`)).page()
	second := serve(t, newer).ask(subjectSearch, page(first.token()), context(`"b":2`, `"a":1.0`), chart, read, user("ignored")).page()
	if got := append(first.names(), second.names()...); !slices.Equal(got, []string{"u0000", "u0001", "u0003", "u0006"}) {
		t.Errorf("got %q", got)
	}
}

func TestWrongPagesAreRefused(t *testing.T) {
	c := serve(t, clinic())
	token := c.ask(subjectSearch, anyone, read, chart, page(`"limit":1`)).page().token()
	for _, members := range [][]string{
		{anyone, write, chart, page(token)},
		{anyone, read, resource("chart", "c1", `"ward":"south"`), page(token)},
		{user("", `"suspended":false`), read, chart, page(token)},
		{anyone, read, chart, capable, page(token)},
		{anyone, read, chart, page(token, `"properties":{"sort":"id"}`)},
	} {
		c.ask(subjectSearch, members...).fails(400, "page.token belongs to another search")
	}
	c.ask(actionSearch, ned, chart, page(token)).fails(400, "page.token belongs to another search")

	none := c.ask(subjectSearch, anyone, read, chart, page(`"limit":0`)).page()
	if len(none.Results) > 0 {
		t.Errorf("a limit of 0 gave %q", none.names())
	}
	unbounded := base64.RawURLEncoding.EncodeToString([]byte(`{"s":"AAAA","l":-1}`))
	for paging, message := range map[string]string{
		page(token, `"limit":2`):            "page.limit differs",
		page(none.token()):                  "page.limit of 0",
		page(`"token":"?"`):                 "not the next_token",
		page(`"token":"` + unbounded + `"`): "not the next_token",
		page(`"token":1`):                   "page.token must be a string",
		page(`"limit":-1`):                  "page.limit must be a whole number",
		page(`"limit":1.5`):                 "page.limit must be a whole number",
		page(`"limit":"1"`):                 "page.limit must be a whole number",
		page(`"properties":1`):              "page.properties must be an object",
		`"page":1`:                          "page must be an object",
	} {
		c.ask(subjectSearch, anyone, read, chart, paging).fails(400, message)
	}
}
