package formula_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// BenchmarkLarge makes a whole decision's formula with everything open, at one and ten times the size.
func BenchmarkLarge(b *testing.B) {
	run := func(name string, size int, load func() *pdp.Policy, request access.Request) {
		b.Run(fmt.Sprintf("%s/size=%d", name, size), func(b *testing.B) {
			policy := load().Compiled()
			b.ReportAllocs()
			for b.Loop() {
				const all = formula.Subject | formula.Resource | formula.Context | formula.Time
				formula.NewBuilder().Bind(b.Context(), formula.NewPolicy(policy), request, instants[0], all).Decide(policy.Rules, formula.False)
			}
		})
	}
	for _, size := range []int{500, 5000} {
		for _, c := range benchinput.LongCases(size) {
			request := access.Request{Resource: access.Resource{Type: c.Request.Resource.Type}, Operation: c.Request.Operation}
			run(c.Name, size, func() *pdp.Policy { return testkit.Must(pdp.LoadFS(c.Policy, benchinput.Site)) }, request)
		}
		// each repeats a text, with a number in place of every "#" and the next in place of every "^".
		each := func(text string) string {
			var out strings.Builder
			for i := range size {
				out.WriteString(strings.NewReplacer("#", fmt.Sprint(i), "^", fmt.Sprint(i+1)).Replace(text) + "\n")
			}
			return out.String()
		}
		const schema = "subject { attributes = { unit = string } }\nresource \"r\" {\nattributes = { unit = string }\noperation \"o\" {}\n}\n"
		rules := func(body string) string {
			return "policy_set \"s\" {\n" + each("permit \"p#\" {\nresource = \"r\"\n"+body+"\n}") + "}\n"
		}
		hierarchy := "hierarchy \"h\" {\nparents = {\n" + each(`u# = ["g#", "g^"]`) + "}\n}\n"
		for _, c := range []struct{ name, global, local string }{
			{"directory", rules(`when = subject.unit == resource.unit && resource.id != "r#"`), each(`user "u#" { attributes = { unit = "w#" } }`)},
			{"directory and constants", rules(`when = subject.unit == "w#"`), each(`user "u#" { attributes = { unit = "w#" } }`)},
			{"hierarchy", hierarchy + rules(`when = within(hierarchy.h, resource.unit, subject.unit) && resource.id != "r#"`), ""},
		} {
			run(c.name, size, func() *pdp.Policy { return policygen.Load(b, schema+c.global, c.local) }, access.Request{Resource: access.Resource{Type: "r"}, Operation: "o"})
		}
	}
}
