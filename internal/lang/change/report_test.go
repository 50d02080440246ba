package change

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/spec/access"
)

func TestDistinctIsExactAndThenClose(t *testing.T) {
	var d Distinct
	for n := 1; n <= 300_000; n++ {
		d.add(fmt.Sprint("case/c", n))
		d.add(fmt.Sprint("case/c", (n+1)/2))
		got, exact := d.Count()
		if n <= exactUpTo && (!exact || got != n) || math.Abs(float64(got-n)) > 0.04*float64(n) || len(d.kept) > exactUpTo {
			t.Fatalf("%d names count as %d, with %d kept", n, got, len(d.kept))
		}
	}
}

func TestAReportIsOrderedAndKeepsTextAsText(t *testing.T) {
	allow := func(rule string, obligations ...access.Obligation) access.Decision {
		return access.Decision{Allowed: true, Rule: rule, Obligations: obligations}
	}
	deny, mask := access.Decision{Reason: access.ReasonNoRule}, access.Obligation{Rule: "global/s/mask", Action: "mask"}
	var r Report
	add := func(who, what string, before, after access.Decision) {
		request := access.Request{Subject: access.Subject{ID: who}, Resource: access.Resource{Type: "case", ID: what}, Operation: "read"}
		r.Add(Outcome{Change: Change{ID: "id", Kind: Between(before, after), Request: request, Before: before, After: after}})
	}
	add("ada", "c1", allow("a", mask), allow("a"))
	add("ada", "c1", allow("a"), deny)
	add("ada", "c1", allow("a", mask), allow("b", access.Obligation{Rule: "local/s/other", Action: "mask"}))
	add("`@all <b>\x1b[2J\n# x", "c1", deny, allow("rare"))
	for i := range 5 {
		add(fmt.Sprint("u", i%2), fmt.Sprint("c", i), deny, allow("common"))
	}

	const when = "    0001-01-01T00:00:00Z  "
	want := "Newly allowed: 6 requests, 3 people, 5 resources\n" +
		"  by common: 5 requests, 2 people, 5 resources\n" +
		when + "u0: read case/c0  was no_rule  id\n" + when + "u1: read case/c1  was no_rule  id\n" + when + "u0: read case/c2  was no_rule  id\n" +
		"  by rare: 1 request, 1 person, 1 resource\n" + when + "`@all <b>\\x1b[2J\\n# x: read case/c1  was no_rule  id\n\n" +
		"Newly denied: 1 request, 1 person, 1 resource\n  no longer by a: 1 request, 1 person, 1 resource\n" + when + "ada: read case/c1  was a  id\n\n" +
		"Changed obligations: 1 request, 1 person, 1 resource\n  drops mask of global/s/mask: 1 request, 1 person, 1 resource\n" + when + "ada: read case/c1  was a  id\n\n" +
		"9 requests: 6 newly allowed, 1 newly denied, 1 with changed obligations, 1 unchanged\n"
	if got := r.String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := r.Markdown(true); !strings.Contains(got, "  - `` `@all <b>\\x1b[2J\\n# x: read case/c1 ``, `was no_rule`\n") {
		t.Errorf("got\n%s", got)
	}
	if got := r.Markdown(false); strings.Contains(got, "case/c") || !strings.Contains(got, "- `by common`: 5 requests") {
		t.Errorf("got\n%s", got)
	}
}
