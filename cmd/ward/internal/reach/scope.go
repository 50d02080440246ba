package reach

import (
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Scope is a set of requests. Its zero value holds them all.
type Scope struct {
	Types, Operations, ResourceIDs, Subjects, Organisations Set
	// Roles are finite sets, and the subject must hold a role of each.
	Roles []Set
	// From is included and Until is not. Nil is no bound.
	From, Until *time.Time
}

const dimensions = 5

// slotsOfSets are the slots that a scope's sets select on, in the order of [Scope.sets].
var slotsOfSets = [dimensions]int{model.SlotResourceType, model.SlotOperation, model.SlotResourceID, model.SlotSubjectID, model.SlotOrganisation}

func (s *Scope) sets() [dimensions]*Set {
	return [...]*Set{&s.Types, &s.Operations, &s.ResourceIDs, &s.Subjects, &s.Organisations}
}

// scopeOf returns what a rule's selectors and validity take in, and whether a condition narrows that.
func scopeOf(rule *model.Rule, lists listSets) (s Scope, conditional bool) {
	for _, selector := range rule.Selectors {
		s.Narrow(selector.Variable.Slot, lists.Of(selector.Values))
	}
	for _, term := range rule.Terms {
		switch instant := boundOnNow(term); {
		case instant != nil && term.Node.IsCall(operators.GreaterEquals):
			s = s.Meet(Scope{From: instant})
		case instant != nil && term.Node.IsCall(operators.Less):
			s = s.Meet(Scope{Until: instant})
		default:
			conditional = true
		}
	}
	return s, conditional
}

func boundOnNow(term model.Term) *time.Time {
	args := term.Node.Args
	if term.Unless || len(args) != 2 || args[0].Op != expr.OpRead || args[0].Variable.Slot != model.SlotNow {
		return nil
	}
	if instant, ok := args[1].Value.(types.Timestamp); ok {
		return &instant.Time
	}
	return nil
}

// Narrow keeps the requests whose value in a selector's slot is among the values.
func (s *Scope) Narrow(slot int, values Set) {
	if slot == model.SlotRoles {
		s.Roles = append(slices.Clip(s.Roles), values)
		return
	}
	set := s.sets()[slices.Index(slotsOfSets[:], slot)]
	*set = set.Meet(values)
}

// Meet is the requests that are in both.
func (s Scope) Meet(other Scope) Scope {
	others := other.sets()
	for i, set := range s.sets() {
		*set = set.Meet(*others[i])
	}
	s.Roles = append(slices.Clip(s.Roles), other.Roles...)
	if s.From == nil || other.From != nil && other.From.After(*s.From) {
		s.From = other.From
	}
	if s.Until == nil || other.Until != nil && other.Until.Before(*s.Until) {
		s.Until = other.Until
	}
	return s
}

// isEmpty goes by the sets and the times. Who can hold the roles is for [population] to say.
func (s Scope) isEmpty() bool {
	sets := s.sets()
	return slices.ContainsFunc(sets[:], (*Set).IsEmpty) || s.From != nil && s.Until != nil && !s.From.Before(*s.Until)
}

// String describes it, and is "" if it holds every request.
func (s Scope) String() string {
	var parts []string
	add := func(noun string, set Set) {
		if set.Finite {
			parts = append(parts, noun+" "+alternatives(set.Listed))
		} else if !set.IsAll() {
			parts = append(parts, "any "+noun+" but "+alternatives(set.Listed))
		}
	}
	for i, set := range s.sets() {
		add([dimensions]string{"resource", "operation", "id", "subject", "organisation"}[i], *set)
	}
	for _, roles := range s.Roles {
		add("role", roles)
	}
	if s.From != nil {
		parts = append(parts, "from "+s.From.Format(time.RFC3339))
	}
	if s.Until != nil {
		parts = append(parts, "until "+s.Until.Format(time.RFC3339))
	}
	return strings.Join(parts, ", ")
}

func alternatives(values []string) string {
	const most = 8
	var quoted []string
	for _, value := range values[:min(len(values), most)] {
		quoted = append(quoted, text.Quote(value))
	}
	if len(values) > most {
		quoted = append(quoted, text.Count(len(values)-most, "other"))
	}
	return strings.Join(quoted, " or ")
}
