package gateway

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Check returns all that is to be said of the routes under a policy, in source order.
func (rs *Routes) Check(policy *declared.Policy) diag.List {
	_, problems := newTable(rs, policy)
	return problems
}

// table is the routes together with the policy that they were checked against. It never changes.
type table struct {
	routes *Routes
	// policy is nil until a PDP has answered.
	policy   *declared.Policy
	revision string
	// misfits are the routes that have an error under the policy.
	misfits map[*route]bool
}

func newTable(routes *Routes, policy *declared.Policy) (*table, diag.List) {
	t, problems := &table{routes: routes, policy: policy, misfits: map[*route]bool{}}, slices.Clone(routes.warnings)
	for _, r := range routes.list {
		if policy != nil && !r.public {
			found := checkRoute(r, policy)
			t.misfits[r] = found.HasErrors()
			problems = append(problems, found...)
		}
	}
	return t, problems.Sorted()
}

func checkRoute(r *route, policy *declared.Policy) diag.List {
	c := checker{policy: policy}
	c.route(r)
	return c.problems
}

type checker struct {
	policy   *declared.Policy
	problems diag.List
}

func (c *checker) route(r *route) {
	c.value(r.id, expr.String, "resource.id")
	if r.id.constant == "" {
		c.problems.Errorf(r.id.at, "resource.id is empty")
	}
	c.value(r.context, c.policy.Context, "context")
	if r.policySet.text != "" {
		c.isAmong(r.policySet, c.policy.PolicySets, "the policy has no policy set")
	}
	if !c.isAmong(r.resource, slices.Collect(maps.Keys(c.policy.Resources)), "the policy has no resource type") {
		return
	}
	resource := c.policy.Resources[r.resource.text]
	c.value(r.attributes, resource.Attributes, "resource")
	c.defaults(r.attributes, resource.Attributes, "resource")
	if c.isAmong(r.operation, slices.Collect(maps.Keys(resource.Operations)), text.Quote(r.resource.text)+" has no operation") {
		c.obligations(r, resource.Operations[r.operation.text])
	}
}

func (c *checker) isAmong(name word, choices []string, otherwise string) bool {
	if slices.Contains(choices, name.text) {
		return true
	}
	c.problems.Errorf(name.at, "%s %s", otherwise, text.Quote(name.text)).Hint = text.Suggest(name.text, slices.Sorted(slices.Values(choices)))
	return false
}

// obligations makes an error only of a likely misspelling. Otherwise a route would close when the
// policy lifted an obligation, and could not be made ready for one that is to come.
func (c *checker) obligations(r *route, possible []string) {
	unmet := slices.DeleteFunc(slices.Clone(possible), r.meets)
	for _, action := range r.backendMeets {
		if slices.Contains(possible, action.text) {
			continue
		}
		report, hint := c.problems.Warnf, text.Suggest(action.text, unmet)
		if text.IsSuggestion(hint) {
			report = c.problems.Errorf
		}
		report(action.at, "no obligation on this operation has the action %s", text.Quote(action.text)).Hint = hint
	}
	if len(unmet) > 0 && !c.problems.HasErrors() {
		c.problems.Noticef(r.at, "a request is denied here if the policy obliges to %s", text.List(unmet)).Hint =
			"if the backend meets an obligation, list its action in backend_meets"
	}
}

// value checks what is given for the named attribute against its type.
func (c *checker) value(v *value, t *expr.Type, name string) {
	switch {
	case v.kind == constantValue:
		c.constant(v, t, name)
	case v.kind == referenceValue && t.Item == nil && t.Object == nil:
	case v.kind == templateValue && t.Item == nil && t.Object == nil && t.Kind != expr.KindNumber && t.Kind != expr.KindBool:
	case v.kind == listValue && t.Kind == expr.KindList, v.kind == objectValue && t.Kind == expr.KindMap:
		for _, part := range v.parts {
			c.value(part, t.Item, "an item of "+name)
		}
	case v.kind == objectValue && t.Kind == expr.KindObject:
		c.object(v, t.Object, name)
	default:
		given := map[valueKind]string{referenceValue: "text", templateValue: "text", listValue: "a list", objectValue: "an object"}
		c.problems.Errorf(v.at, "%s is of type %s, and this is %s", name, t.Kind, given[v.kind])
	}
}

func (c *checker) constant(v *value, t *expr.Type, name string) {
	_, mismatch := t.Convert(v.constant)
	if mismatch == nil {
		return
	}
	problem := c.problems.Errorf(v.at, "%s", mismatch.Describe(name))
	if given, isText := v.constant.(string); isText && t.Enum != nil {
		if hint := text.Suggest(given, t.Enum.Members()); text.IsSuggestion(hint) {
			problem.Hint = hint
		}
	}
}

func (c *checker) object(v *value, object *expr.Object, name string) {
	var names []string
	for _, field := range object.Fields {
		names = append(names, field.Name)
		if !field.Optional && v.field(field.Name) == nil {
			c.problems.Errorf(v.at, "%s.%s is required, and the route does not give it", name, field.Name).Hint =
				"a gateway knows only what is in the request; if that lacks it, the service must ask for itself"
		}
	}
	for _, part := range v.parts {
		if c.isAmong(part.key, names, name+" has no attribute") {
			c.value(part, object.Field(part.key.text).Type, name+"."+part.key.text)
		}
	}
}

// defaults warns where the policy would take its default for a fact about the resource, which only the backend knows.
func (c *checker) defaults(v *value, t *expr.Type, name string) {
	if v.kind == listValue && t.Kind == expr.KindList || v.kind == objectValue && t.Kind == expr.KindMap {
		for _, part := range v.parts {
			c.defaults(part, t.Item, name)
		}
	}
	if v.kind != objectValue || t.Kind != expr.KindObject {
		return
	}
	for _, field := range t.Object.Fields {
		if part := v.field(field.Name); part != nil {
			c.defaults(part, field.Type, name+"."+field.Name)
		} else if field.Optional && !field.MayBeAbsent {
			c.problems.Warnf(v.at, "the route does not give %s.%s, so the policy will take its default for every resource", name, field.Name).Hint =
				"if one value is true of all that the route reaches, give it; if not, the service must ask for itself"
		}
	}
}

// field returns nil if the object does not give it.
func (v *value) field(name string) *value {
	for _, part := range v.parts {
		if part.key.text == name {
			return part
		}
	}
	return nil
}
