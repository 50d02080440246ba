package reach

import (
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Audience is the subjects to whom something applies, once the rest of the request is known.
type Audience struct {
	Scope
	// Conditions are what else must hold of the subject.
	Conditions []*expr.Node
}

// audiences reads formulas in which only the subject is open. What many rules share is read once.
type audiences struct {
	printer   *formula.Printer
	selectors map[*formula.Formula]*selector
}

// selector says that the subject's id or organisation, or one of its roles, is among some values.
type selector struct {
	slot   int
	values Set
}

func newAudiences() audiences {
	return audiences{formula.NewPrinter(), map[*formula.Formula]*selector{}}
}

// of returns the subjects of whom a formula is true.
func (r audiences) of(f *formula.Formula) (a Audience) {
	r.require(&a, f)
	return a
}

// require adds a formula: as a selector, if it says no more than one could.
func (r audiences) require(a *Audience, f *formula.Formula) {
	switch s := r.selector(f); {
	case s != nil:
		a.Narrow(s.slot, s.values)
	case f.Op == formula.And && len(f.Parts) <= shortSet:
		for _, part := range f.Legible() {
			r.require(a, part)
		}
	default:
		a.Conditions = append(a.Conditions, r.printer.Node(f))
	}
}

// selector returns nil for a formula that is none.
func (r audiences) selector(f *formula.Formula) *selector {
	s, done := r.selectors[f]
	if !done {
		s = r.readSelector(f)
		r.selectors[f] = s
	}
	return s
}

var slotsOfVariables = map[string]int{"subject.id": model.SlotSubjectID, "subject.organisation": model.SlotOrganisation}

func (r audiences) readSelector(f *formula.Formula) *selector {
	switch f.Op {
	case formula.Holds:
		tested, values := textsTested(f)
		if tested == nil || tested.Form != formula.Variable {
			return nil
		}
		if slot, ok := slotsOfVariables[tested.Name]; ok {
			return &selector{slot, values}
		}
	case formula.Some:
		list := f.Term.Args[0]
		if tested, values := textsTested(f.Parts[0]); tested == f.Term && list.Form == formula.Variable && list.Name == "subject.roles" {
			return &selector{model.SlotRoles, values}
		}
	case formula.Or:
		return r.anyOf(f.Parts)
	case formula.Fails, formula.And:
		if s := r.selector(f.Not()); s != nil && s.slot != model.SlotRoles {
			return &selector{s.slot, s.values.Others()}
		}
	}
	return nil
}

// anyOf joins tests of one slot, each against a few values, of which any will do.
func (r audiences) anyOf(alternatives []*formula.Formula) *selector {
	if len(alternatives) == 0 {
		return nil
	}
	var all []string
	for _, alternative := range alternatives {
		s := r.selector(alternative)
		if s == nil || !filed(&s.values) || s.slot != r.selector(alternatives[0]).slot {
			return nil
		}
		all = append(all, s.values.Listed...)
	}
	return &selector{r.selector(alternatives[0]).slot, setOf(all...)}
}

// textsTested returns the term that a formula holds to be one of some strings, or nil.
func textsTested(f *formula.Formula) (*formula.Term, Set) {
	test := f.Term
	if f.Op != formula.Holds || len(test.Args) == 0 || test.Args[0].Kind() != expr.KindString {
		return nil, Set{}
	}
	if test.IsCall(formula.Among) {
		values := make([]string, len(test.Choices))
		for i, choice := range test.Choices {
			values[i] = choice.Value().(string)
		}
		return test.Args[0], sortedSet(values)
	}
	if test.IsCall(formula.Equal) {
		if value, isKnown := test.Args[1].Text(); isKnown {
			return test.Args[0], setOf(value)
		}
	}
	return nil, Set{}
}
