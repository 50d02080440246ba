package formula_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// frameWithout binds the valid request of someone who has no roles and is not in the directory, less the gaps.
func frameWithout(policy *model.Policy, request access.Request, gaps []string) *eval.Frame {
	frame, resource := eval.NewFrame(policy.Slots), policy.Resources["r"]
	for slot, value := range map[int]string{model.SlotSubjectID: request.Subject.ID, model.SlotOrganisation: request.Subject.Organisation, model.SlotOperation: "o"} {
		frame.Values[slot].SetText(value)
	}
	frame.Values[model.SlotNow].SetTime(instants[0])
	frame.Values[model.SlotRoles].SetBoxed(expr.NewList(nil))
	frame.Values[policy.Hierarchies["unit"].Variable.Slot].SetBoxed(policy.Hierarchies["unit"].Hierarchy)
	bind := func(root string, declared model.Attributes, given access.Attributes) {
		recorded, _ := declared.Shape.Edit(map[string]any(given), func(at expr.Path, _ *expr.Object, fields map[string]any) map[string]any {
			kept := map[string]any{}
			for name, value := range fields {
				if !slices.Contains(gaps, root+at.Fields()+"."+name) {
					kept[name] = value
				}
			}
			return kept
		})
		for _, a := range declared.List {
			value, _ := a.Type.Convert(recorded.(map[string]any)[a.Field])
			if value == nil {
				value = a.Default
			}
			frame.Values[a.Slot].SetBoxed(value)
		}
	}
	bind("subject", policy.Subject, request.Subject.Attributes)
	bind("context", policy.Context, request.Context)
	bind("resource", resource.Attributes, request.Resource.Attributes)
	level, _ := resource.Operations["o"].Level.Number(frame)
	frame.Values[model.SlotLevel].SetNumber(level)
	return frame
}

func TestWhatIsSettledDespiteGapsIsWhatTheEngineDoes(t *testing.T) {
	choices := []string{
		"resource.text", "resource.word", "resource.size", "resource.list", "resource.person", "resource.person.age", "resource.person.active",
		"resource.people.active", "resource.people.age", "resource.posts.active", "context.flag", "context.deputy.active", "subject.grade", "subject.unit",
	}
	seen := map[[2]bool]int{}
	for seed := range *seeds / 4 {
		random, declarations := rand.New(rand.NewPCG(seed, 5)), fmt.Sprintf(policygen.KnottySchema, true, "", "a")
		engine := withConditions(t, declarations, randomConditions(random, declarations)...)
		policy := formula.NewPolicy(engine.Compiled())
		requests := requests{random, policy.Policy, []string{"a", "B", "é"}}
		for range 10 {
			names := []string{pick(random, choices...), pick(random, choices...), pick(random, choices...)}
			var paths [][]string
			for _, name := range names {
				paths = append(paths, strings.Split(name, "."))
			}
			gaps := formula.NewGaps(policy, policy.Resources["r"], paths)
			for range 10 {
				request := requests.draw()
				request.Subject.ID, request.Subject.Roles = "a", nil
				decision := testkit.Must(engine.CheckAt(t.Context(), request, instants[0], nil))
				frame := frameWithout(policy.Policy, request, names)
				for _, rule := range policy.Rules {
					if rule.Kind != model.Obligation {
						continue
					}
					applies := slices.ContainsFunc(decision.Obligations, func(o access.Obligation) bool { return o.Rule == rule.ID })
					surely, perhaps := gaps.Meets(rule, frame)
					if surely && !applies || applies && !perhaps {
						t.Fatalf("without %v, surely is %v and perhaps is %v, but applies is %v\n%s\n%+v %s", names, surely, perhaps, applies, rule.CEL(), request, decision.Error)
					}
					if gaps.AreReadBy(rule.Terms[0].Node) {
						seen[[2]bool{surely, perhaps}]++
					}
				}
			}
		}
	}
	if len(seen) != 3 {
		t.Errorf("the rules that read a gap reach only %v", seen)
	}
}
