package formula

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Open is the parts of a request that are left open. They can be joined with |.
type Open uint8

// The parts. The resource's type and the operation are always given.
const (
	// Subject is whatever a request could say of it. The directory is then applied, as the engine does.
	Subject Open = 1 << iota
	// Outsider is a subject whom the directory does not list, as conditions read it: with the roles
	// that it inherits, and with its defaults filled in.
	Outsider
	// Resource is its id, and each attribute that the request lacks.
	Resource
	// Context is the whole of it, and the policy set.
	Context
	Time
)

// Request is one that is bound to a policy, with some parts open. It pays no heed to near misses.
type Request struct {
	*Builder
	// Valid is true unless the decision would be invalid_request. Where it is false, other formulas mean nothing.
	Valid *Formula

	policy    *Policy
	subject   *person
	resource  *model.Resource
	operation *model.Operation
	policySet *Term
	// slots has the values of all but the subject's variables, and validRest what they must satisfy.
	slots     map[int]value
	validRest *Formula
	// hasLevel is true where the level is one, or the operation has none.
	level    value
	hasLevel *Formula
	// lending is set when the subject is a grant's giver.
	lending bool
	// atAnySite is set when the type may be any that inherits resource.
	atAnySite bool

	frame   *eval.Frame
	answers map[question]*Formula
	values  map[question]value
	filled  map[*expr.Node]*expr.Node
	// stepsLeft are for the running condition, and stepsInAll for it and all after it.
	stepsLeft, stepsInAll int
	// gaps is set if the frame is the engine's, and only they are open.
	gaps *Gaps
}

// caches hold what a builder would otherwise work out again.
type caches struct {
	// applier is made on first use.
	applier     func() *eval.Applier
	digests     map[ref.Val]string
	typeDigests map[*expr.Type]string
	choices     map[choiceList]*choices
	subtrees    map[subtree]*choices
	people      map[openPerson]*person
	fitting     map[typedTerm]*Formula
	heldLists   map[heldList]*Formula
	pairs       map[openPair]*Formula
}

func newCaches() caches {
	return caches{
		sync.OnceValue(eval.NewApplier), map[ref.Val]string{}, map[*expr.Type]string{}, map[choiceList]*choices{},
		map[subtree]*choices{}, map[openPerson]*person{}, map[typedTerm]*Formula{}, map[heldList]*Formula{}, map[openPair]*Formula{},
	}
}

// Bind takes what is not open from the request and the time. It returns nil if the policy lacks
// the resource's type or the operation. Once ctx has ended, the request's formulas mean nothing.
func (b *Builder) Bind(ctx context.Context, policy *Policy, request access.Request, at time.Time, open Open) *Request {
	resource := policy.Resources[text.NFC(request.Resource.Type)]
	if resource == nil || resource.Operations[text.NFC(request.Operation)] == nil {
		return nil
	}
	r := &Request{Builder: b, policy: policy, resource: resource, operation: resource.Operations[text.NFC(request.Operation)]}
	r.frame = eval.NewFrame(policy.Slots)
	r.frame.Context, r.stepsInAll = ctx, math.MaxInt
	r.slots = map[int]value{
		model.SlotSite: always(textTerm(policy.Site)), model.SlotResourceType: always(textTerm(resource.Type)),
		model.SlotOperation: always(textTerm(r.operation.Name)), model.SlotNow: known(types.Timestamp{Time: at.UTC()}),
	}
	if open&Time != 0 {
		r.slots[model.SlotNow] = always(b.variable("now", expr.Timestamp))
	}
	for _, h := range policy.Hierarchies {
		r.slots[h.Variable.Slot] = known(h.Hierarchy)
	}
	r.validRest = b.And(r.bindResource(request.Resource, open&Resource != 0), r.bindContext(request, open&Context != 0))
	return r.withSubject(b.person(policy, request.Subject, open), false)
}

// withSubject returns the same request, made by someone else.
func (r *Request) withSubject(subject *person, lending bool) *Request {
	bound := *r
	bound.subject, bound.lending, bound.level, bound.filled = subject, lending, nil, nil
	bound.answers, bound.values = r.takeAnswers(), map[question]value{}
	bound.hasLevel = True
	if r.operation.Level != nil {
		bound.level = bound.valueOfWhole(r.operation.Level.Source())
		bound.hasLevel = r.where(bound.level, func(c choice) *Formula { return r.inList(c.term, levels) })
		clear(bound.answers)
		clear(bound.values)
	}
	bound.Valid = r.And(subject.valid, r.validRest, bound.hasLevel)
	return &bound
}

var levels = expr.NewList([]ref.Val{
	types.Double(0), types.Double(1), types.Double(2), types.Double(3), types.Double(4), types.Double(5), types.Double(6), types.Double(7),
})

func (r *Request) read(v *expr.Variable) value {
	switch {
	case r.gaps != nil:
		return r.readWithGaps(v)
	case v.Slot == model.SlotLevel:
		return r.level
	case v.Root == "subject":
		return r.subject.slots[v.Slot]
	}
	return r.slots[v.Slot]
}

func (r *Request) bindResource(given access.Resource, isOpen bool) (valid *Formula) {
	id := textTerm(text.NFC(given.ID))
	if isOpen {
		id = r.variable("resource.id", expr.String)
	}
	r.slots[model.SlotResourceID] = always(id)
	valid = r.bindAttributes(r.policy, r.slots, "resource", r.resource.Attributes, given.Attributes, isOpen)
	return r.And(r.equal(id, textTerm("")).Not(), truth(isOpen || utf8.ValidString(given.ID)), valid)
}

func (r *Request) bindContext(request access.Request, isOpen bool) (valid *Formula) {
	if isOpen {
		request.Context = nil
		r.slots[model.SlotJustification] = always(r.variable("context.justification", expr.String))
		r.policySet = r.variable(PolicySet, expr.String)
		valid = r.among(r.policySet, r.texts(append(slices.Collect(maps.Keys(r.policy.Sets)), "")))
	} else {
		given, mismatch := expr.String.Convert(request.Context["justification"])
		justification, _ := given.(types.String)
		r.slots[model.SlotJustification] = always(textTerm(strings.TrimSpace(string(justification))))
		r.policySet = textTerm(text.NFC(request.PolicySet))
		valid = truth(mismatch == nil && (request.PolicySet == "" || r.policy.Sets[text.NFC(request.PolicySet)]))
	}
	return r.And(valid, r.bindAttributes(r.policy, r.slots, "context", r.policy.Context, request.Context, isOpen))
}
