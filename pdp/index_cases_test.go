package pdp

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// values is how many each attribute takes. A rule names one of them, or a few.
const values = 40

const sievedSchema = `
types {
  patient = object({ id = string, born = optional(date), tags = optional(list(string)) })
  member  = object({ id = string, unit = optional(string), grade = optional(number), on = optional(bool), codes = optional(list(string), []) })
}
context {
  attributes = {
    path    = optional(string)
    name    = optional(string)
    address = optional(string)
    unit    = optional(string)
    size    = optional(number)
    day     = optional(date)
    at      = optional(timestamp)
    wait    = optional(duration)
    codes   = optional(list(string))
    units   = optional(list(string))
    sizes   = optional(list(number))
    marks   = optional(map(number))
    tags    = optional(map(string))
    patient = optional(type.patient)
    team    = optional(list(type.member))
  }
}
role "nurse" {}
role "doctor" {}
resource "r" {
  operation "o" {}
  operation "other" {}
}
locals {
  member_ids = [for m in context.team : m.id]
  on_duty    = [for m in context.team : m if m.on]
  load       = length(local.on_duty) + context.size
}
`

// sievedKinds has a condition of each kind that the index knows. N is a rule's number, and M the next.
// DAY, HOUR and NEXT_HOUR are made from it. For those with "permit:", the index cannot spare a deny.
var sievedKinds = map[string]string{
	"a prefix":                   `startswith(context.path, "/a/<N>/")`,
	"a suffix":                   `endswith(context.path, ".<N>")`,
	"a part":                     `strcontains(context.path, "/é<N>/")`,
	"a prefix of a constant":     `startswith("Name<N>!", context.name)`,
	"a suffix of a constant":     `endswith("!Name<N>", context.name)`,
	"a pattern's start":          `matches(context.path, "/(a|b)/<N>/.*")`,
	"a pattern's end":            `matches(context.path, "/a/.+\\.<N>")`,
	"a pattern's middle":         `matches(context.path, "/a/[0-9]+/+é<N>/.*")`,
	"a whole pattern":            `matches(context.name, "^(Name|Nom)<N>x?$")`,
	"a pattern's alternatives":   `matches(context.path, "/a/<N>/.*|.*\\.<M>")`,
	"a pattern in any case":      `matches(context.path, "(?i)/A/\\d+/É<N>/\u212a.*")`,
	"raw CEL's pattern":          `cel("context.path.matches('/é<N>/')")`,
	"an IPv4 network":            `cidrcontains("10.<N>.7.9/17", context.address)`,
	"an IPv6 network":            `cidrcontains("2001:db8::<N>:0/112", context.address)`,
	"a mapped network":           `cidrcontains("::ffff:10.<N>.0.0/112", context.address)`,
	"a range of numbers":         `context.size >= <N> && context.size < <M>`,
	"a range turned round":       `<N> < context.size && <M> >= context.size`,
	"a range denied":             `!(context.size < <N> || context.size > <N>)`,
	"a bound":                    `context.size > 36 + <N>`,
	"a computed number":          `context.size * 2 == <N> * 2`,
	"a range of dates":           `context.day >= date("<DAY>") && context.day <= date("<DAY>")`,
	"a range of times":           `context.at >= timestamp("<HOUR>") && context.at < timestamp("<HOUR>") + duration("1h")`,
	"a range of durations":       `context.wait > duration("<N>h") && context.wait <= duration("<M>h")`,
	"validity":                   "true\nvalid_from = \"<HOUR>\"\nvalid_until = \"<NEXT_HOUR>\"",
	"a constant in a list":       `contains(context.codes, "c<N>.1")`,
	"a number in a list":         `contains(context.sizes, <N>)`,
	"containsany":                `containsany(context.codes, ["c<N>.1", "c<M>.1"])`,
	"containsany turned round":   `containsany(["c<N>.1", "x"], context.codes)`,
	"containsall":                `containsall(context.codes, ["every", "c<N>.1"])`,
	"a long list":                `containsany(context.codes, local.cohort<COHORT>) && context.size != <N>`,
	"a map's key":                `context.marks["k<N>"] != null`,
	"a map's entry":              `context.tags["project"] == "p<N>"`,
	"an entry of its own":        `permit:context.marks["k<N>"] >= 2`,
	"an entry with a default":    `lookup(context.marks, "k<N>", 0) > 0`,
	"within":                     `within(hierarchy.unit, context.unit, "d<N>")`,
	"within a list":              `within(hierarchy.unit, context.unit, ["d<N>", "w<M>"])`,
	"within turned round":        `within(hierarchy.unit, "w<N>", context.units)`,
	"lower":                      `lower(context.name) == "name<N>"`,
	"lower among constants":      `contains(["name<N>", "x"], lower(context.name))`,
	"a prefix under upper":       `startswith(upper(context.path), upper("/a/<N>/"))`,
	"a test that is true":        `startswith(context.path, "/a/<N>/") == true && false != (context.size != <M>)`,
	"a test that is not false":   `!(false == endswith(context.path, ".<N>"))`,
	"an item by position":        `split("/", context.path)[2] == "<N>"`,
	"a field":                    `"p<N>" == context.patient.id`,
	"a field's date":             `context.patient.born == date("<DAY>")`,
	"a field's list":             `contains(context.patient.tags, "t<N>")`,
	"anytrue":                    `anytrue([for code<N> in context.codes : startswith(code<N>, "c<N>.")])`,
	"anytrue of objects":         `anytrue([for m in context.team : m.on && m.id == "m<N>"])`,
	"anytrue of a range":         `anytrue([for m in context.team : m.grade >= <N> && m.grade < <M>])`,
	"two anytrues of one list":   `anytrue([for n in context.sizes : n >= <N> && n < <M>]) && anytrue([for n in context.sizes : n < <N>])`,
	"anytrue within":             `anytrue([for m in context.team : within(hierarchy.unit, m.unit, "d<N>")])`,
	"anytrue inside anytrue":     `anytrue([for m in context.team : anytrue([for c in m.codes : endswith(c, ":<N>")])])`,
	"anytrue with an if":         `anytrue([for m in context.team : m.on if m.id == "m<N>"])`,
	"anytrue after an if":        `anytrue([for m in context.team : m.id == "m<N>" if m.on])`,
	"anytrue of constants":       `anytrue([for net in ["10.<N>.0.0/16", "2001:db8::<N>:0/112"] : cidrcontains(net, context.address)])`,
	"alltrue denied":             `!alltrue([for c in context.codes : c != "c<N>.1"])`,
	"a count":                    `length([for m in context.team : m if m.id == "m<N>"]) > 0`,
	"a list that is made":        `contains([for m in context.team : m.id], "m<N>")`,
	"alternatives":               `startswith(context.path, "/a/<N>/") || context.name == "Name<N>" || context.size == <N>`,
	"alternatives of two terms":  `context.size > 1 && endswith(context.path, ".<N>") || context.size < 1 && contains(context.codes, "c<N>.1")`,
	"a list made by a local":     `contains(local.member_ids, "m<N>")`,
	"anytrue over a local":       `anytrue([for m in local.on_duty : m.id == "m<N>"])`,
	"a number from a loop":       `local.load >= <N> && local.load < <M>`,
	"a test for null":            `context.path != null && startswith(context.path, "/a/<N>/") && context.size != -1`,
	"a test for null with ?:":    `context.patient.born != null ? startswith(context.path, "/a/<N>/") : false`,
	"a choice of tests":          `context.size > 20 ? endswith(context.path, ".<N>") : contains(context.codes, "c<N>.1")`,
	"a choice denied":            `!(context.name == "Name<N>" ? context.size > 20 : true)`,
	"a choice in anytrue":        `anytrue([for m in context.team : m.on ? m.id == "m<N>" : false])`,
	"a list that is worked out":  `contains([lower("NAME<N>"), "x"], lower(context.name))`,
	"anytrue of templates":       `anytrue([for p in [lower("A"), "b"] : startswith(context.path, "/${p}/<N>/")])`,
	"lists that are joined":      `containsany(context.codes, concat(["x"], ["c<N>.1"]))`,
	"a term that all rules have": `context.size == context.marks["size"] && context.size != <N>`,
}

