package compiler

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// invariantKind marks the rule that says what an invariant covers. No policy's Rules hold one.
const invariantKind model.Kind = "invariant"

// nounOf is what messages call the block that a rule was compiled from.
func nounOf(rule *model.Rule) string {
	if rule.Kind == invariantKind {
		return "invariant"
	}
	return "rule"
}

// compileInvariants gives each site's policy the invariants that must hold there.
func (c *compilation) compileInvariants(global *layer, sites []*layer) {
	for _, file := range c.folder.Tests {
		clear(c.ownPrograms)
		declared := map[string]diag.Span{}
		for block := range syntax.Invariants(file) {
			first, repeated := declared[block.Label]
			if repeated {
				global.redeclared("invariant", block.Label, block.Span, first)
				continue
			}
			declared[block.Label] = block.Span
			c.checkSitesList(block.Value("sites"))
			c.placeInvariant(file, block, global, holdingSites(file, block, sites))
		}
	}
}

func (c *compilation) checkSitesList(list *syntax.Expr) {
	isNotName := func(e *syntax.Expr) bool { return e.Kind != syntax.String || e.Text == "" }
	switch {
	case list == nil || list.Kind == syntax.Invalid:
	case list.Kind != syntax.List || slices.ContainsFunc(list.Args, isNotName):
		c.problems.Errorf(list.Span, "sites must be written as a list of ids, each in quotes").Hint = `write sites = ["ID"]`
	case len(list.Args) == 0:
		c.problems.Errorf(list.Span, "sites is empty, so this would be proved nowhere").Hint = "for every site that sees this file, leave it out"
	}
}

// holdingSites returns those of the sites at which an invariant must hold. Its "sites" may
// name others too, since a folder may have been narrowed, or have the invariant from a bundle.
func holdingSites(file *syntax.File, block *syntax.Block, sites []*layer) (holding []*layer) {
	named := syntax.NamedSites(block)
	for _, site := range sites {
		isNamed := slices.ContainsFunc(named, func(name *syntax.Expr) bool { return name.Text == site.Site })
		seesFile := !syntax.IsSitesOwn(file) || file.Site == site.Site
		if isNamed || len(named) == 0 && seesFile {
			holding = append(holding, site)
		}
	}
	return holding
}

// placeInvariant compiles an invariant in each site's own layer, so that it covers the
// resource types that inherit there. One under global/ must compile in that layer too.
func (c *compilation) placeInvariant(file *syntax.File, block *syntax.Block, global *layer, sites []*layer) {
	isForAnySite := !syntax.IsSitesOwn(file) && block.Attribute("sites") == nil
	if strings.HasPrefix(file.Path, "global/") || len(sites) == 0 && isForAnySite {
		_, problems := global.compileInvariant(block)
		c.problems = append(c.problems, problems...)
		if problems.HasErrors() {
			return
		}
	}
	var fitting *layer
	found := make([]diag.List, len(sites))
	for i, site := range sites {
		var invariant *model.Invariant
		invariant, found[i] = site.compileInvariant(block)
		if !found[i].HasErrors() {
			fitting = site
			model.AddInvariant(site.Policy, invariant)
		}
	}
	for i, problems := range found {
		for _, problem := range problems {
			if fitting != nil && !problem.Warning {
				problem.Hint = fmt.Sprintf("this fits site %s, but not %s; list the sites at which it holds, as in sites = [%[1]s]",
					text.Quote(fitting.Site), text.Quote(sites[i].Site))
			}
			problem.Sites = sites[i].Site
			c.problems = append(c.problems, problem)
		}
	}
}

// compileInvariant returns its findings, of which all but the errors are notices.
func (l *layer) compileInvariant(block *syntax.Block) (_ *model.Invariant, problems diag.List) {
	outer := l.problems
	l.problems, l.uses = nil, newUsage()
	covers := &model.Rule{ID: block.Label, Span: block.Span, Kind: invariantKind, Description: l.description(block)}
	l.compileRule(covers, block)
	t := l.translator(nil)
	isOff := func(name string) bool { return block.Attribute(name) != nil && !t.flag(block.Attribute(name)) }
	invariant := &model.Invariant{Covers: covers, NoGrants: isOff("grants"), NoPolicySet: isOff("policy_sets")}
	t.expectation(invariant, block)
	used, _ := l.uses.references(map[*usage]bool{}, math.MaxInt)
	l.markUsed(used)
	problems, l.problems = l.problems, outer
	for i := range problems {
		problems[i].Notice = problems[i].Warning
	}
	return invariant, problems
}

func (t *translator) expectation(invariant *model.Invariant, block *syntax.Block) {
	const hint = `write expect { allowed = false }, or expect { obligations = ["ACTION"] }`
	if len(block.Blocks) == 0 {
		t.errorf(block.Span, "this invariant has no expect block").Hint = hint
		return
	}
	for _, extra := range block.Blocks[1:] {
		t.errorf(extra.Span, "this invariant already has its expect block")
	}
	expect := block.Blocks[0]
	allowed, obligations := expect.Attribute("allowed"), expect.Attribute("obligations")
	if allowed == nil && obligations == nil {
		t.errorf(expect.Span, `an invariant's expect block needs "allowed" or "obligations"`).Hint = hint
	}
	if allowed != nil {
		invariant.Allowed = new(t.flag(allowed))
	}
	if obligations == nil {
		return
	}
	invariant.Obligations = t.expectedActions(obligations)
	if allowed != nil && !*invariant.Allowed && !t.problems.HasErrors() {
		t.errorf(obligations.Span, "a denied request carries no obligations").Hint = "leave out allowed, to claim them of each request that is allowed"
	}
}

func (t *translator) expectedActions(attribute *syntax.Attribute) (actions []string) {
	list := t.constantStrings(attribute)
	if list == nil {
		return nil
	}
	if len(list.Args) == 0 {
		t.errorf(attribute.Value.Span, "obligations is empty, so it claims nothing").Hint = "name the actions that each allowed request must carry; it may carry others too"
	}
	known := map[string]bool{}
	for _, rule := range t.Rules {
		if rule.Kind == model.Obligation {
			known[rule.Obligation.Action] = true
		}
	}
	for _, item := range list.Args {
		action, _ := item.Text()
		actions = append(actions, action)
		if t.global != nil && !known[action] {
			t.problems.Warnf(item.Span, "no obligation at site %s has the action %s", text.Quote(t.Site), text.Quote(action)).Hint = t.hint(action, namesOf(known))
		}
	}
	return actions
}
