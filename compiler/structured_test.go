package compiler_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func obliging(parameters string, more ...string) string {
	return rule("obligation", "parameters = "+parameters+"\naction = \"a\"\n"+strings.Join(more, "\n"))
}

func TestMistakesWithStructuredData(t *testing.T) {
	const chart = "resource \"chart\" {\nattributes = { age = string }\nabout = resource.age\noperation \"read\" {}\n}\n"
	for _, c := range []struct{ source, at, says string }{
		{when(`subject.boss.gardian.id == "a"`), "subject.boss.gardian", `did you mean "guardian"?`},
		{when(`cel("subject.boss.aeg > 1")`), "subject.boss.aeg", `did you mean "age"?`},
		{when(`subject.boss.guardian.kind == "parnet"`), `"parnet"`, `did you mean "parent"?`},
		{when(`subject.boss[subject.name] == 1`), "subject.boss[subject.name]", "constant name"},
		{when(`subject.boss == subject.team[0]`), "subject.boss == subject.team[0]", "not compared whole"},
		{when(`contains(subject.team, subject.boss)`), "contains(subject.team, subject.boss)", "not compared whole"},
		{when(`cel("subject.boss in subject.team")`), "in", "not compared whole"},
		{when(`length(subject.boss) > 1`), "length(subject.boss)", "not an object"},
		{when(`subject.born < "2020-01-01"`), `subject.born < "2020-01-01"`, `write date("2020-01-01")`},
		{when(`subject.born < now`), `subject.born < now`, `date(t, "Zone")`},
		{when(`subject.born < date("2026-02-29")`), `"2026-02-29"`, "is not a date"},
		{when(`subject.born < date(subject.name)`), `date(subject.name)`, "must be a constant"},
		{when(`subject.born < date(now, "London")`), `"London"`, "IANA"},
		{when(`startswith(subject.born, "2")`), `subject.born`, "must be a string, not a date"},
		{when(`subject.wait > duration("200000d")`), `"200000d"`, "292 years"},
		{when(`within(hierarchy.units, subject.name, "ccu")`), "hierarchy.units", `did you mean "unit"?`},
		{when(`within(hierarchy.unit, "icu", subject.name)`), `"icu"`, `is not a member of hierarchy "unit"`},
		{when(`within(hierarchy.unit, subject.name, concat(["ccu"], subject.tags, ["morg"]))`), `"morg"`, `not a member`},
		{when(`cel("within(hierarchy.unit, subject.name, 'x')")`), `'x'`, `not a member`},
		{when(`within(hierarchy.unit, subject.name, 1)`), `within(hierarchy.unit, subject.name, 1)`, "a string or a list of strings"},
		{when(`hierarchy.unit == hierarchy.unit`), `hierarchy.unit == hierarchy.unit`, "cannot compare"},
		{when(`lookup(subject.labels, "k", 1) == 1`), `lookup(subject.labels, "k", 1)`, "like the map's values"},
		{when(`lookup(subject.by_post, "k", { age = 1 }).active`), `{ age = 1 }`, "the default.id is required"},
		{when(`concat(subject.tags, [1]) == []`), `concat(subject.tags, [1])`, "lists of one type"},

		{"types {\na = list(type.b)\nb = object({ x = optional(type.a) })\n}", "type.a", "a → b → a"},
		{`context { attributes = { x = person } }`, "person", "did you mean type.person?"},
		{`context { attributes = { x = type.persn } }`, "type.persn", `did you mean "person"?`},
		{`context { attributes = { x = object({ d = optional(date, "soon") }) } }`, `"soon"`, "must be a date"},
		{`types { person = string }`, "person", "already declared"},
		{`hierarchy "h" { parents = { a = "a" } }`, "a", "cycle: a → a"},
		{`hierarchy "h" { parents = { a = 1 } }`, "1", "list of strings"},
		{`hierarchy "h" { parents = { a = within(hierarchy.h, "a", "b") ? "b" : "c" } }`, "hierarchy.h", "cycle"},
		{`resource "a" { inherits = ["a"] }`, `"a"`, "cycle"},
		{`resource "a" { inherits = ["cse"] }`, `"cse"`, `did you mean "case"?`},
		{"resource \"a\" {\ninherits = [\"case\"]\nattributes = { age = number }\n}", "age", "already declared"},
		{"resource \"a\" {\ninherits = [\"case\"]\noperation \"read\" {}\n}", `operation "read"`, "already declared"},
		{chart + "resource \"a\" {\ninherits = [\"chart\"]\nabout = resource.id\n}", "about", "already declared"},
		{"resource \"b\" { attributes = { age = number } }\n" + `resource "a" { inherits = ["b", "case"] }`, `"case"`, "resource.age is inherited twice"},
		{`resource "a" { about = subject.id }`, "subject.id", "cannot read subject.id"},
		{chart + rule("deny", `resource = ["case", "chart"]`+"\nwhen = resource.age == 1"), "resource.age", "that all of them have, with one type"},
		{rule("deny", `resource = ["case", "service"]`+"\noperations = [\"invoke\", \"sign\"]"), `"sign"`, "has no operation"},
		{rule("deny", `resource = []`), "[]", "is empty"},
		{rule("permit", `message = "no"`), "message", "only a deny has a message"},
		{rule("deny", `message = subject.id`), "subject.id", "must be a constant"},

		{obliging(`{ to = subject.name }`), "subject.name", "subject.name may be absent"},
		{obliging(`{ to = subject.boss != null ? subject.boss.age : 0 }`), "subject.boss.age", "may be absent"},
		{obliging(`{ to = subject.name }`, `when = subject.name != null || subject.yes == null`), "subject.name", "may be absent"},
		{obliging(`{ n = level }`), "level", "may be absent"},
		{obliging(`{ n = local.limits[subject.id] }`), "local.limits[subject.id]", "lookup("},
		{obliging(`{ n = 1 / length(subject.id) }`), "1 / length(subject.id)", "no finite result"},
		{obliging(`{ n = hour(now, subject.id) }`), "hour(now, subject.id)", "cannot be unknown"},
		{obliging(`{ n = within(hierarchy.unit, subject.id, "ccu") }`), `within(hierarchy.unit, subject.id, "ccu")`, "cannot be unknown"},
		{obliging(`{ for r in subject.roles : "k" => r }`), `{ for r in subject.roles : "k" => r }`, "cannot be unknown"},

		{`settings { unlisted_people = "refused" }`, `"refused"`, `did you mean "refuse"?`},
		{`settings { unlogged = ["resource.aeg"] }`, `"resource.aeg"`, `did you mean "resource.age"?`},
		{`settings { unlogged = ["subject.id"] }`, `"subject.id"`, "no declared attribute"},
	} {
		_, diagnostics := compile(t, withSchema(c.source))
		errors := diagnostics.Errors()
		if len(errors) != 1 || errors[0].Span.Text() != c.at || !strings.Contains(errors[0].Message+" "+errors[0].Hint, c.says) {
			t.Errorf("%s\nwant one error at %s that says %q, got:\n%v", c.source, c.at, c.says, errors)
		}
	}
}

