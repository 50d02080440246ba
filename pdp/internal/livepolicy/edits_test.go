package livepolicy

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

// declarations holds the forms that each declaration can take. The first forms fit together.
var declarations = [][]string{
	{`role "nurse" {}`, `role "nurse" { description = "x" }`},
	{`role "doctor" { inherits = ["nurse"] }`, `role "doctor" {}`},
	{`role "clerk" {}`, `role "clark" {}`, `role "clerk" { inherits = ["doctor"] }`},
	{`subject { attributes = { n = optional(number) } }`, `subject { attributes = { n = optional(number, 3) } }`,
		`subject { attributes = { n = optional(number, 1) } }`, `subject { attributes = { n = optional(string) } }`},
	{`subject { attributes = { ward = optional(enum("a", "b")) } }`, `subject { attributes = { ward = optional(enum("a")) } }`,
		`subject { attributes = { ward = optional(string) } }`},
	{`context { attributes = { urgent = optional(bool) } }`, `context { attributes = { aa = optional(bool), urgent = optional(bool) } }`},
	{resource("case", "age = number", "level = 1"), resource("case", "age = number", "level = 2"), resource("case", "age = number", ""),
		resource("case", "age = optional(number)", "level = local.most"), resource("case", "years = number", "level = 1")},
	{resource("scan", "age = number", "level = 1"), resource("scan", "age = number, size = optional(number)", "")},
	{`locals { most = 2 }`, `locals { most = 3 }`, `locals { most = 4 }`, `locals { most = 5 }`, `locals { most = "2" }`},
	{`locals { old = resource.age > local.most }`, `locals { old = resource.age < 3 }`, `locals { old = local.both }`},
	{`locals { both = local.old && subject.n == 3 }`, `locals { both = contains(subject.roles, "clerk") }`},
	{`locals { people = ["ada"] }`, `locals { people = ["ada", "b*"] }`, `locals { people = ["a", "b", "c", "d", "e", "kim"] }`},
	{`locals { any = anytrue([for r in subject.roles : r == "nurse"]) }`, `locals { any = context.urgent }`},
	{`types { person = object({ id = string, name = optional(string, "x") }) }`, `types { person = object({ id = string, name = optional(string, "y") }) }`,
		`types { person = object({ born = optional(date), id = string, name = optional(string, "x") }) }`, `types { person = object({ id = string }) }`},
	{`types { team = list(type.person) }`, `types { team = list(object({ aa = optional(duration), id = string })) }`},
	{units(true, `b = "a", c = "a"`), units(true, `b = "a", c = "b"`), units(true, `b = [], c = ["a", "b"]`), units(false, `b = "a", c = "a"`), units(true, `c = "a"`)},
	{clinical("resource.patient.id"), clinical("resource.unit"), clinical(`"${resource.id}-${local.most}"`)},
	{`resource "lab" { inherits = ["clinical"] }`, `resource "lab" { inherits = ["clinical", "case"] }`, `resource "lab" { inherits = ["note"] }`},
	{`resource "note" { inherits = ["clinical"] }`, "resource \"note\" {\n  inherits = [\"clinical\"]\n  attributes = { draft = optional(bool) }\n}"},
	{`locals { inside = within(hierarchy.unit, resource.unit, "b") }`, `locals { inside = within(hierarchy.unit, resource.unit, ["a", "c"]) }`},
	{`locals { note = "no" }`, `locals { note = "never" }`},
	{`settings {}`, `settings { undeclared_attributes = "refuse" }`, `settings { unlisted_people = "refuse" }`, `settings { unlogged = ["resource.patient.name"] }`},
}

// additions are the declarations, and their forms, that a site makes on top of those.
var additions = [][]string{
	{`hierarchy "unit" { parents = { d = "c" } }`, `hierarchy "unit" { parents = { d = "a", e = ["d", "b"] } }`, "# no units"},
	{`resource "xray" { inherits = ["clinical"] }`, `resource "xray" { inherits = ["lab"] }`, "# no type"},
	{`settings { unlogged = [] }`, `settings { unlogged = ["resource.team", "subject.n"] }`, `settings { unlisted_people = "allow" }`},
}

