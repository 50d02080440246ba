package reach

import (
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Audience is the subjects to whom something applies, once the rest of the request is known.
type Audience struct {
	Scope
	// Conditions are what else must hold of the subject.
	Conditions []*expr.Node
}

// partial evaluates rules partially, on a valid request whose subject is left open.
type partial struct {
	frame *eval.Frame
	// openLevel is the level's expression, if that depends on the subject.
	openLevel []*expr.Node
	lists     listSets
	truths    map[*expr.Node]eval.Truth
	// residuals holds those of long locals, and constants the request's values by name, for all the rules that use them.
	residuals map[residualKey]residualResult
	constants map[string]*expr.Node
	// unrolled counts the items of the loops that have been written out.
	unrolled int
}

type residualKey struct {
	local             *expr.Node
	wanted, ifUnknown bool
}

type residualResult struct {
	rest  *expr.Node
	holds bool
}

func isOfSubject(v *expr.Variable) bool { return v.Root == "subject" }

func levelReadsSubject(operation *model.Operation) bool {
	return operation.Level != nil && slices.ContainsFunc(operation.Level.Source().Variables(), isOfSubject)
}

func newPartial(policy *model.Policy, request access.Request, at time.Time) *partial {
	p := &partial{
		frame: eval.NewFrame(policy.Slots), lists: listSets{}, truths: map[*expr.Node]eval.Truth{},
		residuals: map[residualKey]residualResult{}, constants: map[string]*expr.Node{},
	}
	resource := policy.Resources[text.NFC(request.Resource.Type)]
	operation := resource.Operations[text.NFC(request.Operation)]
	justification, _ := request.Context["justification"].(string)
	for slot, value := range map[int]string{
		model.SlotSite: policy.Site, model.SlotResourceType: resource.Type, model.SlotResourceID: request.Resource.ID,
		model.SlotOperation: operation.Name, model.SlotJustification: strings.TrimSpace(justification),
	} {
		p.frame.Values[slot].SetText(text.NFC(value))
	}
	for _, h := range policy.Hierarchies {
		p.frame.Values[h.Variable.Slot].SetBoxed(h.Hierarchy)
	}
	p.frame.Values[model.SlotNow].SetTime(at)
	p.bind(resource.Attributes, request.Resource.Attributes)
	p.bind(policy.Context, request.Context)
	if levelReadsSubject(operation) {
		p.openLevel = append(p.openLevel, operation.Level.Source())
	} else if operation.Level != nil {
		level, _ := operation.Level.Number(p.frame)
		p.frame.Values[model.SlotLevel].SetNumber(level)
	}
	return p
}

func (p *partial) bind(declared model.Attributes, given access.Attributes) {
	for _, attribute := range declared.List {
		p.frame.Values[attribute.Slot].SetBoxed(attribute.Default)
	}
	for name, raw := range given {
		if attribute := declared.ByName[text.NFC(name)]; attribute != nil {
			if value, _ := attribute.Type.Convert(raw); value != nil {
				p.frame.Values[attribute.Slot].SetBoxed(value)
			}
		}
	}
}

func (p *partial) isOpen(v *expr.Variable) bool {
	return isOfSubject(v) || p.openLevel != nil && v.Slot == model.SlotLevel
}

// audience returns the subjects to whom a rule applies, and false if there are none.
func (p *partial) audience(rule *model.Rule) (a Audience, _ bool) {
	for _, selector := range rule.Selectors {
		if values, slot := p.lists.Of(selector.Values), selector.Variable.Slot; isOfSubject(selector.Variable) {
			a.Narrow(slot, values)
		} else if !values.Has(p.frame.Values[slot].Text()) {
			return a, false
		}
	}
	for _, term := range rule.Terms {
		rest, holds := p.residual(term.Node, !term.Unless, rule.Kind != model.Permit)
		if rest != nil {
			p.require(&a, rest)
		} else if !holds {
			return a, false
		}
	}
	return a, true
}

// residual returns the condition on the subject under which n has the wanted value. If that
// does not depend on the subject, it returns nil and the answer. Negations are pushed inwards,
// so a test that is unknown can be folded to ifUnknown, as it would be for the whole rule.
func (p *partial) residual(n *expr.Node, wanted, ifUnknown bool) (rest *expr.Node, holds bool) {
	if !n.IsShared() {
		return p.reduce(n, wanted, ifUnknown)
	}
	key := residualKey{n, wanted, ifUnknown}
	result, known := p.residuals[key]
	if !known {
		result.rest, result.holds = p.reduce(n, wanted, ifUnknown)
		p.residuals[key] = result
	}
	return result.rest, result.holds
}

func (p *partial) reduce(n *expr.Node, wanted, ifUnknown bool) (rest *expr.Node, holds bool) {
	switch {
	case n.IsCall(operators.LogicalNot):
		return p.residual(n.Args[0], !wanted, ifUnknown)
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		needsAll := (n.Op == expr.OpAnd) == wanted
		var open []*expr.Node
		for _, part := range n.Args {
			if rest, holds := p.residual(part, wanted, ifUnknown); rest != nil {
				open = append(open, rest)
			} else if holds != needsAll {
				return nil, holds
			}
		}
		if len(open) == 0 {
			return nil, needsAll
		}
		if needsAll {
			return expr.And(n.Span, open...), false
		}
		return expr.Or(n.Span, open...), false
	case p.comparesAbsent(n):
		return nil, ifUnknown
	case slices.ContainsFunc(n.Variables(), p.isOpen):
		if chain := p.unroll(n); chain != nil {
			return p.residual(chain, wanted, ifUnknown)
		}
		n = p.filledIn(n)
		if wanted {
			return n, false
		}
		return negated(n), false
	}
	truth := p.test(n)
	return nil, truth == eval.Unknown && ifUnknown || truth != eval.Unknown && (truth == eval.True) == wanted
}

func (p *partial) test(n *expr.Node) eval.Truth {
	truth, done := p.truths[n]
	if !done {
		if program, _ := eval.Compile(n); program != nil {
			truth = program.Test(p.frame)
		}
		p.truths[n] = truth
	}
	return truth
}

func negated(n *expr.Node) *expr.Node {
	if n.IsCall(operators.Equals) {
		return expr.Call(operators.NotEquals, expr.Bool, n.Span, n.Args...)
	}
	if n.IsCall(operators.NotEquals) {
		return expr.Call(operators.Equals, expr.Bool, n.Span, n.Args...)
	}
	return expr.Not(n, n.Span)
}

// require adds a condition: as a selector, if it says no more than one could.
func (p *partial) require(a *Audience, n *expr.Node) {
	if n.Op == expr.OpAnd {
		for _, part := range n.Args {
			p.require(a, part)
		}
		return
	}
	if slot, values, ok := p.asSelector(n); ok {
		a.Narrow(slot, values)
	} else {
		a.Conditions = append(a.Conditions, n)
	}
}

func (p *partial) asSelector(n *expr.Node) (slot int, values Set, ok bool) {
	reads := func(n *expr.Node, slots ...int) bool {
		return n.Op == expr.OpRead && slices.Contains(slots, n.Variable.Slot)
	}
	switch {
	case n.IsCall(operators.LogicalNot):
		slot, values, ok = p.asSelector(n.Args[0])
		return slot, values.Others(), ok && slot != model.SlotRoles
	case n.Op == expr.OpOr:
		return p.alternativesAsSelector(n.Args)
	case n.IsCall(operators.NotEquals):
		slot, values, ok = p.asSelector(negated(n))
		return slot, values.Others(), ok
	case n.IsCall(operators.Equals):
		for i, side := range n.Args {
			if value, isText := n.Args[1-i].Text(); isText && reads(side, model.SlotSubjectID, model.SlotOrganisation) {
				return side.Variable.Slot, setOf(value), true
			}
		}
	case n.IsCall(operators.In):
		item, list := n.Args[0], n.Args[1]
		if role, isText := item.Text(); isText && reads(list, model.SlotRoles) {
			return model.SlotRoles, setOf(role), true
		}
		if reads(item, model.SlotSubjectID, model.SlotOrganisation) && list.Op == expr.OpList && list.Value != nil && list.Type.Item.Is(expr.KindString) {
			return item.Variable.Slot, p.lists.Of(list), true
		}
	}
	return 0, values, false
}

// alternativesAsSelector joins tests of one slot, each against a few values, of which any will do.
func (p *partial) alternativesAsSelector(alternatives []*expr.Node) (slot int, values Set, ok bool) {
	if len(alternatives) > shortSet {
		return 0, values, false
	}
	var all []string
	for i, alternative := range alternatives {
		own, values, ok := p.asSelector(alternative)
		if !ok || !filed(&values) || i > 0 && own != slot {
			return 0, values, false
		}
		slot, all = own, append(all, values.Listed...)
	}
	return slot, setOf(all...), true
}
