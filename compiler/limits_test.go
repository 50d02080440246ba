package compiler_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func nest(opening, middle, closing string, depth int) string {
	return strings.Repeat(opening, depth) + middle + strings.Repeat(closing, depth)
}

// chain declares locals l0 to lN, each made from the one before.
func chain(first, step string, length int) string {
	var out strings.Builder
	fmt.Fprintf(&out, "locals {\nl0 = %s\n", first)
	for i := length; i > 0; i-- {
		fmt.Fprintf(&out, "l%d = %s\n", i, strings.ReplaceAll(step, "X", fmt.Sprint("local.l", i-1)))
	}
	return out.String() + "}\n"
}

func TestPastALimitTheRefusalNamesIt(t *testing.T) {
	testkit.SkipUnderRace(t)
	const nesting, operators = "limit of 100", "limit of 5,000"
	for name, c := range map[string]struct{ source, says string }{
		"file size":          {"#" + strings.Repeat("x", 32<<20), "limit of 32 MiB"},
		"101 parentheses":    {when(nest("(", "true", ")", 101)), nesting},
		"101 nots":           {when(nest("!", "true", "", 101)), nesting},
		"parentheses":        {when(strings.Repeat("(", 30<<20)), nesting},
		"wrong closers":      {when(strings.Repeat("(]", 100_000)), nesting},
		"lists":              {when(nest("[", "", "]", 100_000)), nesting},
		"objects":            {when(nest("{a=", "1", "}", 100_000)), nesting},
		"templates":          {when(nest(`"${`, "1", `}"`, 100_000)), nesting},
		"blocks":             {nest("a {\n", "", "}\n", 100_000), nesting},
		"types":              {"context { attributes = { a = " + nest("list(", "bool", ")", 101) + " } }", nesting},
		"nots":               {when(nest("!", "true", "", 1_000_000)), nesting},
		"minuses over lines": {when("(" + nest("-\n", "1", "", 1_000_000) + ")"), nesting},
		"conditionals":       {when(nest("true ? true : ", "true", "", 100_000)), nesting},
		"in an object's for": {when("{for a in b : a => " + nest("a ? a :\n", "a", "", 100_000) + "}"), nesting},
		"splats":             {when("a" + strings.Repeat("[*]", 100_000)), nesting},
		"fields":             {when("a" + strings.Repeat(".a", 100_000)), nesting},
		"indexes":            {when("a" + strings.Repeat("[a]", 100_000)), nesting},
		"raw CEL":            {when(`cel("` + nest("(", "true", ")", 10_000) + `")`), "limit 100"},
		"5,001 operators":    {when(nest("true && ", "true", "", 5001)), operators},
		"operators":          {when(nest("1 + ", "1", "", 1_000_000)), operators},
		"operators in parts": {when(nest("("+nest("true || ", "true", "", 99)+") && ", "true", "", 51)), operators},
		"doubling locals":    {chain("true", "X && X", 64), operators},
		"doubling in CEL":    {chain("true", `cel("X && X")`, 64), operators},
		"doubling lists":     {chain("[1]", "[X, X]", 64), operators},
		"doubling strings":   {chain(`"ab"`, `"${X}${X}"`, 64), operators},
		"doubling calls":     {chain("subject.tags", "[for a in X : X[0]]", 64), "limit of 50,000"},
		"doubling in loops":  {chain(`["ab"]`, `[for s in X : "${s}${s}"]`, 64), "limit of 1 MiB"},
		"wrapping in loops":  {chain(`["x"]`, `[for a in X : [a, a]]`, 30), "limit of 1,000,000 values"},
		"wrapping in lists":  {chain("["+strings.Repeat("1, ", 2000)+"]", `[X, X]`, 10), "limit of 1,000,000 values"},
		"wrapping in a rule": {chain(`["x"]`, `[for a in X : [a, a]]`, 18) + rule("obligation", "action = \"a\"\nparameters = { a = [for a in local.l18 : [a, a, a]] }"), "limit of 1,000,000 values"},
		"many large locals":  {chain(`["x"]`, `[for a in X : [a, a]]`, 18) + strings.NewReplacer("\nl", "\nm", ".l", ".m").Replace(chain(`local["l18"]`, `[for a in X : true ? a : a]`, 64)), "limit of 5,000,000 values"},
		"chain of locals":    {chain("true", "X", 31_000), "limit of 30000"},
		"huge exponent":      {when(`"x${1e5000000}" == ""`), "2^53"},
		"long number":        {when(strings.Repeat("1", 1_000_000) + " == 1"), "limit of 1000"},
		"long heredoc":       {when("<<X\n" + strings.Repeat("a\n", 1_000_000) + "X"), "limit on lines"},
	} {
		t.Run(name, func(t *testing.T) {
			_, diagnostics := compile(t, withSchema(c.source))
			if said := diagnostics.Errors().Error(); !strings.Contains(said, c.says) || len(said) > 2000 {
				t.Errorf("want a short error with %q, got %d bytes:\n%.2000s", c.says, len(said), said)
			}
		})
	}
}

