package pdp

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// evaluation is one request as the engine sees it. It is reused, so binding sets
// every slot that a rule about the request's resource type can read.
type evaluation struct {
	policy    *Policy
	frame     *eval.Frame
	resource  *resource
	operation *operation
	policySet string
	level     access.Level

	// user is the subject's entry in the directory, if it is that user.
	user *model.User
	// roles are all that the subject holds.
	roles     roleSet
	listRoles func([]string) []string
	// lending is set when the subject is a grant's giver.
	lending bool
	// listing is set for a filter's request, which stands for every row and so has no id and no level.
	listing bool
	// hasUndeclared is set if the request may have an undeclared role, or an undeclared
	// attribute or field beside an absent one. Only then can either be a near miss.
	hasUndeclared bool
	// allDeclared is set if the request surely has no attribute or field that is not declared.
	allDeclared bool

	search
	terms   eval.TermResults
	speller speller
}

func newEvaluation(p *Policy) *evaluation {
	// The spare room keeps two cores' sets out of one cache line.
	roles := p.newRoleSet()
	e := &evaluation{policy: p, frame: eval.NewFrame(p.compiled.Slots), roles: slices.Grow(roles, 16)}
	e.listRoles = e.appendRoles
	e.terms = eval.NewTermResults(p.commonTerms)
	e.met, e.readings = make([]uint64, (len(p.rules)+len(p.nodes))/64+1), make([]reading, p.sources)
	e.frame.Values[model.SlotSite].SetText(p.compiled.Site)
	for _, h := range p.compiled.Hierarchies {
		e.frame.Values[h.Variable.Slot].SetBoxed(h.Hierarchy)
	}
	return e
}

// now reads the clock only if something asks, and then only once.
func (e *evaluation) now() time.Time { return e.frame.Values[model.SlotNow].Time() }

// bind returns what makes the request invalid, or "".
func (e *evaluation) bind(request *access.Request, at time.Time) (fault string) {
	e.lending, e.hasUndeclared, e.allDeclared = false, false, !e.listing
	if at.IsZero() {
		e.frame.Values[model.SlotNow].SetClock()
	} else {
		e.frame.Values[model.SlotNow].SetTime(at)
	}
	if fault := e.bindSubject(&request.Subject); fault != "" {
		return fault
	}
	if fault := e.bindResource(request); fault != "" {
		return fault
	}
	if fault := e.bindContext(request.Context); fault != "" {
		return fault
	}
	e.policySet = request.PolicySet
	if e.policySet != "" {
		e.policySet = text.NFC(e.policySet)
		if !e.policy.compiled.Sets[e.policySet] {
			return undeclared("policy_set", e.policySet, e.policy.compiled.Sets)
		}
	}
	if e.policy.compiled.Settings.RefuseUndeclared && !e.allDeclared {
		if fault := e.firstUndeclared(request); fault != "" {
			return fault
		}
	}
	return e.bindLevel()
}

func undeclared[V any](field, name string, declared map[string]V) string {
	if name == "" {
		return field + " is missing"
	}
	return text.WithHint(field+" "+text.Quote(name)+" is not declared", text.Suggest(name, slices.Collect(maps.Keys(declared))))
}

func (e *evaluation) bindID(slot int, field, id string) (fault string) {
	id, mismatch := expr.Normalise(id)
	if mismatch != nil {
		return mismatch.Describe(field)
	}
	if id == "" {
		return field + " is empty"
	}
	e.frame.Values[slot].SetText(id)
	return ""
}

func (e *evaluation) bindResource(request *access.Request) (fault string) {
	e.resource = e.policy.resources.get(request.Resource.Type)
	if e.resource == nil {
		return undeclared("resource.type", request.Resource.Type, e.policy.compiled.Resources)
	}
	if e.listing && request.Resource.ID != "" {
		return "resource.id must be left out: a filter is for every id"
	}
	if fault := e.bindID(model.SlotResourceID, "resource.id", request.Resource.ID); fault != "" && !e.listing {
		return fault
	}
	e.operation = e.resource.operations.get(request.Operation)
	if e.operation == nil {
		return undeclared("operation", request.Operation, e.resource.Operations)
	}
	e.frame.Values[model.SlotResourceType].SetText(e.resource.Type)
	e.frame.Values[model.SlotOperation].SetText(e.operation.Name)
	if e.listing {
		return e.bindRows(request.Resource.Attributes)
	}
	found, fault := e.bindAttributes(e.resource.attributes, request.Resource.Attributes, nil)
	e.hasUndeclared = e.hasUndeclared || found < min(len(request.Resource.Attributes), len(e.resource.attributes))
	e.allDeclared = e.allDeclared && found == len(request.Resource.Attributes)
	return fault
}

