package reach

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// BenchmarkLong times who-can and overrides where many rules share something long, at one and ten times the size.
func BenchmarkLong(b *testing.B) {
	for _, size := range []int{500, 5000} {
		for _, c := range benchinput.LongCases(size) {
			b.Run(fmt.Sprintf("%s/size=%d", c.Name, size), func(b *testing.B) {
				policy := testkit.Must(pdp.LoadFS(c.Policy, benchinput.Site))
				b.Run("who-can", func(b *testing.B) {
					site := testkit.Must(NewSite(policy, nil))
					b.ReportAllocs()
					for b.Loop() {
						printer{io.Discard}.outsiders(testkit.Must(site.Outsiders(c.Request, time.Now())))
					}
				})
				b.Run("overrides", func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						for override := range Overrides(policy.Compiled()) {
							b.Fatalf("%s overlaps a global rule", override.Local.ID)
						}
					}
				})
			})
		}
	}
}

// BenchmarkLoopsAndGivers has size rules that each loop over a list of size members, and size users who each lend the record.
func BenchmarkLoopsAndGivers(b *testing.B) {
	for _, size := range []int{200, 2000} {
		var rules, users strings.Builder
		var team []any
		var grants []access.Grant
		for i := range size {
			fmt.Fprintf(&rules, "permit \"loop%d\" { when = anytrue([for m in context.team : m == subject.id && subject.grade > %d]) }\n", i, i)
			fmt.Fprintf(&rules, "permit \"own%d\" {\nsubjects = [\"u%d\"]\ndelegable = true\n}\n", i, i)
			fmt.Fprintf(&users, "user \"u%d\" {}\n", i)
			team = append(team, fmt.Sprint("m", i))
			grants = append(grants, access.Grant{
				ID: fmt.Sprint("g", i), From: fmt.Sprint("u", i), To: access.Grantee{Subject: "kim"}, Resource: access.ResourceRef{Type: "chart", ID: "c"},
				Operations: []string{"read"}, ValidUntil: time.Now().Add(time.Hour), Justification: "cover",
			})
		}
		const schema = "subject { attributes = { grade = optional(number) } }\ncontext { attributes = { team = list(string) } }\nresource \"chart\" {\noperation \"read\" {}\n}\n"
		policy := policygen.Load(b, schema+"policy_set \"s\" {\n"+rules.String()+"}", users.String())
		request := access.Request{Resource: access.Resource{Type: "chart", ID: "c"}, Operation: "read", Context: access.Attributes{"team": team}}
		for _, grants := range [][]access.Grant{nil, grants} {
			b.Run(fmt.Sprintf("size=%d/grants=%d", size, len(grants)), func(b *testing.B) {
				site := testkit.Must(NewSite(policy, grants))
				b.ReportAllocs()
				for b.Loop() {
					printer{io.Discard}.outsiders(testkit.Must(site.Outsiders(request, time.Now())))
				}
			})
		}
	}
}
