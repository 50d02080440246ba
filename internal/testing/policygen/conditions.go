package policygen

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// ItemSchema has every type of the language, and holes for a further attribute and for a level.
// Some attributes are named as columns of SQLite's json_each are.
const ItemSchema = `
role "nurse" {}
role "guest" {}
role "doctor" { inherits = ["nurse"] }
types {
  person  = object({ id = string, born = date, seen = optional(timestamp), guardian = optional(object({ id = string })), key = optional(list(string), []) })
  consent = object({
    id = string, type = enum("yes", "no"), from = date, until = optional(date), at = optional(timestamp),
    active = optional(bool, true), weight = optional(number), actors = optional(list(string))
  })
}
hierarchy "unit" { parents = { icu = ["acute", "surgery"], acute = "medicine" } }
subject { attributes = { unit = optional(string), years = optional(number, 1), groups = optional(list(string), ["a", "icu"]) } }
context { attributes = { safe = optional(bool), waited = optional(duration, "1d") } }
resource "item" {
  attributes = {
    owner    = string
    key      = optional(string)
    path     = optional(string, "a")
    state    = enum("open", "shut", "lost")
    size     = number
    score    = optional(number)
    rank     = optional(number, 2)
    locked   = bool
    public   = optional(bool)
    created  = timestamp
    closed   = optional(timestamp)
    day      = date
    due      = optional(date, "2026-01-31")
    team     = list(string)
    value    = optional(list(string))
    marks    = optional(list(number), [1])
    visits   = optional(list(date))
    labels   = optional(map(string), { a = "icu" })
    limits   = optional(map(number))
    patient  = optional(type.person)
    consents = optional(list(type.consent), [])
    %s
  }
  operation "read" { level = %s }
  operation "write" {}
}
`

// ItemDirectory goes with [ItemSchema].
const ItemDirectory = `
user "ann@home" {
  roles      = ["doctor"]
  attributes = { unit = "icu", years = 2 }
}
user "bob@home" { roles = ["nurse", "guest"] }
user "zoë@home" {}
`

// grammar gives the forms of each kind of expression, in which <kind> stands for another. The
// forms before "|" hold no further condition or arithmetic, and so end the descent.
type grammar map[string][]string

