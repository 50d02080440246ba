package pdp_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

const rowSchema = `
role "nurse" {}
hierarchy "unit" { parents = { icu = "acute", acute = "medicine", eye = "surgery" } }
subject { attributes = { units = optional(list(string), []), grade = optional(number) } }
resource "chart" {
  attributes = {
    owner  = string
    unit   = optional(string)
    age    = optional(number, 40)
    size   = number
    born   = date
    opened = timestamp
    sealed = optional(bool, false)
    tags   = list(string)
    labels = map(string)
    team   = list(object({ id = string, until = optional(date), active = optional(bool, true) }))
  }
  operation "read" { level = resource.sealed ? 1 : 2 }
}
locals {
  today = date(now, "Europe/London")
  ranks = { ann = 1, bob = 2, cal = 2 }
}
`

var (
	listedAt   = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	annsCharts = access.Request{
		Subject:  access.Subject{ID: "ann", Roles: []string{"nurse"}, Attributes: access.Attributes{"units": []string{"acute", "annexe"}}},
		Resource: access.Resource{Type: "chart"}, Operation: "read",
	}
)

func TestWhatIsLeftOfACondition(t *testing.T) {
	for _, test := range []struct {
		when, left string
		widened    bool
	}{
		{when: `resource.owner == subject.id`, left: `resource.owner == "ann"`},
		{when: `subject.grade > 1 || resource.unit == "icu"`, left: `resource.unit == "icu"`},
		{when: `!(subject.grade > 1 && resource.unit == "icu")`, left: `resource.unit != "icu"`},
		{when: `!(subject.grade > resource.size)`, left: `false`},
		{when: `resource.age >= 18`, left: `resource.age >= 18 || resource.age == null`},
		{when: `level == 2`, left: `resource.sealed == null || !resource.sealed`},
		{when: `years(resource.born, local.today) < 16`, left: `resource.born <= date("2026-03-01") && resource.born > date("2010-03-01")`},
		{when: `now - resource.opened < duration("2d")`, left: `resource.opened > timestamp("2026-02-27T12:00:00Z")`},
		{when: `date(resource.opened, "Asia/Tokyo") > local.today`, left: `resource.opened < timestamp("9999-12-31T15:00:00Z") && resource.opened >= timestamp("2026-03-01T15:00:00Z")`},
		{when: `date(resource.opened, "Europe/London") == date("2040-12-31")`, left: `resource.opened >= timestamp("0001-01-01T00:01:15Z") && resource.opened >= timestamp("2040-12-31T00:00:00Z") && resource.opened < timestamp("2041-01-01T00:00:00Z")`},
		{when: `date(resource.opened, "America/St_Johns") < date("2006-10-29")`, left: `resource.opened >= timestamp("0001-01-01T03:30:52Z") && date(resource.opened, "America/St_Johns") < date("2006-10-29")`, widened: true},
		{when: `resource.size + 1000 >= 1017`, left: `resource.size > 16.99999999999994`},
		{when: `resource.size / 2 == 4`, left: `resource.size >= 8 && resource.size <= 8`},
		{when: `within(hierarchy.unit, resource.unit, subject.units)`, left: `contains(["acute", "annexe", "icu"], resource.unit)`},
		{when: `!within(hierarchy.unit, resource.unit, "acute")`, left: `contains(["acute", "eye", "icu", "medicine", "surgery"], resource.unit) && !contains(["acute", "icu"], resource.unit)`},
		{when: `containsany(resource.tags, subject.units)`, left: `containsany(resource.tags, ["acute", "annexe"])`},
		{when: `containsall(resource.tags, subject.units)`, left: `contains(resource.tags, "acute") && contains(resource.tags, "annexe")`},
		{when: `contains(concat(resource.tags, [resource.owner]), subject.id)`, left: `contains(resource.tags, "ann") || resource.owner == "ann"`},
		{when: `length([for m in resource.team : m if m.id == subject.id]) > 0`, left: `anytrue([for m in resource.team : m.id == "ann"])`},
		{when: `anytrue([for m in resource.team : m.active && local.today <= m.until])`, left: `anytrue([for m in resource.team : (m.active || m.active == null) && m.until >= date("2026-03-01")])`},
		{when: `lookup(resource.labels, "k", "N") == "N"`, left: `resource.labels.k == "N" || resource.labels.k == null`},
		{when: `local.ranks[resource.owner] > 1`, left: `resource.owner == "bob" || resource.owner == "cal"`},
		{when: `matches(resource.id, "(hr|pay)/.*")`, left: `startswith(resource.id, "hr/") || startswith(resource.id, "pay/")`},
		{when: `"ward-${resource.owner}" == "ward-9"`, left: `resource.owner == "9"`},
		{when: `lower(resource.owner) == "a1"`, left: `contains(["A1", "a1"], resource.owner)`},
		{when: `cel("size(resource.tags) > 0 && resource.owner.endsWith(subject.id)")`, left: `length(resource.tags) > 0 && endswith(resource.owner, "ann")`},
		{when: `matches(resource.id, "[a-z]+")`, left: `matches(resource.id, "[a-z]+")`, widened: true},
		{when: `hour(resource.opened, "UTC") < 9`, left: `hour(resource.opened, "UTC") < 9`, widened: true},
	} {
		policy := policygen.Load(t, rowSchema, "policy_set \"s\" {\npermit \"p\" {\nresource = \"chart\"\nwhen = "+test.when+"\n}\n}\n")
		if left := testkit.Must(policy.FilterHCL(t.Context(), annsCharts, listedAt, nil)); left != test.left {
			t.Errorf("%s\nleaves %s\n  want %s", test.when, left, test.left)
		}
		if f := testkit.Must(policy.FilterAt(t.Context(), annsCharts, listedAt, nil)); f.Exact == test.widened {
			t.Errorf("%s: exact is %v", test.when, f.Exact)
		}
	}
}

