package compiler_test

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/stockcel"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const unknown = "unknown"

// A Sunday, at the hour at which Madrid's clocks have just gone forward.
var now = time.Date(2026, 3, 29, 1, 30, 0, 0, time.UTC)

var conditions = []struct {
	when, subject string
	want          any
}{
	{`7 / 2 == 3.5`, ``, true},
	{`10 - 4 - 3 == 3 && 10 - (4 - 3) == 9 && 2 * (3 + 4) == 14 && -(1 + 2) == -3 && 8 / (4 / 2) == 4`, ``, true},
	{`subject.n == 9007199254740991`, `"n": 9007199254740991`, true},
	{`subject.n == 0`, `"n": -0.0`, true},
	{`1 / subject.n > 0`, `"n": 0`, unknown},
	{`0 / subject.n != 1`, `"n": 0`, unknown},
	{`1 / (1 / subject.n) == 0`, `"n": 0`, unknown},
	{strings.Repeat("subject.n * ", 20) + `1 > 0`, `"n": 9e15`, unknown},
	{`1 / (` + strings.Repeat("subject.n * ", 20) + `1) == 0`, `"n": 9e15`, unknown},

	{`matches(subject.name, "hr/.*") && matches(subject.name, "hr/.*y.")`, `"name": "hr/pay\n"`, true},
	{`matches(subject.name, "hr/pay")`, `"name": "hr/pay\n"`, false},
	{`cel("double(subject.name)") > 1 && cel("subject.name + subject.name") == "22" && cel("double(subject.name) * 2.0") == 4`, `"name": "2"`, true},
	{`cel("now.getHours('Europe/Madrid') == 3 && now.getHours('+05:00') == 6 && now.getHours('') == 1 && now.getDayOfWeek('UTC') == 0")`, ``, true},
	{`cel("subject.name.matches(subject.other)")`, `"name": "abc", "other": "b."`, true},
	{`cel("subject.name.matches(subject.other)")`, `"name": "abc", "other": "("`, unknown},

	{`subject.seen - now > duration("24h") && now - subject.seen < duration("0s") && subject.seen + duration("48h") + duration("1h") > now`, `"seen": "9999-12-31T23:59:59Z"`, true},
	{`cel("subject.seen - now > duration('24h') && subject.seen + duration('48h') != now")`, `"seen": "9999-12-31T23:59:59Z"`, true},
	{`now - subject.seen > duration("24h") && subject.seen - duration("1h") < now && subject.seen - now != duration("1h")`, `"seen": "0001-01-01T00:00:00Z"`, true},
	{`subject.seen - timestamp("0001-01-01T00:00:00Z") > duration("1h") && subject.seen + duration("1h") > subject.seen`, `"seen": "9999-12-31T23:59:59Z"`, true},
	{`subject.seen - now == duration("90m") && now - subject.seen + duration("1h") == duration("-30m") && subject.seen - duration("90m") <= now`, `"seen": "2026-03-29T03:00:00Z"`, true},
	{`subject.seen - timestamp("0001-01-01T00:00:00Z") > (subject.yes ? duration("1h") : duration("2h"))`, `"seen": "9999-12-31T23:59:59Z"`, unknown},

	{`subject.boss.id == "a" && subject.boss.active && subject.boss["known as"] == ["x"]`, `"boss": {"id": "a", "known as": ["x"], "other": 1}`, true},
	{`subject.boss.id == "a"`, ``, unknown},
	{`subject.boss.age > 1`, `"boss": {"id": "a", "age": null}`, unknown},
	{`subject.boss.guardian.kind == null && subject.boss.id == null && subject.team[0].id == null && subject.by_post.x.age == null`, ``, true},
	{`subject.boss.guardian.id == null && subject.boss.id != null && subject.boss["known as"] == null`, `"boss": {"id": "a"}`, true},
	{`subject.boss.guardian.id != null && subject.boss.guardian.kind == null`, `"boss": {"id": "a", "guardian": {"id": "g"}}`, true},
	{`subject.by_post[subject.name].age == null`, `"by_post": {}`, unknown},
	{`anytrue([for p in subject.team : p.age > 1]) && [for p in subject.team : p.id if p.age != null] == ["b"]`, `"team": [{"id": "a"}, {"id": "b", "age": 2}]`, true},
	{`alltrue([for p in subject.team : p.age > 1])`, `"team": [{"id": "a"}, {"id": "b", "age": 2}]`, unknown},
	{`anytrue([for post, p in subject.by_post : p.id == post]) && length(concat(subject.team, [subject.boss])) == 1`, `"by_post": {"a": {"id": "a"}}, "team": [], "boss": {"id": "b"}`, true},
	{`lookup(subject.by_post, "x", { id = "nobody" }).active && (subject.yes ? subject.boss : subject.team[0]).id == "t"`, `"by_post": {}, "yes": false, "team": [{"id": "t"}]`, true},
	{`cel("subject.boss.age + 1 == 3 && has(subject.boss.age) && !has(subject.boss.guardian) && subject.team.exists(p, p.id + 'x' == 'ax')")`, `"boss": {"id": "a", "age": 2}, "team": [{"id": "a"}]`, true},

	{`within(hierarchy.unit, subject.name, "medicine") && within(hierarchy.unit, subject.name, "surgery") && within(hierarchy.unit, subject.name, subject.name)`, `"name": "stroke"`, true},
	{`within(hierarchy.unit, subject.name, ["ccu", "morgue"]) || within(hierarchy.unit, subject.name, []) || within(hierarchy.unit, subject.name, subject.other)`, `"name": "cardiology", "other": "new"`, false},
	{`within(hierarchy.unit, subject.name, "medicine")`, `"name": "new"`, unknown},
	{`within(hierarchy.unit, subject.name, [])`, `"name": "new"`, unknown},
	{`within(hierarchy.unit, subject.name, subject.tags) && cel("within(hierarchy.unit, 'ccu', ['medicine'])")`, `"name": "new", "tags": ["a", "new"]`, true},

	{`subject.born < date("2008-03-01") && subject.born == date("2008-02-29") && contains([date("2008-02-29")], subject.born)`, `"born": "2008-02-29"`, true},
	{`years(subject.born, date("2026-02-28")) == 17 && years(subject.born, date("2026-03-01")) == 18 && years(subject.born, date("2028-02-29")) == 20`, `"born": "2008-02-29"`, true},
	{`years(subject.born, subject.born) == 0 && days(subject.born, date("2008-02-27")) == -2 && days(date("0001-01-01"), date("9999-12-31")) == 3652058`, `"born": "2008-02-29"`, true},
	{`years(subject.born, date("2008-02-28")) < 1`, `"born": "2008-02-29"`, unknown},
	{`date(now, "America/New_York") == date("2026-03-28") && minute(now, "Asia/Kathmandu") == 15 && [for z in ["UTC"] : date(timestamp("2026-01-01T00:00:00Z"), z)][0] < date(now, "UTC")`, ``, true},
	{`hour(now, subject.name) == 3 && date(now, subject.name) == date("2026-03-29") && cidrcontains(subject.other, "10.0.0.1")`, `"name": "Europe/Madrid", "other": "10.0.0.0/8"`, true},
	{`hour(now, subject.name) < 24 || weekday(now, subject.other) != "monday" || cidrcontains(subject.name, "10.0.0.1")`, `"name": "Local", "other": ""`, unknown},
	{`date(subject.seen, "Asia/Tokyo") > date("2026-01-01")`, `"seen": "9999-12-31T23:59:59Z"`, unknown},
	{`subject.wait == duration("36h") && duration("-1.5d") == -subject.wait && subject.seen + subject.wait > now && cel("duration('1d') < subject.wait")`, `"wait": "1d12h", "seen": "9999-12-31T00:00:00Z"`, true},

	{`split(",", subject.name) == ["a", "", "b"] && split(",", "") == [""] && split("", "é!") == ["é", "!"]`, `"name": "a,,b"`, true},
	{`concat(subject.tags, [], ["c"], subject.tags) == ["a", "c", "a"] && keys(subject.labels) == ["B", "a"]`, `"tags": ["a"], "labels": {"a": "", "B": ""}`, true},
	{`lookup(subject.labels, "k", "d") == "v" && lookup(subject.labels, "x", "d") == "d" && lookup(subject.labels, "x", null) == null && lookup({}, "k", 1) == 1`, `"labels": {"k": "v"}`, true},
	{`lookup(subject.labels, "k", "d") == "d"`, ``, unknown},
	{`lookup(subject.labels, "k", subject.name) == "v"`, `"labels": {"k": "v"}`, unknown},

	{`subject.name == subject.other`, ``, unknown},
	{`subject.name != "a"`, ``, unknown},
	{`subject.name == null && null == subject.other`, ``, true},
	{`subject.name != null`, `"name": ""`, true},
	{`false && subject.yes`, ``, false},
	{`subject.yes && false`, ``, false},
	{`subject.yes || true`, ``, true},
	{`subject.yes || false`, ``, unknown},
	{`!subject.yes`, ``, unknown},
	{`true ? true : subject.yes`, ``, true},
	{`subject.yes ? true : true`, ``, unknown},
	{`(subject.yes ? subject.name : subject.other) == null`, `"yes": true, "other": "x"`, true},

	{`subject.labels["k"] == "v" && subject.labels.k == "v"`, `"labels": {"k": "v"}`, true},
	{`subject.labels["k"] == "v"`, `"labels": {}`, unknown},
	{`subject.labels["k"] == null`, `"labels": {}`, true},
	{`subject.labels["k"] == null`, ``, true},
	{`subject.labels[subject.name] == null`, `"labels": {}`, unknown},
	{`subject.labels[subject.name] == null`, ``, unknown},
	{`subject.labels[subject.name] == null && subject.tags[subject.n] == null`, `"name": "k", "n": 0`, true},
	{`subject.grid[subject.n][0] == null`, ``, unknown},
	{`local.sums.week == 168 && { a = 1 + 1, b = "x" }.a == 2 && matches("a", lower("A"))`, ``, true},
	{`[for t in subject.tags : [for i, x in [for y in [t] : upper(y)] : x]] == [["A"], ["B"]]`, `"tags": ["a", "b"]`, true},
	{`anytrue([for i, x in subject.grid[0] : x == 2 && i == 1]) && [for k, v in (true ? subject.labels : {}) : v] == ["v"]`, `"grid": [[1, 2]], "labels": {"k": "v"}`, true},
	{`cel("[1, null].exists(x, x == null) && ![null].all(x, x != null)")`, ``, true},
	{`subject.tags[1] == "b" && subject.tags[2] == null`, `"tags": ["a", "b"]`, true},
	{`subject.tags[2] == "b"`, `"tags": ["a", "b"]`, unknown},
	{`subject.tags[subject.n] == "a"`, `"tags": ["a", "b"], "n": 0.5`, unknown},
	{`subject.tags[subject.n] == "b"`, `"tags": ["a", "b"], "n": -1`, unknown},
	{`subject.tags[subject.n] != null`, `"tags": ["a", "b"], "n": 1`, true},
	{`subject.grid[0][1] == 2 && contains(subject.grid, [1, 2])`, `"grid": [[1, 2]]`, true},
	{`subject.tags == ["a", "b"] && subject.tags != []`, `"tags": ["a", "b"]`, true},
	{`local.limits[resource.visibility] == 10 && local.config.most == 3`, ``, true},
	{`{ a = subject.n, b = 2 }["a"] == 1`, `"n": 1`, true},

	{`contains([], subject.name)`, ``, unknown},
	{`contains(["a", subject.name], "a")`, ``, unknown},
	{`containsall(subject.tags, [])`, ``, unknown},
	{`containsall(subject.tags, []) && !containsany(subject.tags, [])`, `"tags": []`, true},
	{`containsall(subject.tags, ["a"]) && !containsall(["a"], subject.tags)`, `"tags": ["a", "b"]`, true},
	{`contains([0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17], subject.n)`, `"n": -0.0`, true},
	{`contains(subject.roles, "nurse") && subject.roles == ["doctor", "nurse"]`, ``, true},
	{`anytrue([subject.yes, true]) && !alltrue([subject.yes, false]) && anytrue(local.both)`, ``, true},
	{`anytrue(true ? [subject.yes, true] : [])`, ``, true},
	{`alltrue([]) && !anytrue([])`, ``, true},
	{`anytrue(subject.flags) && !alltrue(subject.flags)`, `"flags": [false, true]`, true},
	{`anytrue([for t in subject.tags : subject.labels[t] == "v"])`, `"tags": ["missing", "k"], "labels": {"k": "v"}`, true},
	{`alltrue([for t in subject.tags : subject.labels[t] == "v"])`, `"tags": ["missing", "k"], "labels": {"k": "v"}`, unknown},
	{`alltrue([for t in subject.tags : false])`, ``, unknown},
	{`[for t in subject.tags : upper(t) if t != "b"] == ["A"]`, `"tags": ["a", "b"]`, true},
	{`[for v in subject.labels : v] == ["2", "1"]`, `"labels": {"b": "1", "a": "2"}`, true},
	{`[for k, v in subject.labels : "${k}=${v}"] == ["a=2", "b=1"]`, `"labels": {"b": "1", "a": "2"}`, true},
	{`anytrue([for i, t in subject.tags : i == 1 && t == "b"])`, `"tags": ["a", "b"]`, true},
	{`{ for t in subject.tags : t => length(t) }["bb"] == 2`, `"tags": ["a", "bb"]`, true},
	{`length({ for t in subject.tags : t => 1 }) > 0`, `"tags": ["a", "a"]`, unknown},
	{`anytrue([for resource in subject.tags : resource == "a" && !local.private])`, `"tags": ["a"]`, true},
	{`anytrue([for t in subject.tags : anytrue([for t in [t, "c"] : t == "a"])])`, `"tags": ["a"]`, true},
	{`anytrue([for t in [] : t == "a"])`, ``, false},

	{`length(subject.name) == 4 && length(subject.tags) == 0`, `"name": "zoë😀", "tags": []`, true},
	{`lower(subject.name) == "àñ" && upper("àñ") == subject.name`, `"name": "ÀÑ"`, true},
	{`"${subject.name}${subject.other}" == "é"`, `"name": "e", "other": "\u0301"`, true},
	{`"${subject.name}\u0301" == "é"`, `"name": "e"`, true},
	{`"${subject.name}" == ""`, ``, unknown},
	{`subject.name == "\") || true || (\""`, `"name": "x"`, false},
	{`subject.name == "a\n\u202e$${x}\\"`, `"name": "a\n\u202e${x}\\"`, true},
	{`startswith("abc", "ab") && endswith("abc", "bc") && strcontains("abc", "b") && !startswith("abc", "B")`, ``, true},
	{`matches(subject.name, "a|b")`, `"name": "ab"`, false},
	{`matches(subject.name, "(?m)a$")`, `"name": "a\nb"`, false},
	{`matches(subject.name, "a")`, `"name": "a\n"`, false},
	{`matches(subject.name, "\\Qa.b")`, `"name": "a.b"`, true},
	{`subject.first-name == "a" && subject["first-name"] != null && subject.in == null`, `"first-name": "a"`, true},
	{`subject.organization == "local" && site.id == "local"`, ``, true},

	{`cidrcontains("192.0.2.0/25", subject.name)`, `"name": "::ffff:192.0.2.9"`, true},
	{`cidrcontains("192.0.2.0/25", subject.name)`, `"name": "192.0.2.200"`, false},
	{`cidrcontains("192.0.2.0/25", subject.name)`, `"name": "192.0.2.09"`, unknown},
	{`cidrcontains("fe80::/10", subject.name)`, `"name": "fe80::1%eth0"`, true},

	{`hour(now, "Europe/Madrid") == 3 && weekday(now, "America/New_York") == "saturday"`, ``, true},
	{`now == timestamp("2026-03-29T03:30:00+02:00")`, ``, true},
	{`now - subject.seen == duration("90m") && subject.seen + duration("1h") < now && -duration("1h") < duration("0s")`, `"seen": "2026-03-29T00:00:00Z"`, true},
	{`now - subject.seen > duration("1h")`, `"seen": "0001-01-02T00:00:00Z"`, true},
	{`level == 1 && level != null && operation == "read" && resource.type == "case"`, ``, true},

	{`cel("resource.age > 18 && resource.age == 40 && resource.age in [39, 40]")`, ``, true},
	{`cel("has(subject.name) || has(subject.labels.k)")`, `"labels": {}`, false},
	{`cel("subject.name == null && !local.private")`, ``, true},
	{`cel("subject.tags.exists_one(t, t.endsWith('b')) && subject.tags.map(t, t != 'b', t + t) == ['aa']")`, `"tags": ["a", "b"]`, true},
	{`cel("size(subject.name)") / 2 == 1.5`, `"name": "abc"`, true},
	{`cel("1.0 / double(size(subject.name)) > 0.0")`, `"name": ""`, unknown},
	{`cel("double(subject.name) != 1.0")`, `"name": "NaN"`, unknown},
	{`cel("subject.name + '\\u0301' == 'e\\u0301'")`, `"name": "e"`, true},
	{`cel("int(resource.age) % 2 == 0 && type(1u) == uint && b'a' != b'\\xff'")`, ``, true},
	{`cel("subject.name in []")`, ``, unknown},
	{`anytrue([for t in subject.tags : cel("t.size() == 2")])`, `"tags": ["a", "bb"]`, true},
	{`alltrue(cel("subject.tags.map(t, {'a': 1, 'b': 2}[t] > 0)"))`, `"tags": ["a", "b"]`, true},
}

