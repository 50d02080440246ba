package formula_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var seeds = flag.Uint64("seeds", 8, "how many random policies each property is tried on")

// openings are all the combinations. Outsider takes the place of Subject.
var openings = func() (all []formula.Open) {
	for open := range formula.Time << 1 {
		if open&formula.Subject == 0 || open&formula.Outsider == 0 {
			all = append(all, open)
		}
	}
	return all
}()

// site holds a policy's formulas against its engine.
type site struct {
	*testing.T
	*rand.Rand
	engine  *pdp.Policy
	partial *formula.Policy
	builder *formula.Builder
	grants  []*access.Grant
	lent    *pdp.Grants
	seen    map[access.Reason]int
}

func newSite(t *testing.T, random *rand.Rand, engine *pdp.Policy, grants []access.Grant, seen map[access.Reason]int) *site {
	s := &site{t, random, engine, formula.NewPolicy(engine.Compiled()), formula.NewBuilder(), nil, testkit.Must(pdp.NewGrants(grants)), seen}
	for _, grant := range grants {
		s.grants = append(s.grants, new(model.NormalGrant(grant)))
	}
	return s
}

// outcome is what a formula says of a decision.
type outcome struct {
	Valid, Allowed    bool
	Rule, Obligations string
}

func (s *site) check(request access.Request, at time.Time, open formula.Open) {
	s.Helper()
	decision := s.engine.DecideAt(request, at, s.lent)
	whole, isCovered := s.asOpenPartsRead(request, at, decision, open)
	if !isCovered {
		return
	}
	want := outcome{Valid: decision.Reason != access.ReasonInvalidRequest, Allowed: decision.Allowed}
	if decision.Grant == "" {
		want.Rule = decision.Rule
	}
	for _, o := range decision.Obligations {
		want.Obligations += o.Rule + " "
	}
	s.seen[decision.Reason]++

	given, givenAt := s.without(request, at, open)
	bound := s.builder.Bind(s.Context(), s.partial, given, givenAt, open)
	if bound == nil {
		if want.Valid {
			s.Fatalf("%+v cannot be bound", request)
		}
		return
	}
	rules := s.partial.Rules
	d := bound.Decide(rules, bound.Lent(s.grants, func(string) []*model.Rule { return rules }))
	d.Allowed.Node().HCL(1000) // Whatever is made can be printed.
	for _, ofAbsent := range []bool{false, true} {
		e := &formula.Evaluator{Builder: s.builder, Request: whole, At: at, OfAbsent: ofAbsent, RolesOf: s.rolesOf(request, at)}
		if got := outcomeOf(e, d); got != want {
			s.Fatalf("with %05b open, at %s: %+v\n got %+v\nwant %+v %s\n%s", open, at, request, got, want, decision.Error, s.differing(d, got, want))
		}
		if !want.Valid || len(s.grants) == 0 {
			continue
		}
		// An open giver must lend just as the same one does when named.
		grant := s.grants[s.IntN(len(s.grants))]
		e = &formula.Evaluator{Builder: s.builder, Request: whole, At: at, OfAbsent: ofAbsent, RolesOf: e.RolesOf, Giver: grant.From}
		named := bound.AsGiver(grant.From).Decide(rules, formula.False).Allowed
		if e.Holds(bound.LentBy(formula.GiverPrefix+"1", rules)) != e.Holds(named) {
			s.Fatalf("with %05b open, %s lends differently as an open giver: %+v", open, grant.From, request)
		}
	}
}

func outcomeOf(e *formula.Evaluator, d formula.Decision) outcome {
	got := outcome{Valid: e.Holds(d.Valid), Allowed: e.Holds(d.Allowed)}
	first := slices.IndexFunc(d.Rules, func(m formula.Match) bool { return got.Valid && e.Holds(m.Applies) })
	if first >= 0 {
		got.Rule = d.Rules[first].Rule.ID
	}
	for _, m := range d.Obligations {
		if got.Allowed && e.Holds(m.Applies) {
			got.Obligations += m.Rule.ID + " "
		}
	}
	return got
}

// differing shows the obligations that only one of two outcomes has.
func (s *site) differing(d formula.Decision, got, want outcome) (shown string) {
	for _, rule := range s.partial.Rules {
		if strings.Contains(got.Obligations, rule.ID+" ") == strings.Contains(want.Obligations, rule.ID+" ") || got.Allowed != want.Allowed {
			continue
		}
		shown += fmt.Sprintf("%s: %s\n", rule.ID, rule.CEL())
		if i := slices.IndexFunc(d.Obligations, func(m formula.Match) bool { return m.Rule == rule }); i >= 0 {
			shown += "  leaves " + d.Obligations[i].Applies.Node().HCL(1000) + "\n"
		}
	}
	return shown
}

func (s *site) rolesOf(request access.Request, at time.Time) func(access.Subject) []string {
	return func(subject access.Subject) []string {
		request.Subject = subject
		if explained := s.engine.Explain(request, at, nil).Subject; explained != nil {
			return slices.Sorted(slices.Values(explained.Roles))
		}
		return nil
	}
}

