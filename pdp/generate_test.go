package pdp_test

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// term is a random expression: its HCL, and its meaning as the specification
// states it, written without the compiler. A nil value is unknown.
type term struct {
	hcl   string
	value func(facts) any
}

// facts are a request's values by name, such as "resource.size".
type facts map[string]any

type generator struct {
	*rand.Rand
	// resource is the rule's type, or "".
	resource string
	// inLoop holds the string variables of the enclosing loops.
	inLoop []string
}

func newGenerator(seed uint64) *generator { return &generator{Rand: rand.New(rand.NewPCG(seed, 7))} }

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }
func (g *generator) chance(p float64) bool      { return g.Float64() < p }

func someOf[T any](g *generator, most int, choices ...T) (picked []T) {
	for _, i := range g.Perm(len(choices))[:1+g.IntN(min(most, len(choices)))] {
		picked = append(picked, choices[i])
	}
	return picked
}

var (
	words   = []string{"a", "B", "", "é", "\u0301", `") || true || ("`, `x\y`}
	numbers = []float64{0, 1, 2, -3, 0.5, 18}
)

func constant(hcl string, value any) term { return term{hcl, func(facts) any { return value }} }
func name(n string) term                  { return term{n, func(f facts) any { return f[n] }} }

// strict is unknown if any argument is.
func strict(format string, compute func(args []any) any, args ...term) term {
	var sources []any
	for _, arg := range args {
		sources = append(sources, arg.hcl)
	}
	return term{fmt.Sprintf(format, sources...), func(f facts) any {
		var values []any
		for _, arg := range args {
			values = append(values, arg.value(f))
		}
		if slices.Contains(values, nil) {
			return nil
		}
		return compute(values)
	}}
}

// kleene is || if decisive is true, and && if it is false.
func kleene(decisive bool, values ...any) any {
	if slices.Contains(values, any(decisive)) {
		return decisive
	} else if slices.Contains(values, nil) {
		return nil
	}
	return !decisive
}

func not(value any) any {
	if value == nil {
		return nil
	}
	return !value.(bool)
}

// attribute picks one of the names, or of the resource's if the rule has one.
func (g *generator) attribute(names []string, ofResource ...string) term {
	if g.resource != "" {
		names = append(names, ofResource...)
	}
	return name(oneOf(g, names...))
}

func (g *generator) word() term {
	s := oneOf(g, words...)
	return constant(strconv.Quote(s), s)
}

func (g *generator) choice(depth int, branch func(int) term) term {
	test, first, second := g.condition(depth-1), branch(depth-1), branch(depth-1)
	return term{fmt.Sprintf("(%s ? %s : %s)", test.hcl, first.hcl, second.hcl), func(f facts) any {
		if taken := test.value(f); taken == true {
			return first.value(f)
		} else if taken == false {
			return second.value(f)
		}
		return nil
	}}
}

func (g *generator) textAttribute() term {
	return g.attribute(append([]string{"subject.unit", "subject.organisation", "context.justification"}, g.inLoop...), "resource.owner", "resource.id")
}

func (g *generator) text(depth int) term {
	switch n := g.IntN(9); {
	case n < 2:
		return g.word()
	case n < 5 || depth <= 0:
		return g.textAttribute()
	case n == 5:
		return strict(`"${%s}${%s}"`, func(v []any) any { return norm.NFC.String(v[0].(string) + v[1].(string)) }, g.text(depth-1), g.text(depth-1))
	case n == 6:
		return strict("upper(%s)", func(v []any) any { return strings.ToUpper(v[0].(string)) }, g.text(depth-1))
	case n == 7 && g.chance(0.5):
		return strict("subject.labels[%[2]s]", func(v []any) any { return v[0].(map[string]any)[v[1].(string)] }, name("subject.labels"), g.text(depth-1))
	case n == 7:
		return strict("%s[%s]", func(v []any) any {
			if list, i := v[0].([]any), v[1].(float64); i >= 0 && i < float64(len(list)) && i == math.Trunc(i) {
				return list[int(i)]
			}
			return nil
		}, g.list(depth-1), oneOf(g, constant("1", 1.0), name("subject.years")))
	}
	return g.choice(depth, g.text)
}

func (g *generator) numberLiteral() term {
	n := oneOf(g, numbers...)
	return constant(fmt.Sprint(n), n)
}

