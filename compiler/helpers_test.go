package compiler_test

import (
	"fmt"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
)

// schema declares one of everything. Each test adds rules in another file.
const schema = `
role "nurse" {}
role "doctor" { inherits = ["nurse"] }
types {
  person = object({
    id = string, active = optional(bool, true), age = optional(number), "known as" = optional(list(string))
    guardian = optional(object({ id = string, kind = optional(enum("parent", "court")) }))
  })
}
hierarchy "unit" {
  open    = true
  parents = { ccu = "cardiology", cardiology = "medicine", stroke = ["surgery", "cardiology"], morgue = [] }
}
subject {
  attributes = {
    name         = optional(string)
    other        = optional(string)
    n            = optional(number)
    yes          = optional(bool)
    tags         = optional(list(string))
    more         = optional(list(string))
    flags        = optional(list(bool))
    labels       = optional(map(string))
    grid         = optional(list(list(number)))
    seen         = optional(timestamp)
    "first-name" = optional(string)
    in           = optional(string)
    born         = optional(date)
    wait         = optional(duration)
    boss         = optional(type.person)
    team         = optional(list(type.person))
    by_post      = optional(map(type.person))
  }
}
resource "case" {
  attributes = {
    visibility = optional(enum("public", "private"), "public")
    age        = optional(number, 40)
  }
  operation "read" { level = 1 }
  operation "list" {}
}
resource "service" {
  operation "invoke" { level = 7 }
}
locals {
  limits  = { public = 10, private = 2 }
  config  = { name = "x", most = 3, who = ["nurse"] }
  private = resource.visibility == "private"
  sums    = { week = 24 * 7, name = "x" }
  shouted = [for t in subject.more : upper(t)]
  both    = [subject.yes, true]
}
`

type files map[string]string

func compile(t testing.TB, sources files) (map[string]*compiler.Policy, dsl.Diagnostics) {
	t.Helper()
	fsys := fstest.MapFS{}
	for name, source := range sources {
		fsys[name] = &fstest.MapFile{Data: []byte(source)}
	}
	folder, err := dsl.Load(dsl.Source{FS: fsys})
	if err != nil {
		t.Fatal(err)
	}
	return compiler.Compile(folder)
}

// rule is a set with one rule, whose body starts on line 3.
func rule(kind, body string) string {
	return fmt.Sprintf("policy_set \"s\" {\n  %s \"r\" {\n%s\n  }\n}\n", kind, body)
}

func when(condition string) string {
	return rule("deny", "when = "+condition+"\nresource = \"case\"")
}

func withSchema(source string) files { return files{"schema.hcl": schema, "test.hcl": source} }