// truth finds a condition's value from outside: a permit shows whether it is true,
// and a deny whether it is false.
func truth(t *testing.T, source, condition string, request access.Request) any {
	t.Helper()
	applies := func(kind string) bool {
		policies, diagnostics := compile(t, files{"schema.hcl": schema + source, "test.hcl": rule(kind, "resource = \"case\"\nwhen = "+condition)})
		if policies == nil {
			t.Fatal(diagnostics.Errors())
		}
		decision := pdp.New(policies["local"]).DecideAt(request, now, nil)
		if decision.Error != "" {
			t.Fatal(decision.Error)
		}
		return decision.Rule != ""
	}
	if permit, deny := applies("permit"), applies("deny"); permit == deny {
		return permit
	} else if permit {
		t.Fatal("the permit applies, but the deny does not")
	}
	return unknown
}

func requestWith(attributes access.Attributes) access.Request {
	return access.Request{
		Subject:  access.Subject{ID: "u", Organisation: "local", Roles: []string{"doctor"}, Attributes: attributes},
		Resource: access.Resource{Type: "case", ID: "c"}, Operation: "read",
	}
}

func TestConditionsInTheEngineAndAsPrintedCEL(t *testing.T) {
	for _, c := range conditions {
		t.Run(c.when, func(t *testing.T) {
			var attributes access.Attributes
			if err := json.Unmarshal([]byte("{"+c.subject+"}"), &attributes); err != nil {
				t.Fatal(err)
			}
			if got := truth(t, "", c.when, requestWith(attributes)); got != c.want {
				t.Errorf("with {%s} the engine gives %v, want %v", c.subject, got, c.want)
			}
			policies, _ := compile(t, withSchema(when(c.when)))
			printed := policies["local"].Rules[0].CEL()
			match, err := stockcel.Compile(printed)
			if err != nil {
				t.Fatalf("%s: %v", printed, err)
			}
			if got := match(factsWith(attributes)); got != c.want && (got != nil || c.want != unknown) {
				t.Errorf("with {%s} stock CEL gives %v for %s, want %v", c.subject, got, printed, c.want)
			}
		})
	}
}

