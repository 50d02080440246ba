package pdp

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

// evaluation is one request as the engine sees it. It is reused, so binding sets
// every slot that a rule about the request's resource type can read.
type evaluation struct {
	policy    *Policy
	frame     *expr.Frame
	resource  *resource
	operation operation
	policySet string
	level     access.Level
	now       time.Time

	// user is the subject's entry in the directory, if it is that user.
	user *model.User
	// roles are all that the subject holds; holds marks them by index.
	roles []*model.Role
	holds []bool
	// lending is set when the subject is a grant's giver.
	lending bool

	found []int32
}

func newEvaluation(p *Policy) *evaluation {
	return &evaluation{policy: p, frame: expr.NewFrame(p.compiled.Slots), holds: make([]bool, len(p.roleNames))}
}

// bind returns what makes the request invalid, or "".
func (e *evaluation) bind(request *access.Request, at time.Time) (fault string) {
	if e.now, e.lending = at, false; at.IsZero() {
		e.now = time.Now()
	}
	e.frame.Values[model.SlotNow], e.frame.Values[model.SlotSite] = types.Timestamp{Time: e.now.UTC()}, e.policy.site
	if fault = e.bindSubject(&request.Subject); fault != "" {
		return fault
	}
	if fault = e.bindResource(request); fault != "" {
		return fault
	}
	if fault = e.bindContext(request.Context); fault != "" {
		return fault
	}
	if e.policySet = text.NFC(request.PolicySet); e.policySet != "" && !e.policy.compiled.Sets[e.policySet] {
		return undeclared("policy_set", e.policySet, e.policy.compiled.Sets)
	}
	return e.bindLevel()
}

func undeclared[V any](field, name string, declared map[string]V) string {
	if name == "" {
		return field + " is missing"
	}
	return text.WithHint(field+" "+text.Quote(name)+" is not declared", text.Suggest(name, slices.Collect(maps.Keys(declared))))
}

func (e *evaluation) bindID(slot int, field, id string) (normalised, fault string) {
	id, mismatch := expr.Normalise(id)
	if mismatch != nil {
		return "", mismatch.Describe(field)
	} else if id == "" {
		return "", field + " is empty"
	}
	e.frame.Values[slot] = types.String(id)
	return id, ""
}

func (e *evaluation) bindResource(request *access.Request) (fault string) {
	if e.resource = e.policy.resources[text.NFC(request.Resource.Type)]; e.resource == nil {
		return undeclared("resource.type", request.Resource.Type, e.policy.resources)
	}
	if _, fault = e.bindID(model.SlotResourceID, "resource.id", request.Resource.ID); fault != "" {
		return fault
	}
	if e.operation = e.resource.operations[text.NFC(request.Operation)]; e.operation.Operation == nil {
		return undeclared("operation", request.Operation, e.resource.operations)
	}
	e.frame.Values[model.SlotResourceType], e.frame.Values[model.SlotOperation] = e.resource.name, e.operation.name
	return e.bindAttributes(e.resource.Attributes, request.Resource.Attributes, nil)
}

func (e *evaluation) bindContext(context access.Attributes) (fault string) {
	value, mismatch := expr.String.Convert(context["justification"])
	if mismatch != nil {
		return mismatch.Describe("context.justification")
	}
	justification, _ := value.(types.String)
	if trimmed := strings.TrimSpace(string(justification)); value == nil || len(trimmed) != len(justification) {
		value = types.String(trimmed)
	}
	e.frame.Values[model.SlotJustification] = value
	return e.bindAttributes(e.policy.compiled.Context, context, nil)
}

// bindAttributes lets the known values, by slot, win over the given ones.
func (e *evaluation) bindAttributes(declared model.Attributes, given access.Attributes, known map[int]ref.Val) (fault string) {
	for _, attribute := range declared.List {
		value := known[attribute.Slot]
		if value == nil {
			raw, mismatch := lookUp(given, attribute.Field)
			if mismatch == nil {
				value, mismatch = attribute.Type.Convert(raw)
			}
			if mismatch != nil {
				return mismatch.Describe(attribute.Name())
			}
		}
		if value == nil && !attribute.Optional {
			return attribute.Name() + " is required but absent"
		} else if value == nil {
			value = attribute.Default
		}
		e.frame.Values[attribute.Slot] = value
	}
	return ""
}

// lookUp finds a name in any Unicode form: an attribute taken for absent would get
// its default, which may be the permissive value.
func lookUp(given access.Attributes, name string) (value any, mismatch *expr.Mismatch) {
	// These three are the only ASCII characters that another normalises to.
	if text.IsASCII(name) && !strings.ContainsAny(name, "K;`") {
		return given[name], nil
	}
	found := false
	for key, candidate := range given {
		if text.NFC(key) != name {
			continue
		}
		if found {
			return nil, &expr.Mismatch{Problem: "is given twice, in different Unicode forms"}
		}
		value, found = candidate, true
	}
	return value, nil
}

func (e *evaluation) bindLevel() (fault string) {
	e.level, e.frame.Values[model.SlotLevel] = access.Level{}, nil
	if e.operation.Level == nil {
		return ""
	}
	value, err := e.operation.Level.Eval(e.frame)
	if err != nil {
		return "level is unknown: " + text.Shorten(err.Error(), 200)
	}
	n, ok := value.(types.Double)
	if !ok || n < 0 || n > 7 || float64(n) != math.Trunc(float64(n)) {
		return fmt.Sprintf("level is unknown: %s is not a whole number from 0 to 7", expr.Show(value))
	}
	e.level, e.frame.Values[model.SlotLevel] = access.LevelOf(int(n)), value
	return ""
}
