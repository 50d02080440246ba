package replay

import (
	"cmp"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// bounds are the strictest and the most lenient reading of a policy, for requests of one resource
// type that have the same gaps. They are engines, so that a record costs only the rules that the
// index leads it to, and so that grants and near misses count as in any decision.
type bounds struct {
	least, most *pdp.Policy
	open        *formula.Gaps
	// needs names the gaps that may be faulty, or that a rule or a level reads.
	needs []string
	// mayBeFaulty is set if some gap may have made any request invalid.
	mayBeFaulty bool
}

func newBounds(policy *formula.Policy, resourceType string, gaps []gap) (b bounds) {
	var paths [][]string
	for _, g := range gaps {
		paths = append(paths, g.path)
	}
	declared := policy.Resources[resourceType]
	b.open = formula.NewGaps(policy, cmp.Or(declared, &model.Resource{}), paths)

	base := *policy.Policy
	base.Subject, base.Context, base.Resources = without(policy.Subject, gaps), without(policy.Context, gaps), map[string]*model.Resource{}
	// readers are the expressions that can depend on a gap.
	var readers []*expr.Node
	if declared != nil {
		base.Resources[resourceType], readers = b.resource(declared, gaps)
	}
	least, most := base, base
	least.Rules, most.Rules = nil, nil
	for _, rule := range policy.Rules {
		if !rule.Covers(resourceType) {
			continue
		}
		permits := rule.Kind == model.Permit
		least.Rules, most.Rules = append(least.Rules, b.rule(rule, !permits)), append(most.Rules, b.rule(rule, permits))
		for _, term := range rule.Terms {
			readers = append(readers, term.Node)
		}
		if rule.Parameters != nil {
			readers = append(readers, rule.Parameters.Source())
		}
	}
	readers = slices.DeleteFunc(readers, func(n *expr.Node) bool { return !b.open.AreReadBy(n) })
	for _, g := range gaps {
		b.mayBeFaulty = b.mayBeFaulty || g.mayBeFaulty
		if g.mayBeFaulty || slices.ContainsFunc(readers, func(n *expr.Node) bool { return n.Reads(g.path) }) {
			b.needs = append(b.needs, g.name()+" was never recorded")
		}
	}
	b.least, b.most = pdp.New(&least), pdp.New(&most)
	return b
}

// without copies declarations, so that they ask for nothing that is in a gap.
func without(declared model.Attributes, gaps []gap) model.Attributes {
	var list []*model.Attribute
	for _, a := range declared.List {
		loose, isGap := *a, false
		for _, g := range gaps {
			isGap = isGap || slices.Equal(g.path, []string{a.Root, a.Field})
			if len(g.path) > 2 && g.path[0] == a.Root && g.path[1] == a.Field {
				field := loose.Type.FieldAt(g.path[2:])
				loose.Type = loose.Type.Loosened(func(f *expr.Field) bool { return f == field })
			}
		}
		if !isGap {
			list = append(list, &loose)
		}
	}
	declared.List = list
	return declared
}

// resource copies a declaration without the gaps, and without the levels that read one. It returns those too.
func (b bounds) resource(declared *model.Resource, gaps []gap) (_ *model.Resource, openLevels []*expr.Node) {
	out := *declared
	out.Attributes, out.Operations, out.About = without(declared.Attributes, gaps), map[string]*model.Operation{}, nil
	for name, operation := range declared.Operations {
		out.Operations[name] = operation
		if b.open.OpenLevel(name) {
			out.Operations[name], openLevels = &model.Operation{Name: name}, append(openLevels, operation.Level.Source())
		}
	}
	return &out, openLevels
}

// rule returns one that asks the partial evaluator, if it reads a gap. With might, that applies
// wherever the rule could have; without, only where it must have.
func (b bounds) rule(rule *model.Rule, might bool) *model.Rule {
	if rule.Parameters != nil && b.open.AreReadBy(rule.Parameters.Source()) {
		// Wherever the obligation applies, the two bounds then differ.
		vague := *rule
		vague.Parameters = nil
		vague.Obligation.Parameters, _ = access.NewParameters(map[string]any{"unknown": might})
		rule = &vague
	}
	first := slices.IndexFunc(rule.Terms, func(term model.Term) bool { return b.open.AreReadBy(term.Node) })
	if first < 0 {
		return rule
	}
	out := *rule
	out.Keys = slices.DeleteFunc(slices.Clone(rule.Keys), func(key model.Key) bool {
		return b.open.AreReadBy(expr.Read(key.Variable, rule.Span))
	})
	out.Rest = eval.Custom(rule.Terms[first].Holds(), func(frame *eval.Frame) bool {
		surely, perhaps := b.open.Meets(rule, frame)
		return surely || might && perhaps
	})
	return &out
}
