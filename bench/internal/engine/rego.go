package engine

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/workload"
)

// RegoPath is where an OPA server answers with the step that decided.
const RegoPath = "/v1/data/bench/reason"

// RegoFiles writes a rule for each rule, a thousand to a file, in the forms that OPA indexes.
func RegoFiles(w *workload.Workload) fs.FS {
	files, out := fstest.MapFS{}, regoWriter{names: map[string]string{}}
	save := func(name string, lines []string) {
		files[name+".rego"] = &fstest.MapFile{Data: []byte("package bench\n\nimport future.keywords.or\n\n" + strings.Join(lines, "\n") + "\n")}
	}
	reason := "reason"
	for _, step := range steps {
		rules := rulesOf(w, step)
		for part, rules := range slices.Collect(slices.Chunk(rules, 1000)) {
			save(fmt.Sprintf("%s%03d", step, part), each(rules, func(r rule) string { return fmt.Sprintf("%s if { %s }", step, out.body(r)) }))
		}
		if len(rules) > 0 {
			reason += fmt.Sprintf(" := %q if { %[1]s } else", step)
		}
	}
	save("reason", append(out.helpers, reason+` := "no_rule"`))
	return files
}

type regoWriter struct {
	names   map[string]string
	helpers []string
}

// helper names a definition, which OPA then evaluates at most once in a query.
func (w *regoWriter) helper(definition string) string {
	name, ok := w.names[definition]
	if !ok {
		name = fmt.Sprint("h", len(w.names))
		w.names[definition], w.helpers = name, append(w.helpers, name+" "+definition)
	}
	return name
}

func (w *regoWriter) body(r rule) string {
	terms := each(r.when, w.test)
	switch unless := each(r.unless, w.test); {
	case len(unless) == 1 && r.unless[0].Op != workload.Either:
		terms = append(terms, "not "+unless[0])
	case len(unless) > 0:
		terms = append(terms, "not "+w.helper("if { "+strings.Join(unless, "; ")+" }"))
	}
	return strings.Join(terms, "; ")
}

var regoTests = map[workload.Op]string{
	workload.Equal:          "%[1]s == %[2]s",
	workload.NotEqual:       "%[1]s != %[2]s",
	workload.AtLeast:        "%[1]s >= %[2]s",
	workload.Below:          "%[1]s < %[2]s",
	workload.True:           "%[1]s == true",
	workload.Present:        "%[1]s",
	workload.Either:         "%[1]s or %[2]s",
	workload.Contains:       "%[2]s in %[1]s",
	workload.ContainsAny:    "%[1]s & %[2]s != set()",
	workload.StartsWith:     "startswith(%[1]s, %[2]s)",
	workload.SomeStartsWith: "strings.any_prefix_match(%[1]s, %[2]s)",
	workload.Matches:        "regex.match(%[2]s, %[1]s)",
	workload.InNetwork:      "net.cidr_contains(%[2]s, %[1]s)",
}

func (w *regoWriter) test(t workload.Test) string {
	switch {
	case t.Op == workload.Matches:
		t.Right = whole(t.Right.(string))
	case t.Op == workload.ContainsAny && t.Left == roles: // The index knows "in" and "or", but not "&".
		return strings.Join(each(t.Right.(*workload.List).Items, func(role string) string {
			return w.test(workload.Test{Op: workload.Contains, Left: roles, Right: role})
		}), " or ")
	}
	return fmt.Sprintf(regoTests[t.Op], w.operand(t.Left), w.operand(t.Right))
}

func (w *regoWriter) operand(operand any) string {
	switch v := operand.(type) {
	case workload.Test:
		return w.test(v)
	case string:
		return strconv.Quote(v)
	case workload.Attribute:
		if v == workload.SiteID {
			return strconv.Quote(workload.Site)
		}
		return "input." + key(v)
	case workload.Entry:
		return fmt.Sprintf("%s[%s]", w.operand(v.Map), w.operand(v.Key))
	case workload.Lower:
		return w.helper(fmt.Sprintf(":= lower(%s)", w.operand(v.Of)))
	case workload.Hour:
		return w.helper(fmt.Sprintf(":= time.clock([time.parse_rfc3339_ns(%s), %q])[0]", w.operand(v.Of), v.Zone))
	case *workload.List:
		literal := "{" + strings.Join(each(v.Items, strconv.Quote), ", ") + "}"
		if v.Name == "" {
			return literal
		}
		return w.helper(":= " + literal)
	}
	return fmt.Sprint(operand)
}
