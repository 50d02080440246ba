package reach

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

type trial struct {
	policygen.Generator
	*Site
	request access.Request
	at      time.Time
}

func forEachTrial(t *testing.T, property func(*testing.T, trial)) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			site := testkit.Must(NewSite(g.PolicyWithSettings(t), g.Grants()))
			for range 15 {
				property(t, trial{g, site, g.Request(), g.Time()})
			}
		})
	}
}

func TestWhoCanEqualsAskingForEachUserInTurn(t *testing.T) {
	reasons := map[access.Reason]int{}
	forEachTrial(t, func(t *testing.T, tr trial) {
		var want []Permitted
		assumed := []access.Attributes{nil, {"unit": "ward-9"}}[tr.IntN(2)]
		for _, id := range policygen.Users {
			request := tr.request
			request.Subject = access.Subject{ID: id, Attributes: assumed}
			if decision := tr.policy.DecideAt(request, tr.at, testkit.Must(pdp.NewGrants(tr.grants))); decision.Allowed {
				want = append(want, Permitted{id, decision})
				reasons[decision.Reason]++
			}
		}
		if diff := cmp.Diff(want, testkit.Must(tr.Users(tr.request, assumed, tr.at)).Permitted); diff != "" {
			t.Fatalf("%+v (-want +got):\n%s", tr.request, diff)
		}
	})
	if len(reasons) != 3 {
		t.Errorf("the random cases reach only %v", reasons)
	}
}

func TestTheReverseEqualsAskingForEachOperation(t *testing.T) {
	testkit.SkipUnderRace(t)
	forEachTrial(t, func(t *testing.T, tr trial) {
		var want []Operation
		got, err := tr.Operations(tr.request, tr.at)
		for _, tr.request.Operation = range []string{"read", "write"} {
			want = append(want, Operation{tr.request.Operation, tr.policy.DecideAt(tr.request, tr.at, tr.lent)})
		}
		if refusal := want[0].Decision.Error; strings.Contains(refusal, "unlisted_people") {
			testkit.WantError(t, err, refusal)
			return
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatalf("%+v (-want +got):\n%s", tr.request, diff)
		}
	})
}

func (a Audience) has(s *explain.Subject) bool {
	return a.Subjects.Has(s.ID) && a.Organisations.Has(s.Organisation) && holdsEach(s.Roles, a.Roles)
}

func TestWhatIsSaidOfOutsidersIsWhatTheEngineDoes(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[string]int{}
	forEachTrial(t, func(t *testing.T, tr trial) {
		said := testkit.Must(tr.Outsiders(tr.request, tr.at))
		for range 12 {
			tr.request.Subject = tr.Subject()
			explanation := tr.policy.Explain(tr.request, tr.at, tr.lent)
			subject, decision, openings := explanation.Subject, explanation.Decision, said.Openings
			if subject == nil {
				seen["unlisted"]++
				if !said.RefusesUnlisted || !strings.Contains(decision.Error, "unlisted_people") {
					t.Fatalf("nothing says that %+v is refused: %s", tr.request, decision.Error)
				}
				continue
			}
			isNamesake := slices.Contains(policygen.Users, subject.ID)
			if subject.Directory != "" {
				continue
			} else if isNamesake {
				openings = slices.Concat(openings, said.Namesakes)
			}
			decides := func(o Opening) bool {
				return o.Grant == nil && decision.Grant == "" && o.Rule.ID == decision.Rule || o.Grant != nil && o.Grant.ID == decision.Grant
			}
			if decision.Allowed && !slices.ContainsFunc(openings, func(o Opening) bool { return decides(o) && o.has(subject) && !o.Shut }) {
				t.Fatalf("nothing listed lets in %+v\n%s", tr.request, explanation)
			}
			seen[string(decision.Reason)]++
			if isNamesake {
				continue
			}
			for _, carried := range decision.Obligations {
				if !slices.ContainsFunc(said.Obligations, func(a Duty) bool { return a.Rule.ID == carried.Rule && a.has(subject) }) {
					t.Fatalf("%s is not listed for %+v", carried.Rule, tr.request)
				}
			}
			for _, o := range openings {
				if !o.has(subject) {
					continue
				}
				excepted := o.More || slices.ContainsFunc(o.Exceptions, func(deny Applying) bool { return deny.has(subject) })
				if o.ShutBy != nil {
					if seen["shut"]++; !policygen.Applying(explanation)[o.ShutBy.ID] {
						t.Fatalf("%s does not shut out %+v\n%s", o.ShutBy.ID, tr.request, explanation)
					}
				} else if len(o.Conditions) == 0 && !excepted {
					if seen["open"]++; !decision.Allowed {
						t.Fatalf("%s is not open to %+v\n%s", o.Rule.ID, tr.request, explanation)
					}
				}
			}
		}
	})
	for _, wanted := range []string{"shut", "open", "delegated", "local_permit", "global_permit", "unlisted"} {
		if seen[wanted] == 0 {
			t.Errorf("the random cases reach only %v", seen)
		}
	}
}

func TestALargeDirectoryComesOutInOrder(t *testing.T) {
	var directory strings.Builder
	var want []string
	for i := range 3000 {
		if fmt.Fprintf(&directory, "user \"u%d\" { attributes = { years = %d } }\n", i, i%3); i%3 == 2 {
			want = append(want, fmt.Sprint("u", i))
		}
	}
	policy := policygen.Load(t, `subject { attributes = { years = number } }
resource "chart" {
  operation "read" {}
}
policy_set "s" {
  permit "old" { when = subject.years > 1 }
}`, directory.String()+`user "new" {}`)
	users := testkit.Must(testkit.Must(NewSite(policy, nil)).Users(access.Request{Resource: access.Resource{Type: "chart", ID: "c"}, Operation: "read"}, nil, time.Now()))
	slices.Sort(want)
	if !slices.EqualFunc(users.Permitted, want, func(p Permitted, id string) bool { return p.Subject == id }) {
		t.Errorf("got %d users, not the %d wanted in order", len(users.Permitted), len(want))
	}
	if diff := cmp.Diff([]Unjudged{{"subject.years is required but absent", []string{"new"}}}, users.Unjudged); diff != "" {
		t.Error(diff)
	}
}

// holdsEach reports whether some held role is in each of the sets.
func holdsEach(held []string, sets []Set) bool {
	return !slices.ContainsFunc(sets, func(set Set) bool { return !slices.ContainsFunc(held, set.Has) })
}
