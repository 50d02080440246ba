package engine

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
)

// RegoPath is where an OPA server answers with the step that decided.
const RegoPath = "/v1/data/bench/reason"

// RegoFiles writes a rule for each rule, a thousand to a file, in the forms that OPA indexes.
func RegoFiles(w *benchinput.Workload) fs.FS {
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
	case len(unless) == 1 && r.unless[0].Op != benchinput.Either:
		terms = append(terms, "not "+unless[0])
	case len(unless) > 0:
		terms = append(terms, "not "+w.helper("if { "+strings.Join(unless, "; ")+" }"))
	}
	return strings.Join(terms, "; ")
}

var regoTests = map[benchinput.Op]string{
	benchinput.Equal:          "%[1]s == %[2]s",
	benchinput.NotEqual:       "%[1]s != %[2]s",
	benchinput.AtLeast:        "%[1]s >= %[2]s",
	benchinput.Below:          "%[1]s < %[2]s",
	benchinput.True:           "%[1]s == true",
	benchinput.Present:        "%[1]s",
	benchinput.Either:         "%[1]s or %[2]s",
	benchinput.Contains:       "%[2]s in %[1]s",
	benchinput.ContainsAny:    "%[1]s & %[2]s != set()",
	benchinput.StartsWith:     "startswith(%[1]s, %[2]s)",
	benchinput.SomeStartsWith: "strings.any_prefix_match(%[1]s, %[2]s)",
	benchinput.Matches:        "regex.match(%[2]s, %[1]s)",
	benchinput.InNetwork:      "net.cidr_contains(%[2]s, %[1]s)",
}

func (w *regoWriter) test(t benchinput.Test) string {
	switch {
	case t.Op == benchinput.Matches:
		t.Right = whole(t.Right.(string))
	case t.Op == benchinput.ContainsAny && t.Left == roles: // The index knows "in" and "or", but not "&".
		return strings.Join(each(t.Right.(*benchinput.List).Items, func(role string) string {
			return w.test(benchinput.Test{Op: benchinput.Contains, Left: roles, Right: role})
		}), " or ")
	}
	return fmt.Sprintf(regoTests[t.Op], w.operand(t.Left), w.operand(t.Right))
}

func (w *regoWriter) operand(operand any) string {
	switch v := operand.(type) {
	case benchinput.Test:
		return w.test(v)
	case string:
		return strconv.Quote(v)
	case benchinput.Attribute:
		if v == benchinput.SiteID {
			return strconv.Quote(benchinput.Site)
		}
		return "input." + key(v)
	case benchinput.Entry:
		return fmt.Sprintf("%s[%s]", w.operand(v.Map), w.operand(v.Key))
	case benchinput.Weighted:
		return v.Arithmetic(w.operand)
	case benchinput.Lower:
		return w.helper(fmt.Sprintf(":= lower(%s)", w.operand(v.Of)))
	case benchinput.Hour:
		return w.helper(fmt.Sprintf(":= time.clock([time.parse_rfc3339_ns(%s), %q])[0]", w.operand(v.Of), v.Zone))
	case *benchinput.List:
		literal := "{" + strings.Join(each(v.Items, strconv.Quote), ", ") + "}"
		if v.Name == "" {
			return literal
		}
		return w.helper(":= " + literal)
	}
	return fmt.Sprint(operand)
}