var firstHour = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

func hourOf(n int) time.Time { return firstHour.Add(time.Duration(n) * time.Hour) }
func dayOf(n int) string     { return firstHour.AddDate(0, 0, n).Format(time.DateOnly) }

func conditionFor(kind string, n int) string { return spelt(sievedKinds[kind], n) }

func spelt(condition string, n int) string {
	return strings.NewReplacer(
		"permit:", "", "<N>", fmt.Sprint(n), "<M>", fmt.Sprint(n+1), "<COHORT>", fmt.Sprint(n/8), "<DAY>", dayOf(n),
		"<HOUR>", hourOf(n).Format(time.RFC3339), "<NEXT_HOUR>", hourOf(n+1).Format(time.RFC3339),
	).Replace(condition)
}

// sievedDeclarations adds a hierarchy in which each ward is in two departments, and five long lists.
func sievedDeclarations() string {
	var out strings.Builder
	out.WriteString(sievedSchema + "hierarchy \"unit\" {\n parents = {\n")
	for n := range values + 1 {
		fmt.Fprintf(&out, "w%d = [\"d%[1]d\", \"d%d\"]\nd%[1]d = \"all\"\n", n, (n+7)%values)
	}
	out.WriteString("}\n}\n")
	for cohort := range values / 8 {
		fmt.Fprintf(&out, `locals { cohort%d = ["c%d.1"`, cohort, cohort)
		for item := range 70 {
			fmt.Fprintf(&out, `, "c%d.%d"`, cohort, 2+item)
		}
		out.WriteString("] }\n")
	}
	return out.String()
}

