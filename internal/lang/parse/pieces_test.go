package parse

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

var sameTree = cmp.Options{cmp.Comparer(func(a, b *diag.File) bool { return a == b }), cmpopts.EquateEmpty()}

const (
	aRule = "  deny \"a\" {\n    when = x\n  }\n"
	aSet  = "policy_set \"s\" {\n" + aRule
)

// divisible are texts that must not need to be parsed whole.
var divisible = []string{
	aSet + aRule + "  description = \"late\"\n" + aRule + "}\nrole \"r\" {}\nuser \"u\" { roles = [\"r\"] }\nuser \"v\" {}",
	aSet + "  # }\n  /* }\n}\n */ deny \"b\" { when = \"}\\\"\" } // {\n" + aRule + "}\n",
	aSet + "  deny \"b\" {\n    description = <<-END\n  }\n}\n  \"\n  END\n  }\n" + aRule + "}\n",
	aSet + "  deny \"b\" {\n    when = \"${x[\"k\"]}\" == {\n a = {}\n}\n  }\n" + aRule + "}\n",
	aSet + "  deny \"b\" { wen = [for k, v in x : -1.5 if v] }\n  deny {}\n" + aRule + "}\nrol \"x\" {}\n",
	aSet + "  deny \"e\u0301\" { when = { for v in x : \"\\u00e9\" => v } }\n" + aRule + "}\n",
}

func TestWhatCanBeParsedInPiecesIs(t *testing.T) {
	for _, text := range divisible {
		if _, ok := parsePieces(&diag.File{Text: text}, 1); !ok {
			t.Errorf("not in pieces:\n%s", text)
		}
	}
}

// FuzzPieces wants neither parsing in pieces nor packing to change what is read.
func FuzzPieces(f *testing.F) {
	for _, text := range slices.Concat(divisible, []string{
		aSet + "  description = \"a\"\n" + aRule + "  description = \"b\"\n}\n",
		aSet + "  allow \"b\" {}\n" + aRule + "  when = 1\n}\n",
		"policy_set {\n" + aRule + aRule + "}\n",
		"policy_sets \"s\" {\n" + aRule + aRule + "}\n",
		"policy_set = {\n a = {}\n b = {}\n}\n",
		"a = {}\na = {}\n",
		"role \"a\" {}\n\uFEFFrole \"b\" {}\n",
		aSet + "  deny \"b\" { when = \"${f(\"}\")}\" }\n" + aRule + "}\n",
		aSet + "  deny \"b\" { when = \"%{if x}y%{endif}\" }\n" + aRule + "}\n",
		aSet + aRule, aSet + "}\n}\n" + aRule, aSet + "/*\n" + aRule + "}\n",
	}) {
		f.Add(text)
	}
	err := filepath.WalkDir("../../../spec/conformance", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, ".hcl") {
			var data []byte
			data, err = os.ReadFile(path)
			f.Add(string(data))
		}
		return err
	})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file := &diag.File{}
		if _, problems := hclfile.Decode(file, []byte(text)); len(problems) > 0 {
			return
		}
		whole := parseWhole(file, grammar.PolicyFile)
		if pieced, ok := parsePieces(file, 1); ok {
			whole.Diagnostics, pieced.Diagnostics = whole.Diagnostics.Sorted(), pieced.Diagnostics.Sorted()
			if diff := cmp.Diff(whole, pieced, sameTree); diff != "" {
				t.Fatalf("-whole +in pieces:\n%s", diff)
			}
		}
		if !whole.Broken {
			checkPacking(t, file)
		}
	})
}

func checkPacking(t *testing.T, file *diag.File) {
	body, _ := hclfile.ParseText(file)
	var top syntax.Block
	(&converter{file: file}).body(&top, body, grammar.PolicyFile)
	var flat []*syntax.Block
	for _, block := range top.Blocks {
		flat, block.Blocks = append(append(flat, block), block.Blocks...), nil
	}
	for block := range (syntax.Packed{}).Append(flat...).Blocks(file) {
		if diff := cmp.Diff(flat[0], block, sameTree); diff != "" {
			t.Fatalf("-parsed +unpacked:\n%s", diff)
		}
		flat = flat[1:]
	}
	if len(flat) > 0 {
		t.Errorf("%d blocks are lost", len(flat))
	}
}