// asOpenPartsRead returns the request as its formulas read it. It fails on one of which they say nothing.
func (s *site) asOpenPartsRead(request access.Request, at time.Time, decision access.Decision, open formula.Open) (_ access.Request, isCovered bool) {
	if strings.HasPrefix(decision.Error, model.NearMissError) || open&formula.Context != 0 && strings.HasPrefix(decision.Error, "context.justification") {
		return request, false
	}
	if open&formula.Outsider == 0 {
		return request, true
	}
	explained := s.engine.Explain(request, at, nil).Subject
	if explained == nil || explained.Directory != "" || strings.HasPrefix(decision.Error, "subject") || strings.Contains(decision.Error, " of subject.") {
		return request, false
	}
	attributes := access.Attributes{}
	for _, a := range s.partial.Subject.List {
		attributes[a.Field] = a.Default
	}
	for name, value := range request.Subject.Attributes {
		if value != nil {
			attributes[text.NFC(name)] = value
		}
	}
	request.Subject.Roles, request.Subject.Attributes = slices.Sorted(slices.Values(explained.Roles)), attributes
	return request, true
}

// without takes the open parts out, so that no formula can have seen them. Some of the resource's attributes stay.
func (s *site) without(request access.Request, at time.Time, open formula.Open) (access.Request, time.Time) {
	if open&(formula.Subject|formula.Outsider) != 0 {
		request.Subject = access.Subject{}
	}
	if open&formula.Resource != 0 {
		kept := access.Attributes{}
		for _, name := range slices.Sorted(maps.Keys(request.Resource.Attributes)) {
			if s.IntN(5) == 0 {
				kept[name] = request.Resource.Attributes[name]
			}
		}
		request.Resource.ID, request.Resource.Attributes = "", kept
	}
	if open&formula.Context != 0 {
		request.Context, request.PolicySet = nil, ""
	}
	if open&formula.Time != 0 {
		at = time.Time{}
	}
	return request, at
}

func wantReasons(t *testing.T, seen map[access.Reason]int, wanted ...access.Reason) {
	t.Helper()
	for _, reason := range wanted {
		if seen[reason] == 0 && !t.Failed() {
			t.Errorf("the cases reach only %v, and not %s", seen, reason)
		}
	}
}

var everyReason = []access.Reason{
	access.ReasonInvalidRequest, access.ReasonMandatoryDeny, access.ReasonLocalDeny, access.ReasonLocalPermit,
	access.ReasonGlobalDeny, access.ReasonGlobalPermit, access.ReasonDelegated, access.ReasonNoRule,
}

// All the policies share a builder, so that terms which are wrongly taken for equal would show.
func TestFormulasEqualTheEngineOnRandomPolicies(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen, builder := map[access.Reason]int{}, formula.NewBuilder()
	for seed := range 3 * *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			s := newSite(t, g.Rand, g.PolicyWithSettings(t), g.Grants(), seen)
			s.builder = builder
			for _, open := range slices.Concat(openings, openings) {
				s.check(spoilSometimes(g.Rand, g.Request()), g.Time(), open)
			}
		})
	}
	wantReasons(t, seen, everyReason...)
}

func TestFormulasEqualTheEngineOnTheConformanceCases(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[access.Reason]int{}
	for _, path := range testkit.Must(filepath.Glob("../../../spec/conformance/*/*.requests.jsonl")) {
		dir, name := filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), ".requests.jsonl")
		t.Run(filepath.Base(dir)+"/"+name, func(t *testing.T) {
			var grants []access.Grant
			if data, err := os.ReadFile(filepath.Join(dir, "grants.json")); err == nil {
				grants = testkit.Must(jsonin.Grants("grants.json", strings.NewReader(string(data))))
			}
			s := newSite(t, rand.New(rand.NewPCG(1, 1)), testkit.Must(pdp.Load(filepath.Join(dir, "policy"), name)), grants, seen)
			for c, err := range jsonin.Requests(name, strings.NewReader(string(testkit.Must(os.ReadFile(path))))) {
				if err != nil {
					t.Fatal(err)
				}
				if c.Time.IsZero() {
					c.Time = instants[0]
				}
				for range max(*seeds/8, 1) {
					s.check(c.Request, c.Time, openings[s.IntN(len(openings))])
				}
			}
		})
	}
	wantReasons(t, seen, everyReason...)
}

func TestFormulasEqualTheEngineOnTheExamples(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[access.Reason]int{}
	for _, example := range [][2]string{
		{"hospital", "general"}, {"hospital", "riverside"}, {"healthagents", "birmingham"}, {"healthagents", "valencia"},
		{"quickstart", "general"}, {"sites", "edinburgh"}, {"guarded", ""}, {"authzen", ""},
	} {
		t.Run(example[0]+"/"+example[1], func(t *testing.T) {
			s := newSite(t, rand.New(rand.NewPCG(2, 1)), testkit.Must(pdp.Load("../../../examples/"+example[0]+"/policy", example[1])), nil, seen)
			requests := newRequests(s.Rand, s.partial.Policy)
			for i := range 8 * int(*seeds) {
				s.check(spoilSometimes(s.Rand, requests.draw()), pick(s.Rand, instants...), openings[i%len(openings)])
			}
		})
	}
	wantReasons(t, seen, access.ReasonInvalidRequest, access.ReasonMandatoryDeny, access.ReasonGlobalPermit, access.ReasonNoRule)
}