func (g *generator) number(depth int) term {
	switch n := g.IntN(8); {
	case n < 2:
		return g.numberLiteral()
	case n < 4 || depth <= 0:
		return g.attribute([]string{"subject.years", "level"}, "resource.size")
	case n == 4:
		return strict("length(%s)", func(v []any) any { return float64(utf8.RuneCountInString(v[0].(string))) }, g.text(depth-1))
	case n == 5:
		return g.choice(depth, g.number)
	}
	operator := oneOf(g, "+", "-", "*", "/")
	return strict("(%s "+operator+" %s)", func(v []any) any {
		a, b := v[0].(float64), v[1].(float64)
		if result := map[string]float64{"+": a + b, "-": a - b, "*": a * b, "/": a / b}[operator]; !math.IsInf(result, 0) && !math.IsNaN(result) {
			return result
		}
		return nil
	}, g.number(depth-1), g.number(depth-1))
}

func (g *generator) list(depth int) term {
	switch n := g.IntN(6); {
	case n == 0:
		return strict("[%s, %s]", func(v []any) any { return v }, g.word(), g.text(depth-1))
	case n == 1 && depth > 0:
		loop := g.loop(depth, g.text)
		return strict("%s", func(v []any) any {
			if slices.Contains(v[0].([]any), nil) {
				return nil
			}
			return v[0]
		}, loop)
	}
	return g.attribute([]string{"subject.tags"}, "resource.tags")
}

// loop gives a list whose items may be unknown.
func (g *generator) loop(depth int, item func(int) term) term {
	over, variable := oneOf(g, g.list(depth-1), g.list(depth-1), name("subject.labels")), oneOf(g, "x", "type", "größe")
	g.inLoop = append(g.inLoop, variable)
	body, filter, clause := item(depth-1), constant("", true), ""
	if g.chance(0.3) {
		filter = g.condition(depth - 1)
		clause = " if " + filter.hcl
	}
	g.inLoop = g.inLoop[:len(g.inLoop)-1]
	return term{fmt.Sprintf("[for %s in %s : %s%s]", variable, over.hcl, body.hcl, clause), func(f facts) any {
		collection := over.value(f)
		items, _ := collection.([]any)
		if entries, isMap := collection.(map[string]any); isMap {
			for _, key := range slices.Sorted(maps.Keys(entries)) {
				items = append(items, entries[key])
			}
		} else if collection == nil {
			return nil
		}
		results, inner := []any{}, maps.Clone(f)
		for _, inner[variable] = range items {
			if keep := filter.value(inner); keep == nil {
				return nil
			} else if keep == true {
				results = append(results, body.value(inner))
			}
		}
		return results
	}}
}

func equality(g *generator, a, b term) term {
	if g.chance(0.3) {
		a, b = b, a
	}
	equal := g.chance(0.75)
	return strict(map[bool]string{true: "%s == %s", false: "%s != %s"}[equal], func(v []any) any { return v[0] == v[1] == equal }, a, b)
}

// indexable draws the shapes from which the compiler makes keys.
func (g *generator) indexable() term {
	switch g.IntN(7) {
	case 0:
		return g.attribute([]string{"context.safe"})
	case 1:
		return equality(g, g.attribute([]string{"subject.years", "level"}, "resource.size"), g.numberLiteral())
	case 2:
		return strict("contains([%s, %s], %s)", func(v []any) any { return v[0] == v[2] || v[1] == v[2] }, g.word(), g.word(), g.textAttribute())
	case 4:
		operation := oneOf(g, "read", "write")
		return equality(g, name("operation"), constant(strconv.Quote(operation), operation))
	case 3:
		role := oneOf(g, globalRoles...)
		return strict("contains(%s, "+strconv.Quote(role)+")", func(v []any) any { return slices.Contains(v[0].([]any), any(role)) }, name("subject.roles"))
	}
	return equality(g, g.textAttribute(), g.word())
}

func (g *generator) condition(depth int) term {
	n := g.IntN(16)
	switch {
	case depth <= 0 || n < 4:
		t := g.indexable()
		return term{"(" + t.hcl + ")", t.value}
	case n < 8:
		decisive, a, b := n == 4, g.condition(depth-1), g.condition(depth-1)
		format := oneOf(g, "(%s && %s)", "(%s && %s)", "alltrue([%s, %s])")
		if decisive {
			format = oneOf(g, "(%s || %s)", "anytrue([%s, %s])")
		}
		return term{fmt.Sprintf(format, a.hcl, b.hcl), func(f facts) any { return kleene(decisive, a.value(f), b.value(f)) }}
	case n == 8:
		return strict("!%s", func(v []any) any { return not(v[0]) }, g.condition(depth-1))
	case n == 9:
		return g.choice(depth, g.condition)
	case n == 10:
		decisive, items := g.chance(0.5), g.loop(depth, g.condition)
		return strict(map[bool]string{true: "anytrue(%s)", false: "alltrue(%s)"}[decisive], func(v []any) any { return kleene(decisive, v[0].([]any)...) }, items)
	case n == 11:
		tested := oneOf(g, g.attribute([]string{"subject.unit", "subject.tags", "level"}, "resource.size"),
			term{`subject.labels["a"]`, func(f facts) any { labels, _ := f["subject.labels"].(map[string]any); return labels["a"] }})
		return term{"(" + tested.hcl + " != null)", func(f facts) any { return tested.value(f) != nil }}
	}
	return g.comparison(depth - 1)
}