func TestAFilterHasEveryStepAndTheGrants(t *testing.T) {
	rule := func(kind, name, body string) string {
		return fmt.Sprintf("policy_set \"s\" {\n%s %q {\nresource = \"chart\"\n%s\n}\n}\n", kind, name, body)
	}
	policy := policygen.Load(t,
		rowSchema+rule("deny", "law", "mandatory = true\nwhen = resource.size > 9")+rule("deny", "eye", `when = resource.unit == "eye"`)+
			rule("permit", "own", "delegable = true\nwhen = resource.owner == subject.id"),
		`user "bob" {}`+"\n"+rule("permit", "small", "when = resource.size < 1")+rule("deny", "one", `resource_ids = ["c1"]`))
	lend := func(id, to string) access.Grant {
		return access.Grant{
			ID: id, From: "bob", To: access.Grantee{Subject: to}, Resource: access.ResourceRef{Type: "chart", ID: id},
			Operations: []string{"read"}, ValidUntil: listedAt.Add(time.Hour), Justification: "cover",
		}
	}
	grants := testkit.Must(pdp.NewGrants([]access.Grant{lend("c2", "ann"), lend("c3", "cal")}))
	const want = `(resource.size < 1 || ((resource.owner == "ann" || (resource.id == "c2" && resource.owner == "bob" && resource.unit != "eye" && resource.id != "c1" && resource.size <= 9)) && resource.unit != "eye")) && resource.id != "c1" && resource.size <= 9`
	if got := testkit.Must(policy.FilterHCL(t.Context(), annsCharts, listedAt, grants)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAFiltersRequestIsChecked(t *testing.T) {
	policy := policygen.Load(t, rowSchema, "policy_set \"s\" {\npermit \"p\" {}\n}\n")
	for fault, change := range map[string]func(*access.Request){
		"resource.id must be left out":   func(r *access.Request) { r.Resource.ID = "c1" },
		"resource.size must be a number": func(r *access.Request) { r.Resource.Attributes = access.Attributes{"size": "big"} },
		`operation "reed"`:               func(r *access.Request) { r.Operation = "reed" },
		"subject.id is empty":            func(r *access.Request) { r.Subject.ID = "" },
	} {
		request := annsCharts
		change(&request)
		f := testkit.Must(policy.Filter(t.Context(), request))
		if !strings.Contains(f.Error, fault) || f.Condition.Op != filter.Any || len(f.Condition.Parts) > 0 {
			t.Errorf("got %+v, want no rows and the error %q", f, fault)
		}
	}
	misspelt := annsCharts
	misspelt.Subject.Roles = []string{"Nurse"}
	if !testkit.Must(policy.Filter(t.Context(), annsCharts)).Exact || testkit.Must(policy.Filter(t.Context(), misspelt)).Exact {
		t.Error("only the filter of the request with a near miss should be inexact")
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := policy.Filter(ended, annsCharts); !errors.Is(err, context.Canceled) {
		t.Errorf("with an ended context the error is %v", err)
	}
}

func TestAFilterOwesNothingToThoseMadeBeforeOrBesideIt(t *testing.T) {
	w := benchinput.New(200, 1)
	policy, requests := testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site)), w.Requests(30)
	first := make([]filter.Filter, len(requests))
	for i := range requests {
		requests[i].Resource = access.Resource{Type: requests[i].Resource.Type}
		first[i] = testkit.Must(policy.Filter(t.Context(), requests[i]))
	}
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(len(requests)) {
				if again := testkit.Must(policy.Filter(t.Context(), requests[i])); !reflect.DeepEqual(again, first[i]) {
					t.Errorf("request %d got %+v, and before that %+v", i, again, first[i])
				}
			}
		})
	}
	group.Wait()
}
