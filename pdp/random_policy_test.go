package pdp_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	globalRoles   = []string{"nurse", "doctor", "guest"}
	people        = []string{"ann@home", "zoë@home", "bo@away", "di@far"}
	organisations = []string{"home", "away", "a", ""}
	resourceIDs   = []string{"r1", "r2", "a"}
	instants      = []time.Time{time.Date(2026, 3, 1, 9, 0, 0, 0, time.UTC), time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), time.Date(2026, 6, 1, 23, 0, 0, 0, time.UTC)}
)

var randomSchema = []string{
	`role "nurse" {}`, `role "guest" {}`, `role "doctor" { inherits = ["nurse"] }`,
	"subject {\n attributes = {\n unit = optional(string)\n years = optional(number, 1)\n }\n}",
	"subject {\n attributes = {\n tags = optional(list(string))\n labels = optional(map(string))\n }\n}",
	"context {\n attributes = {\n safe = optional(bool)\n visits = optional(list(type.visit), [])\n }\n}",
	`types { visit = object({ unit = string, on = optional(date), open = optional(bool, true) }) }`,
	"hierarchy \"unit\" {\n open = true\n parents = { a = \"B\", r1 = \"r2\" }\n}",
	"resource \"chart\" {\n attributes = { owner = string, size = optional(number), tags = list(string) }\n" +
		" operation \"read\" { level = subject.years > 1 ? 2 : 1 }\n operation \"write\" { level = 0 }\n}",
	"resource \"device\" {\n attributes = { owner = optional(string), size = number, tags = optional(list(string), []) }\n" +
		" operation \"read\" {}\n operation \"write\" { level = 2 }\n}",
}

var randomDirectory = []string{
	`role "lead" { inherits = ["doctor"] }`,
	`resource "scan" { inherits = ["chart"] }`, `hierarchy "unit" { parents = { "é" = ["a", "r1"] } }`,
	"user \"ann@home\" {\n roles = [\"lead\"]\n attributes = { unit = \"a\", years = 2 }\n}",
	`user "zoë@home" { roles = ["guest"] }`,
}

type randomRule struct {
	kind, set, name             string
	local, mandatory, delegable bool
	lines                       []string
	locals                      string
	// tests must all hold.
	tests []func(facts) any
}

func (r randomRule) id() string {
	return map[bool]string{true: "local/", false: "global/"}[r.local] + r.set + "/" + r.name
}

func (r randomRule) match(f facts) any {
	var values []any
	for _, test := range r.tests {
		values = append(values, test(f))
	}
	return kleene(false, values...)
}

func (g *generator) rule(n int, kind string, local bool) randomRule {
	r := randomRule{kind: kind, set: oneOf(g, "one", "two"), name: fmt.Sprint("r", n), local: local}
	add := func(line string, test func(facts) any) {
		r.lines, r.tests = append(r.lines, line), append(r.tests, test)
	}
	selector := func(p float64, attribute, fact string, choices ...string) {
		if !g.chance(p) {
			return
		}
		picked := someOf(g, 2, choices...)
		list, _ := json.Marshal(picked)
		add(attribute+" = "+string(list), func(f facts) any {
			held, isList := f[fact].([]any)
			return slices.ContainsFunc(picked, func(s string) bool { return isList && slices.Contains(held, any(s)) || !isList && f[fact] == s })
		})
	}
	if g.resource = oneOf(g, `"chart"`, `"chart"`, `"device"`, `["device", "chart"]`, ""); g.resource != "" {
		named := g.resource
		add("resource = "+named, func(f facts) any {
			return strings.Contains(named, strings.Replace(f["resource.type"].(string), "scan", "chart", 1))
		})
		selector(0.4, "operations", "operation", "read", "write")
		selector(0.4, "resource_ids", "resource.id", resourceIDs...)
	}
	// Denies are narrower, or they would decide nearly everything.
	narrow := map[bool]float64{true: 0.6, false: 0.25}[kind == "deny"]
	selector(narrow, "subjects", "subject.id", people...)
	selector(narrow, "organisations", "subject.organisation", organisations...)
	selector(narrow, "roles", "subject.roles", append(slices.Clone(globalRoles), map[bool]string{true: "lead", false: "guest"}[local])...)
	if g.chance(0.85) {
		when := g.condition(g.IntN(4))
		if g.chance(0.2) {
			localName := strings.ReplaceAll(r.id(), "/", "_")
			r.locals, when.hcl = fmt.Sprintf("locals {\n %s = %s\n}\n", localName, when.hcl), "local."+localName
		}
		add("when = "+when.hcl, when.value)
	}
	if g.chance(0.3) {
		unless := g.condition(g.IntN(3))
		add("unless = "+unless.hcl, func(f facts) any { return not(unless.value(f)) })
	}
	if bound, starts := instants[1], g.chance(0.5); g.chance(0.15) {
		add(map[bool]string{true: "valid_from", false: "valid_until"}[starts]+` = "`+bound.Format(time.RFC3339)+`"`,
			func(f facts) any { return f["now"].(time.Time).Before(bound) != starts })
	}
	if r.mandatory = kind == "deny" && !local && g.chance(0.3); r.mandatory {
		r.lines = append(r.lines, "mandatory = true")
	} else if r.delegable = kind == "permit" && g.chance(0.7); r.delegable {
		r.lines = append(r.lines, "delegable = true")
	} else if kind == "obligation" {
		r.lines = append(r.lines, `action = "mask"`, `parameters = { of = resource.id }`)
	}
	if kind == "deny" {
		r.lines = append(r.lines, fmt.Sprintf("message = %q", "ask "+r.id()))
	}
	return r
}