func TestWhatASiteMayDoToAHierarchy(t *testing.T) {
	const global = "hierarchy \"open\" {\nopen = true\nparents = { b = \"a\" }\n}\n" + `hierarchy "shut" { parents = { b = "a" } }` + "\n"
	const adds = `hierarchy "open" { parents = { c = ["b", "top"] } }` + "\n"
	naming := rule("deny", `when = within(hierarchy.open, subject.id, "c")`)
	for _, c := range []struct{ global, site, says string }{
		{"", adds + naming, ""},
		{naming, adds, `"c" is not a member of hierarchy "open" in the global layer`},
		{"", `hierarchy "shut" { parents = { c = "b" } }`, "open = true"},
		{"", `hierarchy "open" { parents = { a = "top" } }`, "cannot give it a parent"},
		{"", `hierarchy "open" { parents = { b = "top" } }`, "cannot give it a parent"},
		{"", adds + adds, "already declared"},
		{"", "hierarchy \"own\" {\nopen = true\nparents = {}\n}", "only a global hierarchy"},
	} {
		policies, diagnostics := compile(t, files{"global/g.hcl": global + c.global, "sites/one/s.hcl": c.site, "sites/two/s.hcl": ""})
		if said := diagnostics.Errors().Error(); (said == "") != (c.says == "") || !strings.Contains(said, c.says) {
			t.Errorf("%s: want %q, got:\n%s", c.site, c.says, said)
		} else if said == "" && len(policies["two"].Hierarchies["open"].Members) != 2 {
			t.Error("one site's members have reached another")
		}
	}
}