// drawer makes requests. Odd is the chance that a value is absent, or is one that makes a test unknown.
type drawer struct {
	*rand.Rand
	odd float64
}

func (d drawer) spell(format string) string { return fmt.Sprintf(format, d.IntN(values)) }

func (d drawer) either(usual, odd any) any {
	if d.Float64() < d.odd {
		return odd
	}
	return usual
}

func (d drawer) pick(choices ...any) any { return choices[d.IntN(len(choices))] }

func (d drawer) number() float64 { return float64(d.IntN(2*values)) / 2 }

func (d drawer) instant() time.Time {
	return hourOf(d.IntN(values)).Add(d.pick(time.Duration(0), time.Nanosecond, -time.Nanosecond, time.Minute).(time.Duration))
}

func (d drawer) member() any {
	return map[string]any{
		"id": d.spell("m%d"), "unit": d.either(d.spell("w%d"), d.pick(nil, "new")), "grade": d.either(d.number(), nil),
		"on": d.either(d.IntN(4) > 0, nil), "codes": []any{d.spell("x:%d")},
	}
}

func (d drawer) request() access.Request {
	address := d.pick(d.spell("10.%d.0.1"), d.spell("::ffff:10.%d.200.1"), d.spell("2001:db8::%d:9"), d.spell("2001:db8::%d:9%%eth0"))
	context := access.Attributes{
		"path":    d.either(d.spell("/a/%d/")+d.spell("é%d/")+d.spell("k.%d"), ""),
		"name":    d.either(d.spell("Name%d"), ""),
		"address": d.either(address, "nowhere"),
		"unit":    d.either(d.pick(d.spell("w%d"), d.spell("d%d")), "new"),
		"size":    d.number(), "day": dayOf(d.IntN(values)), "at": d.instant(), "wait": fmt.Sprint(30*d.IntN(2*values), "m"),
		"codes":   d.either([]any{"every", d.spell("c%d.1"), d.spell("c%d.1")}, []any{}),
		"units":   []any{d.spell("d%d"), d.spell("w%d"), "new"},
		"sizes":   []any{d.number(), d.number()},
		"marks":   map[string]any{d.spell("k%d"): float64(d.IntN(4)), d.spell("k%d"): d.either(3.0, nil), "size": float64(d.IntN(8))},
		"tags":    map[string]any{"project": d.either(d.spell("p%d"), nil), d.pick("a", "é").(string): "x"},
		"patient": map[string]any{"id": d.spell("p%d"), "born": d.either(dayOf(d.IntN(values)), nil), "tags": d.either([]any{d.spell("t%d")}, nil)},
		"team":    d.either([]any{d.member(), d.member()}, []any{}),
	}
	for _, name := range slices.Sorted(maps.Keys(context)) {
		context[name] = d.either(context[name], nil)
	}
	return access.Request{Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o", Context: context}
}