// clashes are faulty only together with what other files declare.
var clashes = []string{
	`types { person = string }`, `hierarchy "unit" { parents = { a = "c" } }`, `settings { unlogged = ["resource.patient.nmae"] }`,
	"resource \"film\" {\n  inherits = [\"lab\"]\n  attributes = { unit = number }\n}",
}

func units(open bool, parents string) string {
	return fmt.Sprintf("hierarchy \"unit\" {\n  open = %v\n  parents = { %s }\n}", open, parents)
}

func clinical(about string) string {
	return "resource \"clinical\" {\n  attributes = { patient = type.person, team = optional(type.team, []), unit = string }\n  about = " + about + "\n  operation \"write\" {}\n}"
}

// extras are declarations that nothing needs, and mistakes.
var extras = []string{`role "spare" {}`, `locals { spare = 1 }`, `context { attributes = { spare = optional(bool) } }`, "# a remark", `rol "x" {}`, "{"}

func resource(name, attributes, level string) string {
	return fmt.Sprintf("resource %q {\n  attributes = { %s }\n  operation \"read\" { %s }\n}", name, attributes, level)
}

// draft is a policy folder under random edits: the blocks of each file.
type draft map[string][]string

type author struct{ *rand.Rand }

func (a author) pick(choices ...string) string { return choices[a.IntN(len(choices))] }

func (a author) path() string {
	return a.pick("global/", "sites/home/", "sites/home/") + a.pick("a", "b", "c", "d", "e") + ".hcl"
}

// structuredRule is about the types that have objects and inherit from one another.
func (a author) structuredRule() string {
	kind, extra := "permit", ""
	switch a.IntN(3) {
	case 0:
		kind, extra = "deny", a.pick("", `message = "stop"`, "message = local.note")
	case 1:
		kind, extra = "obligation", "action = \"tell\"\n    parameters = "+a.pick("{ n = local.most }", "{ to = resource.patient.id, why = local.note }", "{ team = resource.team }")
	}
	condition := a.pick("", "when = local.inside", `unless = within(hierarchy.unit, resource.unit, "c")`, `when = resource.patient.name == "x"`,
		"when = anytrue([for p in resource.team : p.id == subject.id])", `when = date(now, "UTC") > date("2000-01-01")`)
	return fmt.Sprintf("policy_set \"u\" {\n  %s \"r%d\" {\n    resource = %s\n    %s\n    %s\n  }\n}",
		kind, a.IntN(60), a.pick(`"clinical"`, `"lab"`, `"note"`, `["lab", "note"]`), condition, extra)
}

func (a author) rule() string {
	if a.IntN(2) == 0 {
		return a.structuredRule()
	}
	selector := a.pick("", `roles = ["nurse"]`, `roles = ["clerk", "doctor"]`, `subjects = local.people`, `subjects = ["kim"]`, `operations = ["read"]`)
	condition := a.pick("", "when = local.old", "unless = local.both", "when = local.any", "when = level < 2", `when = subject.ward == "b"`,
		"when = subject.n >= 2 && resource.age < 9", "unless = context.urgent", `when = contains(subject.roles, "doctor")`, "when = true",
		`when = !contains(["a", "b", "c", "d", "e"], subject.id)`)
	return fmt.Sprintf("policy_set %q {\n  %s \"r%d\" {\n    resource = %q\n    %s\n    %s\n  }\n}",
		a.pick("s", "t"), a.pick("permit", "permit", "deny"), a.IntN(30), a.pick("case", "scan"), selector, condition)
}

func (a author) user() string {
	return fmt.Sprintf("user %q {\n  roles = [%q]\n  attributes = { %s }\n}", a.pick("ada", "kim", "lee", "max", "noa"),
		a.pick("nurse", "doctor", "clerk"), a.pick("", "n = 3", "n = local.most", `ward = "b"`))
}

// staffRow is a row of a directory's file. Some are bad, or are under one form of a declaration.
func (a author) staffRow() string {
	return strings.Join([]string{
		a.pick("ada", "kim", "stranger", "other", "pia", ""), a.pick("Nurse", "doctor;clerk", "clark", ""),
		a.pick("", "3", `"2,5"`, "x", "1,5"), a.pick("", "a", "B"), a.pick("100", "200"),
	}, ",")
}