func TestLimitsOnTypesAndHierarchies(t *testing.T) {
	types := func(step string, n int) string {
		return strings.NewReplacer("locals", "types", "local.", "type.").Replace(chain("string", step, n))
	}
	line := func(n int) (parents string) {
		for i := range n {
			parents += fmt.Sprintf("m%d = \"m%d\"\n", i+1, i)
		}
		return "hierarchy \"h\" {\nparents = {\n" + parents + "}\n}"
	}
	for source, says := range map[string]string{
		types("object({ a = X, b = X })", 60): "limit of 10,000 parts", types("list(X)", 101): "limit of 100", types("list(X)", 100): "",
		line(101): "limit of 100", line(100): "",
	} {
		_, diagnostics := compile(t, withSchema(source))
		if said := diagnostics.Errors().Error(); (said == "") != (says == "") || !strings.Contains(said, says) || len(said) > 2000 {
			t.Errorf("want %q, got:\n%.2000s", says, said)
		}
	}
}

func TestAnOptionalFieldThatIsReadUnguardedIsWarnedOf(t *testing.T) {
	for condition, want := range map[string]string{
		`subject.boss != null && subject.boss.age > 1`:                                          "subject.boss.age is optional",
		`subject.boss.age != null && subject.boss.age > 1 && subject.boss.active`:               "",
		`subject.team != null && anytrue([for p in subject.team : p.age > 1])`:                  "p.age is optional",
		`subject.team != null && anytrue([for p in subject.team : p.age == null || p.age > 1])`: "",
	} {
		_, diagnostics := compile(t, withSchema(when(condition)))
		if said := diagnostics.Error(); strings.Contains(said, "unguarded") != (want != "") || !strings.Contains(said, want) {
			t.Errorf("%s: want %q, got:\n%s", condition, want, said)
		}
	}
}

func TestParametersMayReadWhatIsAlwaysKnown(t *testing.T) {
	request := requestWith(access.Attributes{"name": "n", "boss": map[string]any{"id": "b"}, "labels": map[string]any{"k": "v"}})
	for source, want := range map[string]string{
		obliging(`{ to = "${subject.id}@${site.id}", n = [1, null, length(subject.roles) * 2], by = now + duration("1d") }`): `{"by":"2026-03-30T01:30:00Z","n":[1,null,4],"to":"u@local"}`,
		obliging(`{ to = subject.name, day = date(now, "UTC") }`, `when = subject.name != null`):                             `{"day":"2026-03-29","to":"n"}`,
		obliging(`{ age = subject.boss.age == null ? 0 : subject.boss.age, most = lookup(local.limits, subject.id, 7) }`):    `{"age":0,"most":7}`,
		obliging(`subject.boss`, `unless = subject.boss == null`):                                                            `{"active":true,"id":"b"}`,
		obliging(`{ all = [for k, v in subject.labels : "${k}=${v}"] }`, `when = subject.labels != null`):                    `{"all":["k=v"]}`,
		obliging(`{ level = level, age = resource.age }`, `resource = "case"`, `operations = ["read"]`):                      `{"age":40,"level":1}`,
	} {
		policies, diagnostics := compile(t, withSchema(source+"policy_set \"t\" {\npermit \"all\" {}\n}"))
		if policies == nil {
			t.Error(diagnostics.Errors())
			continue
		}
		if got := pdp.New(policies["local"]).DecideAt(request, now, nil); len(got.Obligations) != 1 || got.Obligations[0].Parameters.String() != want {
			t.Errorf("got %+v, want %s", got, want)
		}
	}
}

func TestParametersPastALimitDeny(t *testing.T) {
	source := chain("[subject.id]", "[for a in X : [a, a]]", 30) + obliging(`{ all = local.l30 }`) + "policy_set \"t\" {\npermit \"all\" {}\n}"
	policies, diagnostics := compile(t, withSchema(source))
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	if got := pdp.New(policies["local"]).Decide(requestWith(nil)); got.Allowed || !strings.Contains(got.Error, "global/s/r are unknown: they have more than the limit") {
		t.Errorf("got %+v", got)
	}
}
