package prove

import (
	"fmt"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
)

const schema = `
role "nurse" {}
role "doctor" { inherits = ["nurse"] }
role "guest" {}
hierarchy "unit" { parents = { icu = ["acute", "surgery"], acute = "medicine", eye = "surgery" } }
subject { attributes = { unit = optional(string), grade = optional(number, 1), units = optional(list(string), []) } }
context { attributes = { ip = optional(string), mode = optional(enum("day", "night"), "day"), waited = optional(duration) } }
resource "chart" {
  attributes = {
    a      = string
    b      = string
    c      = optional(string)
    x      = number
    y      = number
    z      = optional(number)
    flag   = bool
    born   = date
    seen   = date
    opened = timestamp
    closed = timestamp
    tags   = list(string)
    more   = list(string)
    sizes  = list(number)
    labels = map(string)
    team   = list(object({ id = string, until = optional(date), active = optional(bool, true), wards = optional(list(string), []) }))
  }
  operation "read" { level = resource.flag ? 1 : 2 }
}
`

const people = `
role "lead" { inherits = ["doctor"] }
user "ann" {
  roles      = ["lead"]
  attributes = { grade = 7 }
}
user "bob" { roles = ["guest"] }
`

func rule(kind, name, body string) string {
	return fmt.Sprintf("policy_set \"s\" {\n%s %q {\nresource = \"chart\"\n%s\n}\n}\n", kind, name, body)
}

