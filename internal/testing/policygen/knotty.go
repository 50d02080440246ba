package policygen

import "strings"

// KnottySchema declares the resource type "r". It has holes for a field's default, a further field, and a member's parent.
const KnottySchema = `
role "nurse" {}
role "doctor" { inherits = ["nurse"] }
types { person = object({ id = string, active = optional(bool, %v), born = date, names = list(string), age = optional(number) %s }) }
hierarchy "unit" { parents = { a = ["B", "é"], "10.1.2.3" = %q } }
subject { attributes = { unit = optional(string), tags = optional(list(string), ["a"]), grade = optional(number, 1) } }
context { attributes = { flag = optional(bool), zone = optional(string, "UTC"), wait = optional(duration), deputy = optional(type.person) } }
resource "r" {
  attributes = {
    text = optional(string), word = optional(string, "a"), number = optional(number), size = number, time = optional(timestamp), day = date
    list = optional(list(string)), texts = optional(map(string)), numbers = list(number)
    person = optional(type.person), people = list(type.person), posts = map(type.person)
  }
  operation "o" { level = subject.grade > 1 ? 2 : 1 }
}
locals { looping = anytrue([for v in resource.list : v == subject.unit]) }
`

// KnottyDirectory goes with [KnottySchema].
const KnottyDirectory = `user "ann" {
  roles      = ["doctor"]
  attributes = { unit = "a", tags = ["B", "é"] }
}
user "bob" { attributes = { unit = "B", grade = 2 } }
`

