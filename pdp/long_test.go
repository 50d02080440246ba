package pdp

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// BenchmarkLong times policies whose rules share something long, at one and ten times the size.
func BenchmarkLong(b *testing.B) {
	for _, size := range []int{testkit.Size(500), testkit.Size(5000)} {
		for _, c := range benchinput.LongCases(size) {
			b.Run(fmt.Sprintf("%s/size=%d/load", c.Name, size), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					testkit.Must(LoadFS(c.Policy, benchinput.Site))
				}
			})
			b.Run(fmt.Sprintf("%s/size=%d/explain", c.Name, size), func(b *testing.B) {
				policy := testkit.Must(LoadFS(c.Policy, benchinput.Site))
				b.ReportAllocs()
				for b.Loop() {
					if fault := policy.Explain(c.Request, time.Time{}, nil).Decision.Error; fault != "" {
						b.Fatal(fault)
					}
				}
			})
		}
	}
}

func TestTheIndexFindsEveryRuleThatSharesALongList(t *testing.T) {
	const length, rules = 2 * maxCopies, 150
	random := rand.New(rand.NewPCG(1, 2))
	name := func(i int) string { return fmt.Sprint("v", i) }
	var source strings.Builder
	source.WriteString("subject { attributes = { unit = optional(string) } }\nresource \"chart\" {\n")
	for i := range 2 * length {
		fmt.Fprintf(&source, "operation %q {}\n", name(i))
	}
	source.WriteString("}\n")
	for i := range 2 * length {
		fmt.Fprintf(&source, "role %q {}\n", name(i))
	}
	// List n holds the names from n*length/2 on, so that the lists overlap.
	for list := range 3 {
		var items []string
		for i := range length {
			items = append(items, fmt.Sprintf("%q", name(list*length/2+i)))
		}
		fmt.Fprintf(&source, "locals { l%d = [%s] }\n", list, strings.Join(items, ", "))
	}
	tests := []string{"subjects = local.l%d", "resource_ids = local.l%d", "roles = local.l%d", "operations = local.l%d", "when = contains(local.l%d, subject.unit)"}
	source.WriteString("policy_set \"s\" {\npermit \"all\" {}\n")
	lists := make([]map[int]int, rules) // For each rule, the list of each of its tests.
	for r := range lists {
		lists[r] = map[int]int{}
		fmt.Fprintf(&source, "obligation \"r%03d\" {\naction = \"a\"\nresource = \"chart\"\n", r)
		for _, test := range random.Perm(len(tests))[:1+random.IntN(3)] {
			lists[r][test] = random.IntN(3)
			fmt.Fprintf(&source, tests[test]+"\n", lists[r][test])
		}
		source.WriteString("}\n")
	}
	policy := testkit.Must(LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source.String() + "}\n")}}, ""))
	for range 300 {
		values := random.Perm(2 * length)[:len(tests)]
		request := access.Request{
			Subject:  access.Subject{ID: name(values[0]), Roles: []string{name(values[2])}},
			Resource: access.Resource{Type: "chart", ID: name(values[1])}, Operation: name(values[3]),
		}
		hasUnit := random.IntN(3) > 0
		if hasUnit {
			request.Subject.Attributes = access.Attributes{"unit": name(values[4])}
		}
		var want, got []string
		for r, own := range lists {
			applies := true
			for test, list := range own {
				place := values[test] - list*length/2
				applies = applies && (place >= 0 && place < length || test == 4 && !hasUnit)
			}
			if applies {
				want = append(want, fmt.Sprintf("global/s/r%03d", r))
			}
		}
		for _, obligation := range policy.Decide(request).Obligations {
			got = append(got, obligation.Rule)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%+v:\n got %v\nwant %v", request, got, want)
		}
	}
}
