package benchinput

import (
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/spec/access"
)

// Policy returns the policy folder, with a thousand rules or users to a file.
func (w *Workload) Policy() fs.FS {
	files := fstest.MapFS{"sites/" + Site: {Mode: fs.ModeDir}}
	var out strings.Builder
	save := func(name string) {
		files[name] = &fstest.MapFile{Data: []byte(out.String())}
		out.Reset()
	}

	for _, role := range w.Roles {
		if len(role.Inherits) == 0 {
			fmt.Fprintf(&out, "role %q {}\n", role.Name)
		} else {
			fmt.Fprintf(&out, "role %q { inherits = %s }\n", role.Name, hclList(role.Inherits))
		}
	}
	out.WriteString("\n" + w.declarations + "\n")
	for _, list := range w.Lists {
		fmt.Fprintf(&out, "locals { %s = %s }\n", list.Name, hclList(list.Items))
	}
	writeSet(&out, "network", w.Global)
	save("global/network.hcl")

	for part, rules := range slices.Collect(slices.Chunk(w.Local, 1000)) {
		writeSet(&out, fmt.Sprintf("part%03d", part), rules)
		save(fmt.Sprintf("sites/%s/part%03d.hcl", Site, part))
	}
	for part, users := range slices.Collect(slices.Chunk(w.Directory, 1000)) {
		for _, user := range users {
			user.write(&out)
		}
		save(fmt.Sprintf("sites/%s/users%03d.hcl", Site, part))
	}
	return files
}

func (u User) write(out *strings.Builder) {
	var attributes []string
	for _, name := range slices.Sorted(maps.Keys(u.Attributes)) {
		attributes = append(attributes, name+" = "+hclOperand(u.Attributes[name]))
	}
	fmt.Fprintf(out, "user %q {\n  roles = %s\n  attributes = { %s }\n}\n", u.ID, hclList(u.Roles), strings.Join(attributes, ", "))
}

func writeSet(out *strings.Builder, name string, rules []Rule) {
	fmt.Fprintf(out, "policy_set %q {\n", name)
	for _, rule := range rules {
		rule.write(out)
	}
	out.WriteString("}\n")
}

func (r Rule) write(out *strings.Builder) {
	set := func(name, value string) { fmt.Fprintf(out, "    %s = %s\n", name, value) }
	switch {
	case r.Action != "":
		fmt.Fprintf(out, "  obligation %q {\n", r.Name)
		set("action", strconv.Quote(r.Action))
		set("parameters", fmt.Sprintf("{ form = %q }", r.Form))
	case r.Step.Allows():
		fmt.Fprintf(out, "  permit %q {\n", r.Name)
	default:
		fmt.Fprintf(out, "  deny %q {\n", r.Name)
	}
	if r.Step == access.ReasonMandatoryDeny {
		set("mandatory", "true")
	}
	set("resource", strconv.Quote(r.Type))
	for _, selector := range []struct {
		name  string
		items []string
	}{
		{"operations", r.Operations}, {"subjects", r.Subjects}, {"organisations", r.Organisations}, {"roles", r.Roles}, {"resource_ids", r.ResourceIDs},
	} {
		if len(selector.items) > 0 {
			set(selector.name, hclList(selector.items))
		}
	}
	if len(r.When) > 0 {
		set("when", hclAll(r.When))
	}
	if len(r.Unless) > 0 {
		set("unless", hclAll(r.Unless))
	}
	out.WriteString("  }\n")
}

func hclList(items []string) string { return `["` + strings.Join(items, `", "`) + `"]` }

func hclAll(tests []Test) string {
	terms := make([]string, len(tests))
	for i, t := range tests {
		terms[i] = hclOperand(t)
	}
	return strings.Join(terms, " && ")
}

var hclTests = map[Op]string{
	Equal:          "%[1]s == %[2]s",
	NotEqual:       "%[1]s != %[2]s",
	AtLeast:        "%[1]s >= %[2]s",
	Below:          "%[1]s < %[2]s",
	True:           "%[1]s",
	Present:        "%[1]s != null",
	Either:         "(%[1]s || %[2]s)",
	Contains:       "contains(%[1]s, %[2]s)",
	ContainsAny:    "containsany(%[1]s, %[2]s)",
	StartsWith:     "startswith(%[1]s, %[2]s)",
	SomeStartsWith: "anytrue([for item in %[1]s : startswith(item, %[2]s)])",
	Matches:        "matches(%[1]s, %[2]s)",
	InNetwork:      "cidrcontains(%[2]s, %[1]s)",
}

func hclOperand(operand any) string {
	switch v := operand.(type) {
	case Test:
		return fmt.Sprintf(hclTests[v.Op], hclOperand(v.Left), hclOperand(v.Right))
	case string:
		return strconv.Quote(v)
	case Entry:
		return fmt.Sprintf("%s[%s]", v.Map, hclOperand(v.Key))
	case Hour:
		return fmt.Sprintf("hour(%s, %q)", v.Of, v.Zone)
	case Lower:
		return fmt.Sprintf("lower(%s)", v.Of)
	case Weighted:
		return v.Arithmetic(hclOperand)
	case *List:
		return "local." + v.Name
	}
	return fmt.Sprint(operand)
}
