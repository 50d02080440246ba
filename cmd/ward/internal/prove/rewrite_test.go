package prove

import (
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var pairSeeds = flag.Uint64("pairs", 60, "how many random policies to rewrite and to edit")

// drawnRule is a rule as policygen writes it, with a line for each attribute.
var drawnRule = regexp.MustCompile(`(?s)policy_set "\w+" \{\n(permit|deny|obligation) "r\d+" \{\n.*?\n\}\n\}\n`)

// withRules returns a drawn policy with each rule put through a function.
func withRules(t *testing.T, policy *pdp.Policy, change func(rule string) string) *pdp.Policy {
	files := policy.Compiled().Source.Files
	return policygen.Load(t, drawnRule.ReplaceAllStringFunc(files[0].Text, change), drawnRule.ReplaceAllStringFunc(files[1].Text, change))
}

var condition = regexp.MustCompile(`(?m)^(when|unless) = (.*)\n`)

// conditionOf takes a rule's condition out, as one that must be true.
func conditionOf(rule string) (rest, holds string) {
	found := condition.FindStringSubmatch(rule)
	switch {
	case found == nil:
		return rule, "true"
	case found[1] == "unless":
		return strings.Replace(rule, found[0], "", 1), "!(" + found[2] + ")"
	}
	return strings.Replace(rule, found[0], "", 1), "(" + found[2] + ")"
}

// variant gives a rule that has no condition one, and another name.
func variant(rule, suffix, line string) string {
	lines := strings.Split(strings.TrimSuffix(rule, "}\n}\n"), "\n")
	lines[1] = strings.Replace(lines[1], `" {`, suffix+`" {`, 1)
	return strings.Join(lines, "\n") + line + "\n}\n}\n"
}

// sameMeaning rewrites a rule. The tests that it adds are never unknown, and each pair covers every request.
func sameMeaning(g policygen.Generator, rule string) string {
	rest, holds := conditionOf(rule)
	halves := [][2]string{
		{`subject.years > 1`, `subject.years < 2`},
		{`!endswith(subject.id, "@home")`, `strcontains(subject.id, "@")`},
		{`hour(now, "Europe/Madrid") < 12`, `hour(now, "Europe/Madrid") > 11`},
		{`!contains(subject.roles, "doctor")`, `contains(subject.roles, "nurse")`},
		{`subject.organisation != site.id`, `length(subject.organisation) == 4`},
	}[g.IntN(5)]
	switch g.IntN(5) {
	case 0:
		return variant(rest, "", "unless = !"+holds)
	case 1:
		return variant(rest, "a", "when = "+holds+" && "+halves[0]) + variant(rest, "b", "when = "+halves[1]+" && "+holds)
	case 2:
		return variant(rest, "", "when = "+halves[0]+" ? "+holds+" : "+halves[1]+" && "+holds)
	case 3:
		return rule + variant(rest, "c", "when = "+holds+" && "+halves[0])
	}
	return variant(rest, "", "when = "+holds+" == true || alltrue(["+holds+", "+halves[1]+"])")
}

// otherMeaning edits a rule so that it is likely to decide otherwise.
func otherMeaning(g policygen.Generator, rule string) string {
	rest, holds := conditionOf(rule)
	switch g.IntN(5) {
	case 0:
		return variant(rest, "", "when = !"+holds)
	case 1:
		return variant(rest, "", "when = "+holds+" && subject.years > 1")
	case 2:
		return variant(rest, "", "when = "+holds+` || contains(subject.roles, "guest")`)
	case 3:
		return strings.NewReplacer(" && ", " || ", " || ", " && ", "delegable = true", "", "mandatory = true", "").Replace(rule)
	}
	return variant(rest, "", "when = false")
}

// drawing is a random policy with a way to draw its requests.
type drawing struct {
	policy *pdp.Policy
	draw   func() Example
}

func drawPolicies(t *testing.T, g policygen.Generator) map[string]drawing {
	items := g.ItemPolicy(t, g.IntN(2) == 0)
	return map[string]drawing{
		"rules": {g.PolicyWithSettings(t), func() Example { return Example{g.Request(), g.Time(), g.Grants()} }},
		"conditions": {items, func() Example {
			request, row := g.Request(), g.Row(items.Compiled().Resources["item"].Attributes.Shape, policygen.ItemValues)
			id, _ := row["id"].(string)
			delete(row, "id")
			request.Operation, request.PolicySet, request.Resource = "read", "", access.Resource{Type: "item", ID: id, Attributes: row}
			return Example{request, g.Time(), g.ItemGrants()}
		}},
	}
}

func TestDiffsOfRandomPolicies(t *testing.T) {
	testkit.SkipUnderRace(t)
	pairs, undecided, changed := map[string]int{}, map[string]int{}, 0
	for seed := range *pairSeeds {
		g := policygen.New(seed)
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			drawn := drawPolicies(t, g)
			for _, name := range slices.Sorted(maps.Keys(drawn)) {
				before := drawn[name].policy
				rewritten := withRules(t, before, func(rule string) string { return sameMeaning(g, rule) })
				if findings, _ := Diff(t.Context(), before, rewritten, DiffOptions{}); len(findings) > 0 {
					t.Errorf("%s: a rewrite that keeps the meaning has %s", name, summary(findings))
				}
				left := g.IntN(len(before.Compiled().Rules)) + 1
				after := withRules(t, before, func(rule string) string {
					left--
					if left == 0 {
						return otherMeaning(g, rule)
					}
					return rule
				})
				findings, _ := Diff(t.Context(), before, after, DiffOptions{batch: int(seed % 3)})
				pairs[name]++
				if slices.ContainsFunc(findings, func(f Finding) bool { return f.Result == Undecided }) {
					undecided[name]++
					t.Log(name, summary(findings))
				}
				changed += checkAgainstSamples(t, before, after, findings, drawn[name].draw)
			}
		})
	}
	t.Logf("of %v edits %v are undecided; %d samples changed", pairs, undecided, changed)
	for name, count := range pairs {
		if undecided[name] > count/20 {
			t.Errorf("%s: %d of %d edits are undecided", name, undecided[name], count)
		}
	}
	if changed < int(*pairSeeds) {
		t.Errorf("only %d samples changed", changed)
	}
}

// checkAgainstSamples counts the samples that change. Each must be of a kind, and a pair of rules, that has a finding.
func checkAgainstSamples(t *testing.T, before, after *pdp.Policy, findings []Finding, draw func() Example) (changed int) {
	for range 150 {
		e := draw()
		was, wasOK := e.decide(before)
		is, isOK := e.decide(after)
		kind := change.Between(was, is)
		if !wasOK || !isOK || kind == change.None {
			continue
		}
		changed++
		if !slices.ContainsFunc(findings, func(f Finding) bool {
			samePair := outcomeOf(f.Before) == outcomeOf(was) && outcomeOf(f.After) == outcomeOf(is)
			return f.Change == kind && (f.Result == Undecided || kind == change.Obligations || samePair)
		}) {
			t.Errorf("%+v goes from %+v to %+v, but the findings are %q", e, was, is, summary(findings))
			break
		}
	}
	return changed
}
