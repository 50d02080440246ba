package compiler_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/stockcel"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var fuzzAttributes = access.Attributes{
	"name": "a", "n": 1.0, "tags": []any{"a", "b"}, "labels": map[string]any{"k": "v"}, "grid": []any{[]any{1.0}}, "flags": []any{true},
	"born": "2008-02-29", "wait": "1d", "boss": map[string]any{"id": "a", "age": 2.0}, "team": []any{map[string]any{"id": "b", "active": false}},
}

// FuzzLoad wants a policy that decides, or errors that print, from any file.
func FuzzLoad(f *testing.F) {
	rejected, _ := filepath.Glob("../spec/conformance/rejected/*.hcl")
	for _, path := range append(rejected, "../examples/healthagents/policy/global/schema.hcl", "../spec/conformance/records/policy/global/schema.hcl") {
		data, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(data), false)
	}
	f.Add(rule("obligation", "action = \"a\"\nparameters = { a = [1, local.config] }\nroles = [\"nurse\"]")+`user "u" { attributes = { n = 1 } }`, true)
	f.Add(rule("obligation", "action = \"a\"\nresource = [\"case\", \"service\"]\nparameters = { a = subject.boss != null ? subject.boss.id : resource.id }")+`settings { unlogged = ["subject.boss.age"] }`, true)
	f.Add("\xff\xfer\x00o\x00", true)
	f.Fuzz(func(t *testing.T, source string, besideSchema bool) {
		folder := files{"test.hcl": source}
		if besideSchema {
			folder = withSchema(source)
		}
		policies, diagnostics := compile(t, folder)
		if said := diagnostics.Errors().Error(); (policies == nil) != (said != "") {
			t.Fatalf("policies = %v, with errors %q", policies, said)
		}
		if policies != nil {
			_ = pdp.New(policies["local"]).Explain(requestWith(fuzzAttributes), now, nil).String()
		}
	})
}

// FuzzCondition wants the engine and the printed CEL to agree on any condition.
func FuzzCondition(f *testing.F) {
	for _, c := range conditions {
		f.Add(c.when)
	}
	f.Fuzz(func(t *testing.T, condition string) {
		policies, _ := compile(t, withSchema(when("("+condition+")")))
		if policies == nil || len(policies["local"].Rules) != 1 || len(condition) > 500 {
			return
		}
		printed := policies["local"].Rules[0].CEL()
		match, err := stockcel.Compile(printed)
		if err != nil {
			t.Fatalf("%s: %v", printed, err)
		}
		denied := pdp.New(policies["local"]).DecideAt(requestWith(fuzzAttributes), now, nil).Rule != ""
		if want := match(factsWith(fuzzAttributes)); denied != (want != false) {
			t.Fatalf("stock CEL gives %v for %s, but the deny applies: %v", want, printed, denied)
		}
	})
}
