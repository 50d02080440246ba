package compiler

import (
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// compileSet appends a set's rules.
func (l *layer) compileSet(rules []*model.Rule, set syntax.Set) []*model.Rule {
	prefix := "global/"
	if l.global != nil {
		prefix = "local/"
	}
	l.description(set.Block)
	for block := range set.Rules.Blocks(set.Span.File) {
		rule := &model.Rule{
			ID: prefix + set.Label + "/" + block.Label, Set: set.Label, Span: block.Span,
			Kind: kinds[block.Type], Local: l.global != nil, Description: l.description(block),
		}
		reported, passedOver := len(l.problems), l.passedOver
		l.compileRule(rule, block)
		if l.findings != nil && (l.passedOver > passedOver || l.problems[reported:].HasErrors()) {
			l.findings.Faulty[rule.Span] = true
		}
		l.compact(rule)
		rules = append(rules, rule)
	}
	return rules
}

// kinds maps a block's type to a constant, so that rules share one string and do not each keep a copy.
var kinds = map[string]model.Kind{"permit": model.Permit, "deny": model.Deny, "obligation": model.Obligation}

// compact saves memory: it replaces a finished rule's small expressions with pooled ones, and trims its slices.
func (c *compilation) compact(rule *model.Rule) {
	rule.Selectors, rule.Keys, rule.Terms = slices.Clone(rule.Selectors), slices.Clone(rule.Keys), slices.Clone(rule.Terms)
	keys := rule.Keys // They start with the selectors' own.
	for i, selector := range rule.Selectors {
		rule.Selectors[i].Values = c.pool.Choices(selector.Values)
		if len(keys) > 0 && keys[0] == selector.Key {
			keys[0], keys = rule.Selectors[i].Key, keys[1:]
		}
	}
	for i, key := range keys {
		keys[i].Values = c.pool.Choices(key.Values)
	}
	for i, term := range rule.Terms {
		if term.Node != nil {
			rule.Terms[i].Node, _ = c.pool.Get(term.Node)
		}
	}
}

func (l *layer) compileRule(rule *model.Rule, block *syntax.Block) {
	t := l.translator(nil)
	t.noun = nounOf(rule)
	rule.Delegable = t.flag(block.Attribute("delegable"))
	if mandatory := block.Attribute("mandatory"); mandatory != nil && rule.Local {
		t.errorf(mandatory.Span, "only a global deny can be mandatory").Hint = "a local deny already beats every permit"
	} else {
		rule.Mandatory = t.flag(mandatory)
	}
	if message := t.constantOf(block.Attribute("message"), expr.KindString); message != nil {
		rule.Message, _ = message.Text()
	}
	t.selectors(rule, block)
	rule.Terms = t.validity(block)
	when, whenOK := t.terms(block.Value("when"), false)
	unless, unlessOK := t.terms(block.Value("unless"), true)
	rule.Terms = append(append(rule.Terms, when...), unless...)
	if rule.Kind == model.Obligation {
		t.obligation(rule, block)
	}
	for _, selector := range rule.Selectors {
		if selector.Variable.Slot != model.SlotResourceType {
			rule.Keys = append(rule.Keys, selector.Key)
		}
	}
	if len(rule.Terms) == 0 || !whenOK || !unlessOK {
		return
	}
	parts := conjunction{keys: rule.Keys}
	for _, term := range rule.Terms {
		parts.add(term.Node, !term.Unless)
	}
	rule.Keys = parts.keys
	if len(parts.rest) > 0 {
		rule.Rest = l.program(expr.And(rule.Span, parts.rest...))
	}
	l.warnAboutCondition(rule, t.resource)
}

// terms splits "when" at its outer &&, and "unless" at its outer ||, so that an
// explanation can name the part that failed.
func (t *translator) terms(e *syntax.Expr, unless bool) (terms []model.Term, ok bool) {
	if e == nil {
		return nil, true
	}
	joiner := "&&"
	if unless {
		joiner = "||"
	}
	parts := operands(nil, e, joiner)
	t.operators, ok = len(parts)-1, true
	for _, part := range parts {
		n := t.condition(part, "a condition")
		terms, ok = append(terms, model.Term{Node: n, Unless: unless, Span: part.Span}), ok && n != nil
	}
	return terms, ok
}

func (t *translator) validity(block *syntax.Block) (terms []model.Term) {
	bound := func(name, comparison string) (instant types.Timestamp, ok bool) {
		attribute := block.Attribute(name)
		if attribute == nil {
			return instant, false
		}
		at := attribute.Span.To(attribute.Value.Span)
		n := t.constant(attribute.Value, name)
		if n == nil {
			return instant, false
		}
		value, mismatch := expr.Timestamp.Convert(expr.Plain(n.Value))
		instant, ok = value.(types.Timestamp)
		if !ok {
			if mismatch != nil && n.Type.Kind == expr.KindString {
				t.errorf(attribute.Value.Span, "%s", mismatch.Describe(name))
			} else {
				t.errorf(attribute.Value.Span, "%s must be an RFC 3339 time with a zone, in quotes", name).Hint = `write it as "2027-01-31T00:00:00Z"`
			}
			return instant, false
		}
		test := expr.Call(comparison, expr.Bool, at, expr.Read(t.builtins["now"], at), expr.Const(instant, expr.Timestamp, at))
		terms = append(terms, model.Term{Node: test, Span: at})
		return instant, true
	}
	from, hasStart := bound("valid_from", operators.GreaterEquals)
	until, hasEnd := bound("valid_until", operators.Less)
	if hasStart && hasEnd && !from.Before(until.Time) {
		t.problems.Warnf(terms[1].Span, "valid_until is not after valid_from, so this %s never applies", t.noun)
	}
	return terms
}