// TestWhichConditionsCanBeTrue claims that a permit allows nothing.
func TestWhichConditionsCanBeTrue(t *testing.T) {
	const never, sometimes = Proved, Refuted
	for when, want := range map[string]Result{
		// Bools, enums, roles, the directory and presence.
		`resource.flag && level == 2`:                                                         never,
		`context.mode != "day" && context.mode != "night"`:                                    never,
		`contains(subject.roles, "doctor") && !contains(subject.roles, "nurse")`:              never,
		`contains(subject.roles, "lead") && subject.organisation != site.id`:                  never,
		`contains(subject.roles, "lead") && subject.id != "ann"`:                              sometimes,
		`subject.id == "bob" && subject.organisation == site.id && length(subject.roles) > 1`: never,
		`subject.id == "ann" && subject.organisation == "home" && subject.grade != 7`:         never,
		`subject.id == "ann" && subject.grade != 7`:                                           sometimes,
		`subject.id == "ann" && subject.organisation == ""`:                                   never,
		`length(subject.roles) == 3`:                                                          sometimes,
		`resource.c == null && resource.c != "a"`:                                             never,
		`resource.id == "" || subject.id == ""`:                                               never,
		`context.justification == " x"`:                                                       never,
		// Hierarchies.
		`within(hierarchy.unit, resource.a, "acute") && !within(hierarchy.unit, resource.a, "medicine")`:                                   never,
		`within(hierarchy.unit, resource.a, "acute") && within(hierarchy.unit, resource.a, "surgery")`:                                     sometimes,
		`within(hierarchy.unit, resource.a, resource.b) && within(hierarchy.unit, resource.b, resource.a) && resource.a != resource.b`:     never,
		`within(hierarchy.unit, resource.a, subject.units) && !contains(subject.units, resource.a) && !contains(subject.units, "surgery")`: sometimes,
		// Equality and order.
		`resource.a == resource.b && resource.b == resource.c && resource.a != resource.c`:                          never,
		`resource.x < resource.y && resource.y < resource.z && resource.z <= resource.x`:                            never,
		`resource.x > 1 && resource.x < 1.0000000000000002`:                                                         never,
		`resource.x > 1 && resource.x < resource.y && resource.y < 2`:                                               sometimes,
		`resource.x < 17 && resource.x + 1000 >= 1017`:                                                              sometimes,
		`resource.x - 1 == resource.x || resource.y + 1 <= resource.y`:                                              never,
		`resource.x + 0.25 == resource.x && resource.x > 9007199254740000`:                                          sometimes,
		`resource.x > 9007199254740991`:                                                                             never,
		`resource.x > resource.y + 2 && resource.x <= resource.y + 1`:                                               never,
		`resource.born > date("2020-02-28") && resource.born < resource.seen && resource.seen < date("2020-03-01")`: never,
		`resource.born > date("2020-02-28") && resource.born < date("2020-03-01")`:                                  sometimes,
		`now - resource.opened < duration("1d") && now - resource.opened > duration("2d")`:                          never,
		`now - resource.opened > duration("1d") && now - resource.opened < duration("25h")`:                         sometimes,
		`resource.closed - resource.opened > duration("3d") && resource.closed < now`:                               sometimes,
		`context.waited > duration("90m") && context.waited < duration("2h")`:                                       sometimes,
		`cel("resource.a < resource.b && resource.b < 'k' && resource.a > 'm'")`:                                    never,
		`cel("resource.a < resource.b && resource.b < 'k'")`:                                                        sometimes,
		`contains(["p", "q"], resource.a) && contains(["p", "q"], resource.b) && contains(["p", "q"], resource.c) && resource.a != resource.b && resource.b != resource.c && resource.a != resource.c`: never,
		// Strings and networks.
		`startswith(resource.a, "hr/") && !startswith(resource.a, "h")`:                                     never,
		`startswith(resource.a, "ab") && endswith(resource.a, "bc") && length(resource.a) < 4`:              sometimes,
		`startswith(resource.a, "ab") && endswith(resource.a, "cd") && length(resource.a) < 4`:              never,
		`matches(resource.a, "[a-z]+/[0-9]+") && !strcontains(resource.b, "/") && resource.a == resource.b`: never,
		`lower(resource.a) == "secretariat" && resource.a != "secretariat"`:                                 sometimes,
		`!startswith("e${resource.a}", "e")`:                                                                sometimes,
		`cidrcontains("10.1.0.0/16", context.ip) && !cidrcontains("10.0.0.0/8", context.ip)`:                never,
		`cidrcontains("10.0.0.0/8", context.ip) && !cidrcontains("10.0.0.0/9", context.ip)`:                 sometimes,
		// Clocks.
		`hour(now, "Europe/Madrid") >= 18 && hour(now, "Europe/Madrid") < 8`:                                                     never,
		`hour(now, "UTC") > 23 || weekday(now, "UTC") == "monday" && weekday(now, "Asia/Tokyo") == "sunday"`:                     never,
		`hour(now, "UTC") == 3 && hour(now, "Asia/Tokyo") == 3`:                                                                  never,
		`hour(now, "Europe/London") == 3 && hour(now, "UTC") == 2 && minute(now, "UTC") == 59`:                                   sometimes,
		`weekday(now, "UTC") == "sunday" && now >= timestamp("2027-01-04T00:00:00Z") && now < timestamp("2027-01-10T00:00:00Z")`: never,
		`years(resource.born, date(now, "Europe/London")) < 16 && years(resource.born, date(now, "Europe/London")) >= 18`:        never,
		`years(resource.born, date(now, "Europe/London")) == 16 && resource.seen > date(now, "Europe/London")`:                   sometimes,
		`days(resource.born, resource.seen) > 30 && resource.seen < date("1990-01-01")`:                                          sometimes,
		// Lists and maps.
		`contains(resource.tags, "a") && length(resource.tags) == 0`:                                                                                                         never,
		`contains(resource.tags, "a") && contains(resource.tags, "b") && length(resource.tags) < 2`:                                                                          never,
		`contains(resource.tags, "a") && contains(resource.tags, "b") && length(resource.tags) == 40`:                                                                        sometimes,
		`length(resource.tags) > 2 && alltrue([for t in resource.tags : t != t])`:                                                                                            never,
		`resource.tags[1] == "a" && !contains(resource.tags, "a")`:                                                                                                           never,
		`resource.tags == ["a", "b"] && resource.tags[0] != resource.a`:                                                                                                      sometimes,
		`containsall(resource.tags, resource.more) && contains(resource.more, "a") && !contains(resource.tags, "a")`:                                                         never,
		`containsall(resource.tags, resource.more) && containsall(resource.more, resource.tags) && length(resource.tags) > 1`:                                                sometimes,
		`containsany(resource.tags, resource.more) && alltrue([for t in resource.tags : startswith(t, "a")]) && alltrue([for t in resource.more : startswith(t, "b")])`:      never,
		`anytrue([for n in resource.sizes : n > resource.x]) && alltrue([for n in resource.sizes : n < resource.y]) && resource.y < resource.x`:                              never,
		`anytrue([for m in resource.team : m.id == subject.id && m.active]) && alltrue([for m in resource.team : !m.active])`:                                                never,
		`anytrue([for m in resource.team : m.id == "a" && contains(m.wards, "icu")]) && anytrue([for m in resource.team : m.until < resource.seen && length(m.wards) == 0])`: sometimes,
		`anytrue([for m in resource.team : m.id == "a"]) && anytrue([for m in resource.team : m.id == "b"]) && length(resource.team) == 1`:                                   never,
		`resource.labels["k"] == "v" && length(resource.labels) == 0`:                                                                                                        never,
		`resource.labels["k"] == "v" && resource.labels["j"] == "v" && length(resource.labels) < 2`:                                                                          never,
		`resource.labels["k"] == "v" && length(resource.labels) == 3`:                                                                                                        sometimes,
		`resource.labels[resource.a] == "v" && resource.labels["k"] == "w" && resource.a == "k"`:                                                                             never,
		`resource.labels["k"] == "v" && alltrue([for v in resource.labels : v != "v"])`:                                                                                      never,
		`anytrue([for k, v in resource.labels : k == v && k != "a"])`:                                                                                                        sometimes,
		// What is opaque.
		`resource.x * resource.y > 10 && resource.x < 3`:                              sometimes,
		`resource.x * resource.y > 10 && resource.x * resource.y < 5`:                 never,
		`contains(split("@", subject.id), "away") && subject.id != "away"`:            sometimes,
		`contains(split("@", resource.a), "c") && contains(["a@b", "d"], resource.a)`: never,
		`lower(resource.a) == resource.b && resource.a != resource.b`:                 sometimes,
		`resource.x * resource.x < 0`:                                                 Undecided,
	} {
		policy := policygen.Load(t, schema, people+rule("permit", "p", "when = "+when))
		got := NewProver(policy).Prove(t.Context(), Claim{Covers: &model.Rule{}, Allowed: new(false)})
		if got.Result != want {
			t.Errorf("%s\nis %s %q, want %s", when, got.Result, got.Terms, want)
		}
	}
}
