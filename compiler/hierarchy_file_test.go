package compiler_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func withUnits(global, local string) files {
	sources := files{"global/units.hcl": "hierarchy \"unit\" {\n  file = \"units.csv\"\n  open = true\n}\n", "global/units.csv": global, "sites/a/a.hcl": ""}
	if local != "" {
		sources["sites/a/a.hcl"], sources["sites/a/wards.csv"] = `hierarchy "unit" { file = "wards.csv" }`, local
	}
	return sources
}

func TestAHierarchyFromFiles(t *testing.T) {
	policies, diagnostics := compile(t, withUnits(
		"Our units\r\nBudget;PARENT;Name\r\nsecret;medicine;stroke\r\nsecret;neurology;stroke\r\nsecret;;medicine\r\nsecret;;Ear, nose\r\n", "name,parent\nward 7,stroke\n"))
	if policies == nil {
		t.Fatal(diagnostics)
	}
	policy := policies["a"]
	unit := policy.Hierarchies["unit"]
	if got := fmt.Sprintf("%q %q %q", unit.Members, unit.Parents["stroke"], unit.Parents["ward 7"]); got != `["Ear, nose" "medicine" "neurology" "stroke" "ward 7"] ["medicine" "neurology"] ["stroke"]` {
		t.Errorf("got %s", got)
	}
	restored, _ := compiler.Compile(testkit.Must(dsl.Load(dsl.Source{FS: model.FilesOf(policy.Source)})))
	if restored == nil || restored["a"].Revision != policy.Revision || strings.Contains(fmt.Sprint(policy.Source), "secret") {
		t.Errorf("this source holds another column, or does not compile to its revision: %q", policy.Source.Files)
	}
}

func TestAHierarchysFileThatCannotBeUsed(t *testing.T) {
	for want, sources := range map[string]files{
		`it has no column "parent"`:                    withUnits("name,above\na,b\n", ""),
		"units.csv:3:1: error: this row is bad":        withUnits("name,parent\na,b\nc\n", ""),
		`"name" is empty`:                              withUnits("name,parent\n,b\n", ""),
		"formula":                                      withUnits("name,parent\na,#REF!\n", ""),
		"units.csv:2:1: error: members lie below each": withUnits("name,parent\na,b\nb,a\n", ""),
		`"Medicine" is spelt "medicine"`:               withUnits("name,parent\nmedicine,\n", "name,parent\na,Medicine\n"),
		"looks like a list":                            withUnits("name,parent\na,b;c\n", ""),
		"a site cannot give it a parent":               withUnits("name,parent\na,\n", "name,parent\na,b\n"),
		"there is no such file":                        {"a.hcl": `hierarchy "h" { file = "h.csv" }`},
		"and not both":                                 {"a.hcl": "hierarchy \"h\" {\nfile = \"h.csv\"\nparents = {}\n}"},
	} {
		if policies, diagnostics := compile(t, sources); policies != nil || len(diagnostics.Errors()) != 1 || !strings.Contains(diagnostics.Errors().Error(), want) {
			t.Errorf("want one error with %q, got:\n%v", want, diagnostics.Errors())
		}
	}
}