// sayable holds what a filter can say exactly.
var sayable = grammar{
	"test": {
		`<string> <equality> <text>`, `<text> <equality> <string>`, `<string> <equality> <string>`, `resource.state <equality> "open"`,
		`<number> <order> <figure>`, `<figure> <order> <number>`, `<number> <order> <number>`, `<time> <order> <instant>`, `<time> <order> <time>`,
		`<time> + <span> <order> <instant>`, `now - <time> <order> <span>`, `<date> <order> <day>`, `<day> <order> <date>`, `<date> <order> <date>`,
		`years(<date>, <day>) <order> <age>`, `years(<day>, <date>) <order> <age>`, `date(<time>, <zone>) <order> <day>`,
		`<bool>`, `<bool> <equality> <bool>`, `<optional> <equality> null`, `context.safe`, `subject.years > 1`, `level <order> 2`,
		`<search>(<string>, <text>)`, `<search>(<text>, <string>)`, `<search>(<string>, <string>)`,
		`contains(<strings>, <text>)`, `contains(<texts>, <string>)`, `contains(<strings>, <string>)`, `contains(resource.marks, <figure>)`,
		`contains([0, 2, 0.5], <number>)`, `contains(resource.visits, <date>)`, `contains(["open", "lost"], resource.state)`,
		`<overlap>(<strings>, <texts>)`, `<overlap>(<texts>, <strings>)`, `<overlap>(<strings>, <strings>)`,
		`within(hierarchy.unit, <unit>, "acute")`, `within(hierarchy.unit, <unit>, subject.groups)`, `within(hierarchy.unit, subject.unit, <unit>)`,
		`<quantifier>([for s in <strings> : s <equality> <string> <junction> <search>(s, <text>)])`,
		`<quantifier>([for s in <strings> : contains(<strings>, s) if s != <text>])`, `<quantifier>([for s in <texts> : <search>(<string>, s)])`,
		`<quantifier>([for n in resource.marks : n <order> <number>])`, `<quantifier>([for k in keys(resource.limits) : resource.limits[k] <order> <figure>])`,
		`<quantifier>([for c in resource.consents : <consent> <junction> <consent>])`, `<quantifier>([for c in resource.consents : <consent> if <consent>])`,
		`cel("has(resource.score) && resource.score > 1")`, `cel("resource.owner in resource.team")`, `cel("resource.team.exists(m, m.startsWith('a'))")`,
		`cel("resource.consents.all(c, !has(c.until) || c.active)")`, `cel("'a' in resource.labels")`, `cel("size(resource.team) > 1")`,
		"|",
		`(<test> <junction> <test>)`, `(<test> <junction> <test>)`, `!(<test>)`, `!(<test>)`, `(<test> ? <test> : <test>)`, `((<test>) <equality> (<test>))`,
		`<quantifier>([<test>, <test>])`,
	},
	"consent": {
		`c.id <equality> <text>`, `c.id == <string>`, `c.type == "yes"`, `c.active`, `!c.active`, `c.from <order> <day>`, `c.until <order> <date>`,
		`c.until <equality> null`, `days(c.from, c.until) > 30`, `c.at <order> <time>`, `c.at <order> <instant>`, `c.weight <order> <number>`,
		`contains(c.actors, <text>)`, `<overlap>(c.actors, <strings>)`, `length(c.actors) == 0`, `<quantifier>([for a in c.actors : a <equality> c.id])`,
	},
	"string": {
		`resource.id`, `resource.owner`, `resource.owner`, `resource.key`, `resource.path`, `resource.patient.id`, `resource.patient.guardian.id`,
		`resource.labels["a"]`, `resource.labels[<text>]`, `resource.team[0]`, `resource.value[1]`, `lookup(resource.labels, "b", <text>)`,
		"|", `resource.labels[<string>]`, `(<test> ? <string> : <text>)`,
	},
	"number": {
		`resource.size`, `resource.size`, `resource.score`, `resource.rank`, `resource.limits["a"]`, `resource.marks[0]`, `length(<string>)`, `length(<strings>)`,
		`days(<date>, <day>)`, `days(<date>, <date>)`, `lookup(resource.limits, <text>, 1)`,
		"|", `(<number> + <figure>)`, `(<number> - <number>)`, `(<test> ? <figure> : <number>)`,
	},
	"unit":     {`resource.owner`, `resource.key`, `resource.labels["a"]`, `resource.team[0]`, `(resource.public ? resource.path : "icu")`},
	"bool":     {`resource.locked`, `resource.public`},
	"time":     {`resource.created`, `resource.created`, `resource.closed`, `resource.patient.seen`},
	"date":     {`resource.day`, `resource.due`, `resource.patient.born`, `resource.visits[0]`},
	"strings":  {`resource.team`, `resource.team`, `resource.value`, `resource.patient.key`, `keys(resource.labels)`, "|", `concat(<strings>, [<string>])`},
	"optional": {`resource.key`, `resource.score`, `resource.closed`, `resource.value`, `resource.limits`, `resource.patient`, `resource.patient.guardian.id`, `resource.labels["b"]`},

	"text":    {`subject.id`, `subject.id`, `subject.unit`, `"a"`, `"a"`, `"A"`, `""`, `"icu"`, `"a%"`, `"_"`, `"é"`, `"o'b\"\\"`, `"a\u0000"`, `"rec-71"`},
	"texts":   {`["a", "icu"]`, `[subject.id, "é"]`, `subject.groups`, `[subject.unit]`},
	"figure":  {`0`, `1`, `2`, `0.5`, `-1`, `17`, `0.1`, `subject.years`},
	"instant": {`now`, `(now - <span>)`, `timestamp("2026-02-01T01:00:00+01:00")`, `timestamp("2026-01-31T23:59:59.999999999Z")`},
	"day":     {`date(now, <zone>)`, `date("2026-01-31")`, `date("2012-02-29")`, `date("0001-01-01")`, `date("9999-12-31")`},
	"span":    {`duration("1h")`, `duration("31d")`, `duration("-1ns")`, `context.waited`},
	"age":     {`0`, `13`, `14`, `13.5`, `64`},
	"zone":    {`"UTC"`, `"Europe/London"`, `"Pacific/Auckland"`},

	"equality":   {`==`, `!=`},
	"order":      {`==`, `!=`, `<`, `<=`, `>`, `>=`},
	"junction":   {`&&`, `||`},
	"quantifier": {`anytrue`, `alltrue`},
	"overlap":    {`containsany`, `containsall`},
	"search":     {`startswith`, `endswith`, `strcontains`},
}

