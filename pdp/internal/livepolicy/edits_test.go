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

func (a author) rule() string {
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
	return d
}

// edit returns a copy with one change.
func (a author) edit(before draft) draft {
	d := maps.Clone(before)
	add := func(path, block string) {
		d[path] = slices.Insert(slices.Clone(d[path]), a.IntN(len(d[path])+1), block)
	}
	path := a.pick(append(slices.Sorted(maps.Keys(d)), a.path())...)
	switch choice := a.IntN(36); {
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
		forms := declarations[a.IntN(len(declarations))]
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