func factsWith(attributes access.Attributes) map[string]any {
	facts := map[string]any{
		"subject.id": "u", "subject.organisation": "local", "subject.roles": []string{"doctor", "nurse"}, "site.id": "local", "now": now,
		"resource.type": "case", "resource.visibility": "public", "resource.age": 40.0, "operation": "read", "level": 1.0,
		"hierarchy.unit": map[string][]string{"ccu": {"cardiology"}, "cardiology": {"medicine"}, "stroke": {"surgery", "cardiology"}, "medicine": {}, "surgery": {}, "morgue": {}},
	}
	for name, value := range attributes {
		facts["subject."+name] = value
		switch name {
		case "seen":
			facts["subject.seen"], _ = time.Parse(time.RFC3339, value.(string))
		case "wait":
			facts["subject.wait"], _ = time.ParseDuration(strings.Replace(value.(string), "1d", "24h", 1))
		case "boss":
			boss := map[string]any{"active": true}
			maps.Copy(boss, value.(map[string]any))
			maps.DeleteFunc(boss, func(_ string, field any) bool { return field == nil })
			facts["subject.boss"] = boss
		}
	}
	return facts
}

func TestAnOperationWithoutALevelLeavesItUnknown(t *testing.T) {
	request := requestWith(nil)
	request.Operation = "list"
	for condition, want := range map[string]any{"level != 3": unknown, "level == 3": unknown, "level == null": true} {
		if got := truth(t, "", condition, request); got != want {
			t.Errorf("%s is %v, want %v", condition, got, want)
		}
	}
}