func (e *evaluation) bindContext(context access.Attributes) (fault string) {
	justification := &e.frame.Values[model.SlotJustification]
	if mismatch := e.frame.Set(model.SlotJustification, expr.String, context["justification"]); mismatch != nil {
		return mismatch.Describe("context.justification")
	}
	given := len(context)
	if justification.Present() {
		given--
		justification.SetText(strings.TrimSpace(justification.Text()))
	} else {
		justification.SetText("")
	}
	found, fault := e.bindAttributes(e.policy.context, context, nil)
	e.hasUndeclared = e.hasUndeclared || given > found
	e.allDeclared = e.allDeclared && found == given
	return fault
}

// attribute is a declared one, as binding needs it.
type attribute struct {
	name string
	slot int
	of   *expr.Type
	// oneForm is set if no other spelling normalises to the name.
	oneForm     bool
	holdsObject bool
	*model.Attribute
}

func newAttributes(declared model.Attributes) (list []attribute) {
	for _, a := range declared.List {
		// These three are the only ASCII characters that another normalises to.
		list = append(list, attribute{a.Field, a.Slot, a.Type, text.IsASCII(a.Field) && !strings.ContainsAny(a.Field, "K;`"), a.Type.HoldsObject(), a})
	}
	return list
}

// bindAttributes sets each declared attribute: from the directory's values, by slot, or else from the given ones.
// It counts those that it takes from the latter.
func (e *evaluation) bindAttributes(declared []attribute, given access.Attributes, directory map[int]ref.Val) (found int, fault string) {
	for i := range declared {
		a := &declared[i]
		value := &e.frame.Values[a.slot]
		var mismatch *expr.Mismatch
		switch {
		case directory != nil && directory[a.slot] != nil:
			value.SetBoxed(directory[a.slot])
			continue
		case a.oneForm:
			mismatch = e.frame.Set(a.slot, a.of, given[a.name])
		default:
			mismatch = e.setFromAnyForm(a, given)
		}
		if mismatch != nil {
			return found, mismatch.Describe(a.Name())
		}
		if value.Present() {
			found++
			if a.holdsObject && expr.MayHaveUndeclared(value.Boxed()) {
				e.hasUndeclared, e.allDeclared = true, false
			}
			continue
		}
		if !a.Optional {
			return found, a.Name() + " is required but absent"
		}
		value.SetBoxed(a.Default)
	}
	return found, ""
}

// setFromAnyForm finds a name in any Unicode form: an attribute taken for absent would
// get its default, which may be the permissive value.
func (e *evaluation) setFromAnyForm(a *attribute, given access.Attributes) *expr.Mismatch {
	var raw any
	found := false
	for key, candidate := range given {
		if text.NFC(key) != a.name {
			continue
		}
		if found {
			return &expr.Mismatch{Problem: "is given twice, in different Unicode forms"}
		}
		raw, found = candidate, true
	}
	return e.frame.Set(a.slot, a.of, raw)
}

func (e *evaluation) bindLevel() (fault string) {
	e.level = access.Level{}
	e.frame.Values[model.SlotLevel].Clear()
	if e.operation.Level == nil || e.listing {
		return ""
	}
	if n, known := e.operation.Level.Number(e.frame); known && n >= 0 && n <= 7 && n == float64(int(n)) {
		e.level = access.LevelOf(int(n))
		e.frame.Values[model.SlotLevel].SetNumber(n)
		return ""
	}
	value, err := e.operation.Level.Eval(e.frame)
	if err != nil {
		return model.LevelError + text.Shorten(err.Error(), 200)
	}
	return model.LevelError + expr.Show(value) + " is not a whole number from 0 to 7"
}