// unsayable holds further forms, which a filter may have to leave out.
var unsayable = grammar{
	"test": {
		`matches(<string>, "a.*")`, `cidrcontains("10.0.0.0/8", <string>)`, `cidrcontains(<string>, "10.1.2.3")`, `weekday(<time>, <zone>) == "sunday"`,
		`resource.wait <order> <span>`, `resource.wait <equality> null`, `<time> + resource.wait <order> now`, `<time> - <time> <order> <span>`,
		`<strings> <equality> <texts>`, `<strings> <equality> <strings>`, `within(hierarchy.unit, <unit>, resource.team)`, `years(<date>, <date>) <order> <age>`,
		`<quantifier>([for i, s in <strings> : i == 0 || s == <text>])`, `<quantifier>([for k, v in resource.labels : k <equality> v])`,
		`cel("resource.team.exists_one(m, m == 'a')")`, `cel("resource.owner < 'b'")`, `cel("int(resource.size) % 2 == 0")`, `cel("resource.owner.matches('^a')")`,
		`cel("resource.created.getHours('UTC') < 12")`, `cel("resource.team.map(m, m + 'b').exists(m, m == 'ab')")`,
	},
	"string":  {`lower(<string>)`, `upper(<string>)`, `"${<string>}b"`, `keys(resource.labels)[0]`, `resource.team[resource.rank]`},
	"number":  {`(<number> * <figure>)`, `(<figure> / <number>)`, `(-<number>)`, `hour(<time>, <zone>)`, `minute(<time>, <zone>)`},
	"date":    {`date(<time>, <zone>)`},
	"strings": {`split("@", <string>)`, `[for c in resource.consents : c.id if c.active]`, `(<bool> ? <strings> : <texts>)`},
}

var hole = regexp.MustCompile(`<[a-zA-Z]+>`)

// expression draws one of a kind. If it is wild, some parts come from unsayable.
func (g Generator) expression(kind string, depth int, wild bool) string {
	forms := sayable[kind]
	for i, form := range sayable[kind] {
		if form == "|" {
			forms = forms[:i]
			if depth > 0 && g.IntN(10) < map[bool]int{true: 6, false: 1}[kind == "test"] {
				forms = sayable[kind][i+1:]
			}
		}
	}
	if wild && depth >= 0 && unsayable[kind] != nil && g.IntN(5) == 0 {
		forms = unsayable[kind]
	}
	return hole.ReplaceAllStringFunc(oneOf(g, forms...), func(name string) string {
		return g.expression(strings.Trim(name, "<>"), depth-1, wild)
	})
}

// ItemCondition fills a form's holes, such as <test> or <string>, with wild expressions on [ItemSchema].
func (g Generator) ItemCondition(form string, depth int) string {
	return hole.ReplaceAllStringFunc(form, func(name string) string { return g.expression(strings.Trim(name, "<>"), depth, true) })
}

func (g Generator) itemRule(n int, kind string, local, wild bool) string {
	lines := []string{`resource = "item"`, oneOf(g, "when", "when", "unless") + " = " + g.expression("test", g.IntN(3), wild)}
	sometimes := func(percent int, line string) {
		if g.IntN(100) < percent {
			lines = append(lines, line)
		}
	}
	sometimes(15, `roles = ["nurse"]`)
	sometimes(10, `resource_ids = ["rec-71", "a"]`)
	switch {
	case kind == "permit":
		sometimes(70, "delegable = true")
	case kind == "obligation":
		lines = append(lines, `action = "mask"`)
	case !local:
		sometimes(40, "mandatory = true")
	}
	return fmt.Sprintf("policy_set \"rows\" {\n%s \"r%d\" {\n%s\n}\n}\n", kind, n, strings.Join(lines, "\n"))
}

// ItemPolicy draws a policy of a few rules on the resource type "item", whose conditions use
// every operator, function and type. Only a wild one has tests that SQL cannot say.
func (g Generator) ItemPolicy(t testing.TB, wild bool) *pdp.Policy {
	level := oneOf(g, "2", "2", "resource.locked ? 1 : 2", "resource.public ? 3 : 1", `resource.state == "open" ? 2 : resource.score > 1 ? 1 : 0`)
	layers := map[bool]string{true: ItemDirectory + oneOf(g, "", "", "settings { undeclared_attributes = \"refuse\" }\n")}
	kinds := oneOf(g, "permit", "permit", "permit permit", "permit deny", "permit permit deny obligation", "permit permit permit deny deny")
	for n, kind := range strings.Fields(kinds) {
		local := g.IntN(2) == 0
		layers[local] += g.itemRule(n, kind, local, wild)
	}
	wait := "" // No clause on a table with a duration is exact, so it is declared only if it is read.
	if strings.Contains(layers[false]+layers[true], "resource.wait") {
		wait = "wait = optional(duration)"
	}
	return Load(t, fmt.Sprintf(ItemSchema, wait, level)+layers[false], layers[true])
}

// ItemGrants draws some on items, of which a few have ended or have no giver in the directory.
func (g Generator) ItemGrants() (grants []access.Grant) {
	for n := range g.IntN(5) {
		grants = append(grants, access.Grant{
			ID: fmt.Sprint("lent-", n), From: oneOf(g, people[:4]...), To: oneOf(g, access.Grantee{Subject: oneOf(g, people...)}, access.Grantee{Role: "nurse"}),
			Resource: access.ResourceRef{Type: "item", ID: oneOf(g, "rec-71", "rec-72", "a")}, Operations: []string{"read"},
			ValidUntil: g.Time().Add(oneOf(g, 0, 2000*time.Hour)), Justification: "cover",
		})
	}
	return grants
}
