package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"
)

const released = `
-- go.mod --
module example.com/m
go 1.26
-- compiler/compiler.go --
package compiler
import "example.com/m/internal/model"
type Policy = model.Policy
const Limit = 100
func Compile() *Policy { return nil }
-- engine/engine.go --
package engine
import "example.com/m/internal/model"
func New(*model.Policy) {}
-- internal/model/model.go --
package model
import "example.com/m/internal/expr"
type Policy struct { Site string; Rules []Rule }
type Rule struct { When map[string]*expr.Node }
type Unreached struct { Spare int }
-- internal/expr/expr.go --
package expr
type Node struct { Depth int; cache int }
func (*Node) Text() string { return "" }
`

// edited writes out the released module, with each pair of old and new text replaced.
func edited(t *testing.T, pairs ...string) string {
	files, err := txtar.FS(txtar.Parse([]byte(strings.NewReplacer(pairs...).Replace(released))))
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(t.TempDir(), "m")
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestOnlyWhatCanBreakAUserIsReported(t *testing.T) {
	for name, test := range map[string]struct {
		edits []string
		want  string
	}{
		"internal packages move":      {[]string{"internal/", "internal/lang/"}, ""},
		"an internal type is renamed": {[]string{"Node", "Term"}, ""},
		"a field is added":            {[]string{"Site string", "Site, Name string"}, ""},
		"what nobody reaches changes": {[]string{"Spare int", "", "cache int", ""}, ""},

		"a function is removed":       {[]string{"func Compile", "func compile"}, "compiler.Compile: removed"},
		"a constant changes":          {[]string{"100", "99"}, "compiler.Limit: value changed"},
		"a package becomes internal":  {[]string{"-- engine/", "-- internal/engine/"}, "engine.New: removed"},
		"an alias loses a field":      {[]string{"Site string;", ""}, "Policy.Site: removed"},
		"a deep field changes":        {[]string{"Depth int", "Depth uint"}, "Node.Depth: changed from int to uint"},
		"a moved type loses a method": {[]string{"internal/", "internal/lang/", "Text()", "text()"}, "Text: removed"},
		"one type becomes two":        {[]string{"= model.Policy", "model.Policy"}, "engine.New: changed"},
	} {
		t.Run(name, func(t *testing.T) {
			found, err := breaks(edited(t), edited(t, test.edits...))
			if err != nil {
				t.Fatal(err)
			}
			got := strings.Join(found, "\n")
			if (got == "") != (test.want == "") || !strings.Contains(got, test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}
