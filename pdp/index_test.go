package pdp

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// rulesMet counts the permits and denies that the index offers a request.
func rulesMet(t testing.TB, p *Policy, request access.Request) int {
	return rulesMetAt(t, p, request, time.Time{})
}

func rulesMetAt(t testing.TB, p *Policy, request access.Request, at time.Time) int {
	e := newEvaluation(p)
	if fault := e.bind(&request, at); fault != "" {
		t.Fatal(fault)
	}
	// Blank rules always apply, so the search finds every one that it is offered.
	e.policy = &Policy{compiled: p.compiled, nodes: p.nodes, lookups: p.lookups, rules: make([]rule, len(p.rules))}
	e.searchIn(e.operation.deciding, true)
	return len(e.found)
}

func TestARequestMeetsFewOfManyRules(t *testing.T) {
	policy, w := loadWorkload(t, 5000)
	for _, request := range w.Requests(1000) {
		if met := rulesMet(t, policy, request); met > 20 {
			t.Fatalf("%+v meets %d rules", request, met)
		}
	}
}

func TestTheIndexKeepsDeniesAndObligationsWhoseAttributeIsAbsent(t *testing.T) {
	var source strings.Builder
	source.WriteString("context { attributes = { a = optional(string), b = optional(string), c = optional(string) } }\n" +
		"resource \"r\" {\n operation \"o\" {}\n}\npolicy_set \"s\" {\n permit \"open\" {}\n")
	for i := range 50 {
		fmt.Fprintf(&source, " deny \"d%02d\" { when = context.a == \"%[1]d\" }\n permit \"a%02[1]d\" { when = context.c == \"%[1]d\" }\n", i)
		fmt.Fprintf(&source, " obligation \"o%02d\" {\n unless = context.b != \"%[1]d\"\n action = \"x\"\n }\n", i)
	}
	policy, err := LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source.String() + "}")}}, "")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		context          access.Attributes
		rule             string
		met, obligations int
	}{
		{access.Attributes{}, "d00", 51, 0},
		{access.Attributes{"a": "7"}, "d07", 2, 0},
		{access.Attributes{"a": "none"}, "open", 1, 50},
		{access.Attributes{"a": "none", "b": "7", "c": "7"}, "a07", 2, 1},
	} {
		request := access.Request{Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o", Context: c.context}
		got, met := policy.Decide(request), rulesMet(t, policy, request)
		if got.Rule != "global/s/"+c.rule || len(got.Obligations) != c.obligations || met != c.met {
			t.Errorf("%v: %s with %d obligations, meeting %d rules; want %+v", c.context, got.Rule, len(got.Obligations), met, c)
		}
	}
}

func TestAChainOfRolesIsFollowedWhateverItsLength(t *testing.T) {
	for _, length := range []int{100, 1100} {
		source := "role \"r0\" {}\nrole \"top\" {}\nresource \"r\" {\n operation \"o\" {}\n}\n" +
			"policy_set \"s\" {\n permit \"p\" { roles = [\"r7\"] }\n deny \"d\" { roles = [\"top\"] }\n}\n"
		for i := 1; i < length; i++ {
			source += fmt.Sprintf("role \"r%d\" { inherits = [\"r%d\"] }\n", i, i-1)
		}
		policy := testkit.Must(LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, ""))
		for roles, want := range map[string]bool{fmt.Sprint("r3 r", length-1): true, "r6": false, "r9 top": false, "r7": true} {
			request := access.Request{Subject: access.Subject{ID: "u", Roles: strings.Fields(roles)}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o"}
			if got := policy.Decide(request); got.Allowed != want {
				t.Errorf("%s of %d roles: %+v", roles, length, got)
			}
		}
	}
}

func TestConcurrentDecisionsEqualSequentialOnes(t *testing.T) {
	policy, w := loadWorkload(t, 200)
	requests := w.Requests(500)
	decideAll := func() (decisions []access.Decision) {
		for _, request := range requests {
			decisions = append(decisions, policy.Decide(request))
		}
		return decisions
	}
	results := make([][]access.Decision, 8)
	var group sync.WaitGroup
	for i := range results {
		group.Go(func() { results[i] = decideAll() })
	}
	group.Wait()
	for _, got := range results {
		if diff := cmp.Diff(decideAll(), got); diff != "" {
			t.Fatal(diff)
		}
	}
}
