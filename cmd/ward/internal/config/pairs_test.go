package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestPairsComeFromEachSourceAndSayWhere(t *testing.T) {
	for _, test := range []struct{ file, variable, args, want string }{
		{want: "map[] from the default facts"},
		{file: "facts = { member = true, \"in eea\" = \"a=b\"\n beds: 12 }", want: "map[beds:12 in eea:a=b member:true] from ward.hcl:1:9: facts"},
		{file: `facts = {}`, want: "map[] from ward.hcl:1:9: facts"},
		{file: `facts = { a = 1 }`, variable: "b=2, c=3", want: "map[b:2 c:3] from WARD_FACTS"},
		{file: `facts = { a = 1 }`, variable: "b=2", args: "--facts c=3 --facts d=4,5", want: "map[c:3 d:4,5] from --facts"},
		{file: `facts = ["a=1"]`, want: "it is written { NAME = VALUE"},
		{file: `facts = { a = 1, a = 2 }`, want: `"a" is given twice`},
		{file: `facts = { a = yes }`, want: `the value of "a" must be true, false`},
		{file: `facts = { a = null }`, want: `the value of "a" must be true, false`},
		{file: `facts = { (a) = 1 }`, want: "each name is a word"},
		{file: `peers = { leeds = "leeds.example" }`, want: `peers: for "leeds": an address is HOST:PORT`},
		{variable: "member", want: `WARD_FACTS: "member" is not NAME=VALUE`},
	} {
		t.Chdir(t.TempDir())
		save(t, "ward.hcl", test.file)
		var facts, peers map[string]string
		flags := newFlags()
		flags.Var(Pairs(&facts, nil), "facts", "")
		flags.Var(Pairs(&peers, CheckAddress), "peers", "")
		if err := flags.Parse(strings.Fields(test.args)); err != nil {
			t.Fatal(err)
		}
		_, err := Apply(flags, []string{"WARD_CONFIG=ward.hcl", "WARD_FACTS=" + test.variable})
		got := fmt.Sprint(facts, " from ", Origin(flags.Lookup("facts")))
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, test.want) {
			t.Errorf("%+v gives %s", test, got)
		}
	}
}