// knotty has each sort's forms, in which <sort> stands for another. The first three of a sort need
// no depth. Loops all call their variable v, so that they shadow one another. Sorts in capitals are raw CEL.
var knotty = grammar{
	"bool": {
		"context.flag", "local.looping", "(level == 2)", "(<text> == <text>)", "(<text> != <text>)", "!<bool>", "(<bool> && <bool>)", "(<bool> || <bool>)",
		"(<bool> ? <bool> : <bool>)", "(<bool> == <bool>)", "(resource.texts[<text>] == null)", "(<number> <order> <number>)", "(<number> <order> 1)",
		"(<time> <order> <time>)", "(<time> - <time> <order> <duration>)", "(<date> <order> <date>)", "startswith(<text>, <text>)", "strcontains(<text>, <text>)",
		`matches(<text>, "a.*|B")`, `matches(<text>, "(?i)b")`, `cidrcontains("10.0.0.0/8", <text>)`, "contains(<list>, <text>)", "(<list> == <list>)",
		"containsall(<list>, <list>)", "containsany(<list>, <list>)", "<person>.active", "(<person>.age == null)", `cel("dyn(resource.person) == dyn(context.deputy)")`,
		`cel("dyn(context.deputy) in dyn(resource.people)")`, "anytrue([for v in <list> : v == <text> && <bool>])", "alltrue([for v in <list> : contains(<list>, v) || <bool>])",
		"anytrue([for v in <people> : v.active && alltrue([for w in <people> : w.age <order> v.age])])", `within(hierarchy.unit, resource.text, <list>)`,
		"within(hierarchy.unit, subject.unit, resource.word)", `cel("<BOOL>")`, `cel("<BOOL>")`, `cel("<BOOL>")`, `cel("<BOOL>")`, `cel("<BOOL>")`, `cel("<BOOL>")`,
		`anytrue([for v in [<text>, <text>] : cel("['a', 'B'].exists_one(w, w == v)")])`,
	},
	"text": {
		"resource.text", "resource.word", "subject.unit", "subject.id", "subject.organisation", `lower("B")`, `lower("A")`, "lower(<text>)", "upper(<text>)",
		`"${<text>}${<text>}"`, `"${<text>}a"`, `(<bool> ? "a" : <text>)`, "resource.texts[<text>]", `{ a = "B", B = "a" }[resource.word]`, "<person>.id",
		"lookup(resource.texts, <text>, <text>)", "resource.list[1]",
	},
	"number": {
		"resource.number", "resource.size", "subject.grade", "-<number>", "(<number> + <number>)", "(<number> - 1)", "(<number> * <number>)", "(<number> / <number>)",
		"(<number> / 3)", "length(<text>)", "length(<list>)", "length(<people>)", "length(resource.texts)", `hour(<time>, "Asia/Kolkata")`, "(<bool> ? 2 : <number>)",
		"<person>.age", "days(<date>, <date>)", "years(<date>, <date>)", "minute(<time>, context.zone)", `cel("<DOUBLE>")`, `cel("double(<INT>)")`,
	},
	"list": {
		"resource.list", "subject.tags", `["a", "é"]`, `[for v in subject.roles : lower(v)]`, "[<text>, <text>]", "(<bool> ? <list> : <list>)", "[for v in <list> : upper(v)]",
		"[for v in <list> : <text> if v != <text>]", `split("a", <text>)`, "concat(<list>, <list>)", "keys(resource.texts)", "<person>.names", "[for v in <people> : v.id]",
	},
	"person":   {"resource.person", "context.deputy", "resource.posts.a", "resource.people[0]", "(<bool> ? <person> : <person>)", "lookup(resource.posts, <text>, context.deputy)"},
	"people":   {"resource.people", "resource.people", "[context.deputy]", "[for v in <people> : v if v.id != <text>]", "concat(<people>, <people>)"},
	"date":     {"resource.day", `date(now, "Pacific/Auckland")`, "resource.person.born", `date(<time>, "America/Havana")`, "date(<time>, context.zone)"},
	"time":     {"now", "resource.time", "resource.time", "(<time> + <duration>)", "(<time> - <duration>)"},
	"duration": {`duration("3h")`, `duration("2000000h")`, "context.wait"},
	"order":    {"<", ">=", "==", "<=", ">", "!="},
	"BOOL": {
		"context.flag", "has(resource.text)", "resource.size > 1.0", "<INT> <order> <INT>", "<DOUBLE> <order> <DOUBLE>", "<DOUBLE> <order> <DOUBLE>", "<DYN> <order> <DYN>",
		"<DYN> == <DYN>", "<DYN> in <DYN>", "<DYN> in [<DYN>, <DYN>]", "!(<BOOL>)", "(<BOOL>) || <DYN>", "<DYN> && (<BOOL>)", "!<DYN>", "(<DYN> ? <BOOL> : <BOOL>)",
		"<DYN>.exists(v, v == <DYN>)", "<DYN>.all(v, <BOOL>)", "resource.numbers.exists_one(v, v <order> <DOUBLE>)", "has(resource.person.age)",
		"resource.numbers.map(v, v / <DOUBLE>).exists(v, v >= 1.0)", "<DYN>.startsWith('a')", "subject.roles == ['doctor', 'nurse']", "resource.texts.all(v, v != 'a')",
	},
	"INT": {"1", "size(resource.people)", "size(subject.roles)", "int(<DOUBLE>)", "(<INT> + <INT>)", "(<INT> / <INT>)", "(<INT> % 2)", "size(<DYN>)", "int(resource.time)"},
	"DOUBLE": {
		"resource.number", "resource.size", "(resource.size / subject.grade)", "0.0", "(<DOUBLE> / <DOUBLE>)", "(<DOUBLE> * double('1e300'))", "(<DOUBLE> - <DOUBLE>)", "-(<DOUBLE>)",
		"double(<INT>)", "resource.numbers[<INT>]", "double('NaN')", "(context.flag ? 1.0 / 0.0 : 1.0)",
	},
	"DYN": {
		"dyn(resource.word)", "dyn(null)", "dyn(context.flag)", "dyn(<INT>)", "dyn(<DOUBLE>)", "dyn(1u)", "dyn('a')", "dyn(resource.list)", "dyn(resource.texts)", "dyn(resource.day)",
		"dyn(resource.person)", "dyn(resource.numbers)", "dyn([1, 'a', null])", "dyn({'a': <DYN>})", "dyn(<BOOL>)", "<DYN>[<DYN>]", "dyn(context.flag ? <DYN> : <DYN>)", "dyn(<DYN> + <DYN>)",
	},
}

// KnottyCondition draws one on [KnottySchema], with much nesting and raw CEL. It may not compile.
func (g Generator) KnottyCondition(depth int) string { return g.knotty("bool", depth) }

func (g Generator) knotty(sort string, depth int) string {
	forms := knotty[sort]
	if depth <= 0 && sort != "order" {
		forms = forms[:3]
	}
	return hole.ReplaceAllStringFunc(oneOf(g, forms...), func(name string) string { return g.knotty(strings.Trim(name, "<>"), depth-1) })
}