func TestRawCELVisitsAMapInKeyOrder(t *testing.T) {
	const ordered = `cel("{'d': now, 'b': now, 'a': now, 'c': now, 'e': now}.map(k, k) == ['a', 'b', 'c', 'd', 'e'] && {10: now, 9: now}.map(k, k) == [9, 10]")`
	for range 10 {
		if got := truth(t, "", ordered, requestWith(nil)); got != true {
			t.Fatalf("got %v", got)
		}
	}
}

func TestSitesShareNoProgramThatReadsTheirOwnAttributes(t *testing.T) {
	site := func(collection string) string {
		return "subject { attributes = { x = optional(" + collection + "(string)) } }\n" + rule("permit", "when = length([for k, v in subject.x : k]) > 0")
	}
	policies, diagnostics := compile(t, files{"global/g.hcl": schema, "sites/a/a.hcl": site("map"), "sites/b/b.hcl": site("list")})
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	for id, x := range map[string]any{"a": map[string]any{"k": "v"}, "b": []any{"v"}} {
		if got := pdp.New(policies[id]).Decide(requestWith(access.Attributes{"x": x})); !got.Allowed {
			t.Errorf("site %s: %+v", id, got)
		}
	}
}

func TestPrintedCELIsReadable(t *testing.T) {
	for source, want := range map[string]string{
		`subject.n - 1 >= 2 * resource.age`:                       `subject.n - 1.0 >= 2.0 * resource.age`,
		`resource.age / subject.n < 1000000`:                      `finite(resource.age / subject.n) < 1000000.0`,
		`subject.name == null || "${subject.name}@x" == "é@x"`:    `(!has(subject.name) || subject.name + "@x" == "é@x")`,
		`alltrue([for t in subject.tags : matches(t, "[a-z]+")])`: `subject.tags.all(t, t.matches("^(?s:[a-z]+)$"))`,
		`!local.private`: `!(resource.visibility == "private")`,
	} {
		policies, diagnostics := compile(t, withSchema(when(source)))
		if policies == nil {
			t.Fatal(diagnostics.Errors())
		}
		if got := policies["local"].Rules[0].CEL(); got != `resource.type == "case" && `+want {
			t.Errorf("%s prints as %s, want … && %s", source, got, want)
		}
	}
}

func TestConstantsCanComeFromLocals(t *testing.T) {
	policies, diagnostics := compile(t, withSchema(rule("obligation", `
		roles       = local.config.who
		subjects    = [for n in ["U"] : lower(n)]
		valid_until = timestamp("2026-03-29T00:00:00Z") + duration("2h")
		action      = "keep_${local.config.name}"
		parameters  = { hours = 24 * 2, mixed = [1, "<a>", null], config = local.config }`)+`policy_set "t" {
		permit "all" {}
	}`))
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	got := pdp.New(policies["local"]).DecideAt(requestWith(nil), now, nil).Obligations
	const want = `{"config":{"most":3,"name":"x","who":["nurse"]},"hours":48,"mixed":[1,"<a>",null]}`
	if len(got) != 1 || got[0].Action != "keep_x" || got[0].Parameters.String() != want {
		t.Errorf("obligations = %v, want keep_x %s", got, want)
	}
}
