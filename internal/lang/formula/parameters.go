package formula

import (
	"maps"
	"slices"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// SameParameters is true where two obligations have the same parameters. The second is of another
// policy, to which the other request is bound.
func (r *Request) SameParameters(own *model.Rule, other *Request, others *model.Rule) *Formula {
	if own.Parameters == nil && others.Parameters == nil {
		return truth(own.Obligation.Parameters.Equal(others.Obligation.Parameters))
	}
	first, second := r.parameters(own), other.parameters(others)
	if first == nil || second == nil {
		first, second = r.wholeParameters(own), other.wholeParameters(others)
	}
	same := []*Formula{truth(len(first) == len(second))}
	for _, name := range slices.Sorted(maps.Keys(first)) {
		isAlike := func(a, b choice) bool {
			return a.when == b.when && r.interned(r.asDeclared(a)) == r.interned(r.asDeclared(b))
		}
		if slices.EqualFunc(first[name], second[name], isAlike) {
			continue
		}
		r.stepsLeft = mostSteps // Past them the result is false, which claims the least.
		same = append(same, r.relate(first[name], second[name], func(a, b choice) *Formula { return r.equal(r.asDeclared(a), r.asDeclared(b)) }))
	}
	return r.And(same...)
}

// parameters returns an obligation's by name, or nil if the names depend on the request.
func (r *Request) parameters(rule *model.Rule) map[string]value {
	byName := map[string]value{}
	if rule.Parameters == nil {
		for name, given := range rule.Obligation.Parameters.Map() {
			byName[name] = known(types.DefaultTypeAdapter.NativeToValue(given))
		}
		return byName
	}
	source := rule.Parameters.Source()
	if source.Op != expr.OpMap {
		return nil
	}
	for entry := range slices.Chunk(source.Args, 2) {
		name, isText := entry[0].Text()
		if !isText {
			return nil
		}
		byName[name] = r.valueOfWhole(entry[1])
	}
	return byName
}

func (r *Request) wholeParameters(rule *model.Rule) map[string]value {
	if rule.Parameters == nil {
		return map[string]value{"": known(types.DefaultTypeAdapter.NativeToValue(rule.Obligation.Parameters.Map()))}
	}
	return map[string]value{"": r.valueOfWhole(rule.Parameters.Source())}
}