func (a author) directory() string {
	return fmt.Sprintf("directory \"staff\" {\n  file = %q\n  %s\n}", a.pick("staff.csv", "staff.csv", "locums.csv"),
		a.pick("", "", `columns = { n = "pay" }`, `decimal_mark = "."`))
}

// editStaff changes a directory's file, or its block.
func (a author) editStaff(d draft) {
	path := "sites/home/" + a.pick("staff.csv", "staff.csv", "locums.csv")
	switch rows := slices.Clone(d[path]); {
	case a.IntN(4) == 0:
		d["sites/home/staff.hcl"] = []string{a.directory()}
	case len(rows) > 1 && a.IntN(3) == 0:
		d[path] = rows[:len(rows)-1]
	default:
		d[path] = append(rows, a.staffRow())
	}
}

func (a author) start() draft {
	d := draft{"sites/home/own.hcl": {a.user()}}
	d["sites/home/staff.hcl"] = []string{a.directory()}
	for _, name := range []string{"staff.csv", "locums.csv"} {
		d["sites/home/"+name] = []string{"ID,Roles,N,Ward,Pay", a.staffRow(), a.staffRow()}
	}
	for i := range 8 {
		d[fmt.Sprintf("sites/home/%d.hcl", i)] = []string{strings.Replace(a.rule(), `"r`, fmt.Sprintf(`"f%d-`, i), 1)}
	}
	for _, forms := range declarations {
		path := fmt.Sprintf("global/%c.hcl", 'd'+a.IntN(10))
		d[path] = append(d[path], forms[0])
	}
	for _, forms := range additions {
		path := fmt.Sprintf("sites/home/%c.hcl", 'd'+a.IntN(4))
		d[path] = append(d[path], forms[0])
	}
	d["global/rules.hcl"] = []string{strings.Replace(a.structuredRule(), `"r`, `"g`, 1), strings.Replace(a.structuredRule(), `"r`, `"h`, 1)}
	return d
}

// edit returns a copy with one change.
func (a author) edit(before draft) draft {
	d := maps.Clone(before)
	add := func(path, block string) {
		d[path] = slices.Insert(slices.Clone(d[path]), a.IntN(len(d[path])+1), block)
	}
	path := a.pick(append(slices.Sorted(maps.Keys(d)), a.path())...)
	switch choice := a.IntN(41); {
	case choice >= 36:
		add(a.path(), a.pick(clashes...))
	case choice >= 30 || strings.HasSuffix(path, ".csv"):
		a.editStaff(d)
	case choice < 6 || len(d[path]) == 0:
		add(a.path(), a.rule())
	case choice < 8:
		add(a.path(), a.user())
	case choice < 9:
		add(a.path(), a.pick(extras...))
	case choice < 10:
		delete(d, path)
	case choice < 11:
		to := a.path()
		delete(d, path)
		d[to] = slices.Concat(d[to], before[path])
	case choice < 15: // A block is removed, copied or moved.
		i, how := a.IntN(len(d[path])), a.IntN(4)
		if how != 1 {
			d[path] = slices.Delete(slices.Clone(d[path]), i, i+1)
		}
		if how != 0 {
			add(a.path(), before[path][i])
		}
	default:
		all := slices.Concat(declarations, additions)
		forms := all[a.IntN(len(all))]
		for _, path := range slices.Sorted(maps.Keys(d)) {
			if i := slices.IndexFunc(d[path], func(block string) bool { return slices.Contains(forms, block) }); i >= 0 {
				d[path] = slices.Replace(slices.Clone(d[path]), i, i+1, a.pick(forms...))
			}
		}
	}
	return d
}

func (d draft) text(path string) string { return strings.Join(d[path], "\n") + "\n" }

// save changes a folder that holds before.
func (d draft) save(dir tree, before draft) {
	for path := range before {
		if _, kept := d[path]; !kept {
			dir.remove(path)
		}
	}
	for path := range d {
		if _, known := before[path]; !known || d.text(path) != before.text(path) {
			dir.write(path, d.text(path))
		}
	}
}