func TestUpToALimitAConditionWorks(t *testing.T) {
	testkit.SkipUnderRace(t)
	var ids []string
	for i := range 20_000 {
		ids = append(ids, fmt.Sprintf(`"%d"`, i))
	}
	for name, c := range map[string]struct{ locals, when string }{
		"100 parentheses":   {"", nest("(", "subject.yes", ")", 100)},
		"100 nots":          {"", nest("!", "subject.yes", "", 100)},
		"100 conditionals":  {"", nest("false ? false : ", "subject.yes", "", 100)},
		"5,000 operators":   {"", nest("subject.yes && ", "true", "", 5000)},
		"2,500 comparisons": {"", nest("subject.name == subject.id || ", "subject.yes", "", 2500)},
		"a sum":             {"", nest("1 + ", "0 == 4999", "", 4999)},
		"a long loop body":  {"", "anytrue([for t in [subject.name] : " + nest("t == subject.id || ", "subject.yes", "", 2000) + "])"},
		"a long raw loop":   {"", `cel("[1, 2].exists(n, ` + nest("n == 3 || ", "n == 2", "", 500) + `)")`},
		"many look-ups":     {"", "contains([" + nest("{ a = subject.name }[subject.name == null ? \"b\" : \"a\"], ", "", "", 2000) + "], subject.name)"},
		"a long list":       {"", "contains([" + strings.Join(ids, ",") + "], subject.name)"},
		"a chain of locals": {chain("subject.yes", "X && subject.yes", 1000), "local.l1000"},
		"a shared local":    {chain("subject.name != subject.id", "X && X", 10), "local.l10 && anytrue([for n in [1] : local.l9])"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := truth(t, c.locals, c.when, requestWith(access.Attributes{"yes": true, "name": "19999"})); got != true {
				t.Errorf("the condition is %v", got)
			}
		})
	}
}

func TestPastAMillionStepsALoopIsUnknown(t *testing.T) {
	testkit.SkipUnderRace(t)
	numbered := func(n int) (list []string) {
		for i := range n {
			list = append(list, fmt.Sprint(i))
		}
		return list
	}
	const pairs = `alltrue([for a in subject.tags : alltrue([for b in subject.more : true])])`
	for _, c := range []struct {
		when       string
		tags, more int
		want       any
	}{
		{pairs, 1000, 999, true}, // 1,000 outer steps and 999,000 inner ones
		{pairs, 1000, 1000, unknown},
		{"!" + pairs + " && subject.n == 2", 1000, 1000, false},
		{`alltrue([for a in subject.tags : contains(subject.more, a)])`, 50_000, 50_000, true},
		{`anytrue([for i, x in [for y in subject.tags : lower(y)] : x == "49999"])`, 50_000, 0, true},
		{`alltrue([for a in subject.tags : contains(local.shouted, a)])`, 50_000, 50_000, true},
		{`containsall(subject.tags, subject.more)`, 50_000, 50_000, true},
		{`alltrue([for a in subject.tags : subject.more == subject.more])`, 50_000, 50_000, unknown},
		{`alltrue([for a in subject.tags : !strcontains(subject.name, "y")])`, 50_000, 0, unknown},
	} {
		request := requestWith(access.Attributes{"tags": numbered(c.tags), "more": numbered(c.more), "n": 1, "name": strings.Repeat("x", 500_000)})
		if got := truth(t, "", c.when, request); got != c.want {
			t.Errorf("%s on %d and %d items is %v, want %v", c.when, c.tags, c.more, got, c.want)
		}
	}
}