func (g *generator) rules() (rules []randomRule) {
	for n := range oneOf(g, 4, 12, 40) {
		rules = append(rules, g.rule(n, oneOf(g, "permit", "permit", "deny", "obligation"), g.chance(0.5)))
	}
	return rules
}

// folder deals the blocks out to files at random.
func (g *generator) folder(rules []randomRule) fstest.MapFS {
	blocks := map[string][]string{"global": slices.Clone(randomSchema), "sites/home": slices.Clone(randomDirectory)}
	blocks["global"] = append(blocks["global"], `policy_set "one" {}`, `policy_set "two" {}`)
	for _, r := range rules {
		layer := map[bool]string{true: "sites/home", false: "global"}[r.local]
		blocks[layer] = append(blocks[layer], r.locals, fmt.Sprintf("policy_set %q {\n %s %q {\n  %s\n }\n}", r.set, r.kind, r.name, strings.Join(r.lines, "\n  ")))
	}
	files := fstest.MapFS{"sites/away/open.hcl": {Data: []byte("policy_set \"one\" {\n permit \"all\" {}\n}")}}
	for _, layer := range []string{"global", "sites/home"} {
		for _, i := range g.Perm(len(blocks[layer])) {
			name := layer + "/" + oneOf(g, "a.hcl", "b.hcl", "deep/c.HCL")
			if files[name] == nil {
				files[name] = &fstest.MapFile{}
			}
			files[name].Data = append(files[name].Data, blocks[layer][i]+"\n"...)
		}
	}
	return files
}

func compileHome(t *testing.T, files fstest.MapFS) *compiler.Policy {
	t.Helper()
	folder, err := dsl.Load(dsl.Source{FS: files})
	if err != nil {
		t.Fatal(err)
	}
	policies, diagnostics := compiler.Compile(folder)
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	return policies["home"]
}

func (g *generator) request() access.Request {
	sometimes := func(attributes access.Attributes, optional ...string) access.Attributes {
		for _, name := range optional {
			if g.chance(0.25) {
				delete(attributes, name)
			} else if g.chance(0.1) {
				attributes[name] = nil
			}
		}
		return attributes
	}
	tags := func() []any {
		list := []any{}
		for range oneOf(g, 0, 1, 2, 3, 20) {
			list = append(list, oneOf(g, words[:4+g.IntN(3)]...))
		}
		return list
	}
	var visits []any
	for range g.IntN(3) {
		visits = append(visits, map[string]any(sometimes(access.Attributes{"unit": oneOf(g, words...), "on": oneOf(g, "2026-03-01", "2008-03-02"), "open": g.chance(0.5)}, "on", "open")))
	}
	resourceType := oneOf(g, "chart", "scan", "device")
	return access.Request{
		Subject: access.Subject{
			ID: oneOf(g, people...), Organisation: oneOf(g, organisations...), Roles: someOf(g, 3, "nurse", "doctor", "guest", "lead", "undeclared"),
			Attributes: sometimes(access.Attributes{
				"unit": oneOf(g, words...), "years": oneOf(g, numbers...), "tags": tags(),
				"labels": map[string]any{oneOf(g, "a", "B"): oneOf(g, words...), oneOf(g, "", "é"): "a"},
			}, "unit", "years", "tags", "labels"),
		},
		Resource: access.Resource{
			Type: resourceType, ID: oneOf(g, resourceIDs...),
			Attributes: sometimes(access.Attributes{"owner": oneOf(g, words...), "size": oneOf(g, numbers...), "tags": tags()},
				map[string][]string{"chart": {"size"}, "scan": {"size"}, "device": {"owner", "tags"}}[resourceType]...),
		},
		Operation: oneOf(g, "read", "write"),
		Context:   sometimes(access.Attributes{"visits": visits, "safe": g.chance(0.5), "justification": oneOf(g, " a ", "B", "  ")}, "safe", "justification"),
		PolicySet: oneOf(g, "", "", "", "one"),
	}
}

func (g *generator) grants() (grants []access.Grant) {
	for _, n := range g.Perm(12) {
		grants = append(grants, access.Grant{
			ID: fmt.Sprintf("g%02d", n), From: oneOf(g, people[:3]...),
			To:         oneOf(g, access.Grantee{Subject: oneOf(g, people...)}, access.Grantee{Role: "nurse"}, access.Grantee{Organisation: "away", Role: "guest"}),
			Resource:   access.ResourceRef{Type: oneOf(g, "chart", "scan", "device"), ID: oneOf(g, resourceIDs...)},
			Operations: someOf(g, 2, "read", "write"), ValidFrom: oneOf(g, time.Time{}, instants[1]), ValidUntil: oneOf(g, instants[2], instants[2].Add(1)),
			Justification: "cover",
		})
	}
	return grants
}