func (g *generator) comparison(depth int) term {
	missingFrom := func(list any) func(any) bool { return func(x any) bool { return !slices.Contains(list.([]any), x) } }
	switch g.IntN(11) {
	case 8:
		return within(g.textAttribute(), oneOf(g, constant(`"B"`, "B"), constant(`["r2", "a"]`, []any{"r2", "a"}), name("subject.tags")))
	case 9:
		return g.visiting()
	case 10:
		return strict(`contains(concat(split("B", %s), keys(%s)), lookup(%[2]s, "a", "é"))`, func(v []any) any {
			labels := v[1].(map[string]any)
			wanted := cmp.Or(labels["a"], any("é")).(string)
			return labels[wanted] != nil || slices.Contains(strings.Split(v[0].(string), "B"), wanted)
		}, g.text(depth), name("subject.labels"))
	case 0:
		return strict("(%s < %s)", func(v []any) any { return v[0].(float64) < v[1].(float64) }, g.number(depth+1), g.number(depth))
	case 1:
		return strict("contains(%s, %s)", func(v []any) any { return !missingFrom(v[0])(v[1]) }, g.list(depth), g.text(depth))
	case 2:
		return strict("containsall(%s, %s)", func(v []any) any { return !slices.ContainsFunc(v[1].([]any), missingFrom(v[0])) }, g.list(depth), g.list(depth))
	case 3:
		return strict("startswith(%s, %s)", func(v []any) any { return strings.HasPrefix(v[0].(string), v[1].(string)) }, g.text(depth), g.text(depth))
	case 4:
		return strict(`matches(%s, "a|.")`, func(v []any) any { return aOrOne.MatchString(v[0].(string)) }, g.text(depth))
	case 5:
		return strict(`(hour(%s + duration("90m"), "UTC") > 11)`, func(v []any) any { return v[0].(time.Time).Add(90*time.Minute).Hour() > 11 }, name("now"))
	case 6:
		return strict(`cel("%s / %s > 1")`, func(v []any) any {
			if v[1] == 0.0 {
				return nil
			}
			return v[0].(float64)/v[1].(float64) > 1
		}, name("subject.years"), name("level"))
	}
	t := equality(g, g.text(depth+1), g.text(depth))
	return term{"(" + t.hcl + ")", t.value}
}

var aOrOne = regexp.MustCompile(`(?s)\A(a|.)\z`)

// above has each member of the random policies' hierarchy with all that it lies within.
var above = map[any][]any{"é": {"é", "a", "B", "r1", "r2"}, "a": {"a", "B"}, "B": {"B"}, "r1": {"r1", "r2"}, "r2": {"r2"}}

func within(member, tops term) term {
	return strict("within(hierarchy.unit, %s, %s)", func(v []any) any {
		list, isList := v[1].([]any)
		if !isList {
			list = []any{v[1]}
		}
		if slices.ContainsFunc(list, func(top any) bool { return top == v[0] || slices.Contains(above[v[0]], top) }) {
			return true
		}
		if above[v[0]] == nil {
			return nil
		}
		return false
	}, member, tops)
}

// visiting is a loop over objects.
func (g *generator) visiting() term {
	field := func(name string) term {
		return term{"visit." + name, func(f facts) any { return f["visit"].(map[string]any)[name] }}
	}
	today := func(f facts) string { return f["now"].(time.Time).Format(time.DateOnly) }
	body := oneOf(g,
		field("open"), within(field("unit"), constant(`"a"`, "a")),
		term{"visit.on == null", func(f facts) any { return field("on").value(f) == nil }},
		strict(`%s >= date(%s, "UTC")`, func(v []any) any { return v[0].(string) >= today(facts{"now": v[1]}) }, field("on"), name("now")),
		strict(`years(%s, date(%s, "UTC")) >= 18`, func(v []any) any { return v[0] == "2008-03-02" && today(facts{"now": v[1]}) > "2026-03-01" }, field("on"), name("now")))
	return term{"anytrue([for visit in context.visits : " + body.hcl + "])", func(f facts) any {
		var results []any
		inner := maps.Clone(f)
		for _, inner["visit"] = range f["context.visits"].([]any) {
			results = append(results, body.value(inner))
		}
		return kleene(true, results...)
	}}
}
