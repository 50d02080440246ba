package compiler_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
)

// wantOne checks for exactly one diagnostic, on the given source text.
func wantOne(t *testing.T, got dsl.Diagnostics, at, says string) {
	t.Helper()
	if len(got) != 1 || !strings.HasPrefix(got[0].Span.Text(), at) || !strings.Contains(got[0].Message+"; "+got[0].Hint, says) {
		t.Errorf("want one diagnostic at %q that says %q, got:\n%v", at, says, got)
	}
}

func TestErrors(t *testing.T) {
	for _, c := range []struct{ source, at, says string }{
		{when(`subjet.id == "a"`), `subjet`, `did you mean "subject"?`},
		{when(`subject.nmae == "a"`), `subject.nmae`, `did you mean "name"?`},
		{when(`age > 1`), `age`, `did you mean resource.age?`},
		{when(`resource.attributes.age > 1`), `resource.attributes`, `write resource.NAME`},
		{when(`resource.age-1 > 1`), `resource.age-1`, `put spaces around the minus sign`},
		{when(`resource.visibility == secret`), `secret`, `a string needs quotes`},
		{when(`subject == "a"`), `subject`, `name one of its fields`},
		{when(`local.privte`), `local.privte`, `did you mean "private"?`},
		{when(`local.config.mots > 1`), `local.config.mots`, `did you mean "most"?`},
		{when(`startsWith(subject.id, "a")`), `startsWith`, `did you mean "startswith"?`},
		{when(`contains(subject.id, "a")`), `subject.id`, `strcontains`},
		{when(`contains(subject.tags)`), `contains`, `takes 2 arguments, not 1`},
		{when(`contains(subject.tags, 1)`), `contains`, `cannot look for a number in a list(string)`},
		{when(`contains([1, "a"], 1)`), `contains`, `mixed types`},
		{when(`subject.tags == "a"`), `subject.tags`, `contains(list, item)`},
		{when(`contains(subject.roles, "nurce")`), `"nurce"`, `did you mean "nurse"?`},
		{when(`containsany(["doctor", "Nurse"], subject.roles)`), `"Nurse"`, `did you mean "nurse"?`},
		{when(`contains(["public", "privat"], resource.visibility)`), `"privat"`, `did you mean "private"?`},
		{when(`"Public" != resource.visibility`), `"Public"`, `did you mean "public"?`},
		{when(`resource.visibility == (subject.yes ? "public" : "secret")`), `"secret"`, `not a member`},
		{when(`weekday(now, "UTC") == "Monday"`), `"Monday"`, `did you mean "monday"?`},
		{when(`operation == "raed"`), `"raed"`, `did you mean "read"?`},
		{when(`now > "2026-01-01T00:00:00Z"`), `now`, `write timestamp("2026-01-01T00:00:00Z")`},
		{when(`now > timestamp("2026-01-01")`), `"2026-01-01"`, `RFC 3339`},
		{when(`now - 1 > now`), `now - 1`, `duration("90m")`},
		{when(`now - subject.seen > duration("4w")`), `"4w"`, `"30d"`},
		{when(`hour(now, "Local") > 1`), `"Local"`, `time zone`},
		{when(`matches("a", subject.name)`), `matches`, `must be a constant string`},
		{when(`cidrcontains("10.0.0.1", subject.name)`), `"10.0.0.1"`, `CIDR`},
		{when(`matches(subject.id, "a)|(b")`), `"a)|(b"`, `pattern`},
		{when(`subject.id + "a" == "b"`), `subject.id`, `"${a}${b}"`},
		{when(`subject.id < "a"`), `subject.id`, `orders numbers`},
		{when(`resource.age % 2 == 0`), `resource.age`, `not supported`},
		{when(`"${resource.age}" == "1"`), `resource.age`, `must be a string, not a number`},
		{when(`subject.yes ? 1 : "a"`), `subject.yes`, `one type`},
		{when(`!resource.age`), `resource.age`, `must be a bool`},
		{when(`null`), `null`, `must be a bool, not null`},
		{when(`lower(subject.name) == null`), `lower`, `can be compared with null`},
		{when(`subject.tags[-1] == "a"`), `subject.tags`, `whole number from 0`},
		{when(`subject.id[0] == "a"`), `subject.id`, `cannot be indexed`},
		{when(`anytrue([for c in subject.id : c == "a"])`), `subject.id`, `needs a list or a map`},
		{when(`anytrue(subject.tags)`), `anytrue`, `list of bools`},
		{when(`subject.tags[*] == []`), `subject.tags`, `splat`},
		{when(`subject.n == -9007199254740992`), `9007199254740992`, `2^53`},

		{when(`cel("resource.age == 'old'")`), `==`, `'==' cannot be applied to (number, string)`},
		{when(`cel("true && resource.aeg > 1")`), `resource.aeg`, `did you mean "age"?`},
		{when(`cel("resource.visibility == 'privat'")`), `'privat'`, `did you mean "private"?`},
		{when(`cel("subject.id.nope()")`), `(`, `undeclared reference to 'nope'`},
		{when(`cel("true && ) ")`), `)`, `Syntax error`},
		{when(`cel("subject.id")`), `cel(`, `must be a bool, not a string`},
		{when(`cel("dyn(true)")`), `(`, `not a type of the policy language`},
		{when(`cel("subject.n == 9007199254740993")`), `9007199254740993`, `2^53`},
		{when(`cel("subject.id.matches('(')")`), `(`, `missing closing )`},
		{when(`cel("now > timestamp('soon')")`), `'soon'`, `RFC 3339`},

		{when("true\n&& false"), `&&`, `needs parentheses`},
		{when("true &&\n!false"), "\n", `needs parentheses`},
		{when(`subject.id = "a"`), `=`, `write ==`},
		{when(`subject.yes and true`), `and`, `the operators are &&`},
		{`role "a" { inherits = [], description = "" }`, `,`, `a block on one line holds one attribute`},
		{`role "a" {} /* open`, `/`, `never closed`},
		{`role "a" { description = "%{ if true }a%{ endif }" }`, `%{`, `directives are not supported`},

		{rule("deny", `operations = ["read"]`), `operations`, `needs the rule to name its resource`},
		{rule("deny", `resource_ids = ["a"]`), `resource_ids`, `needs the rule to name its resource`},
		{rule("deny", `when = resource.age > 1`), `resource.age`, `needs the rule to name its resource`},
		{rule("deny", `when = local.private`), `local.private`, `resource.visibility needs the rule to name its resource`},
		{rule("deny", "resource = \"service\"\nwhen = local.private"), `local.private`, `"service" has no attribute "visibility" (schema.hcl:`},
		{rule("deny", "resource = \"cse\"\noperations = [\"read\"]\nwhen = resource.age > 1 && local.private"), `"cse"`, `did you mean "case"?`},
		{rule("deny", `resource = "*"`), `"*"`, `leave the selector out`},
		{rule("deny", `resource = [1]`), `[1]`, `names a type, or a list of types`},
		{rule("deny", `roles = "*"`), `"*"`, `leave the selector out`},
		{rule("deny", `roles = "nurse"`), `"nurse"`, `write ["nurse"]`},
		{rule("deny", `roles = null`), `null`, `list of strings`},
		{rule("deny", `subjects = [subject.id]`), `[subject.id]`, `must be a constant`},
		{rule("deny", "organisations = [\"a\"]\norganizations = [\"b\"]"), `organizations`, `already set`},
		{rule("deny", `delegable = true`), `delegable`, `only a permit`},
		{rule("deny", `valid_from = null`), `null`, `RFC 3339`},
		{rule("deny", `mandatory = "true"`), `"true"`, `without quotes`},
		{rule("obligation", ``), `obligation`, `needs the attribute "action"`},
		{rule("obligation", "action = \"a\"\nparameters = { n = 1 / 0 }"), `1 / 0`, `no finite result`},
		{rule("obligation", "action = \"a\"\nparameters = { n = 1, \"n\" = 2 }"), `"n"`, `already set`},
		{rule("obligation", "action = \"a\"\nparameters = { who = subject.name }"), `subject.name`, `cannot be unknown`},
		{rule("deny", `roles = cel("['nurse'] + dyn([['b']])")`), ``, `list of strings`},
		{`user "u" { roles = cel("['nurse'] + dyn([1])") }`, ``, `does not have`},
		{rule("deny", "resorce = \"case\"\noperations = [\"read\"]\nwhen = resource.age > 1"), `resorce`, `did you mean "resource"?`},
		{rule("obligation", `acton = "a"`), `acton`, `did you mean "action"?`},
		{`context { atributes = { a = bool } }` + "\n" + rule("deny", `when = context.a`), `atributes`, `did you mean "attributes"?`},
		{`local { a = true }` + "\n" + rule("deny", `when = local.a`), `local`, `did you mean "locals"?`},
		{"resource \"x\" {\noperaton \"o\" {}\n}\n" + rule("deny", "resource = \"x\"\noperations = [\"o\"]"), `operaton`, `did you mean "operation"?`},
		{`permit "r" {}`, `permit`, `inside a policy_set`},
		{`policy_set "a/b" {}`, `policy_set`, `cannot hold "/"`},
		{`test "t" {}`, `test`, `*.test.hcl`},
		{`rol "a" {}`, `rol`, `did you mean "role"?`},
		{`role {}`, `role`, `takes one name`},

		{`role "nurse" {}`, `role`, `already declared at schema.hcl:2`},
		{"role \"é\" {}\nrole \"e\u0301\" {}", `role`, `already declared`},
		{"role \"a\" { inherits = [\"b\"] }\nrole \"b\" { inherits = [\"a\"] }", `role "b"`, `a → b → a`},
		{"locals {\na = local.b\nb = cel(\"local.a\")\n}", `local.a`, `a → b → a`},
		{`locals { unused = resource.visiblity == "a" }`, `resource.visiblity`, `did you mean "visibility"?`},
		{`context { attributes = { justification = string } }`, `justification`, `built in`},
		{`context { attributes = { a = strng } }`, `strng`, `did you mean string?`},
		{`context { attributes = { a = "string" } }`, `"string"`, `without quotes`},
		{`context { attributes = { a = list(optional(string)) } }`, `optional`, `whole attribute`},
		{`context { attributes = { a = optional(number, "1") } }`, `"1"`, `must be a number`},
		{`context { attributes = { a = optional(enum("x"), "X") } }`, `"X"`, `did you mean "x"?`},
		{`context { attributes = { a = enum() } }`, `enum`, `empty`},
		{"context {\nattributes {}\n}", `attributes`, `write attributes = `},
		{"resource \"x\" {\noperation \"o\" { level = true ? 1 : 8 }\n}", `8`, `from 0 to 7`},
		{"resource \"x\" {\noperation \"o\" { level = level }\n}", `level`, `cycle`},
		{`user "u" { roles = ["nurce"] }`, `"nurce"`, `did you mean "nurse"?`},
		{`user "u" { attributes = { nam = "a" } }`, `nam`, `did you mean "name"?`},
		{`user "u" { attributes = { n = "a" } }`, `"a"`, `subject.n must be a number`},
		{`function_role "f" { needs = { case = ["invoke"] } }`, `"invoke"`, `no operation "invoke"`},
		{`function_role "f" { needs = {} }`, `{}`, `empty`},
	} {
		t.Run(c.says, func(t *testing.T) {
			policies, diagnostics := compile(t, withSchema(c.source))
			if wantOne(t, diagnostics.Errors(), c.at, c.says); policies != nil {
				t.Error("a policy came with the error")
			}
		})
	}
}

func TestLayerErrors(t *testing.T) {
	const siteWords = "role \"own\" {}\nlocals { mine = true }\ncontext { attributes = { extra = optional(bool) } }\n"
	for _, c := range []struct{ global, site, at, says string }{
		{rule("deny", `roles = ["own"]`), siteWords, `"own"`, `global files cannot refer to what a site declares`},
		{rule("deny", `when = local.mine`), siteWords, `local.mine`, `site "a" declares`},
		{rule("deny", `when = context.extra`), siteWords, `context.extra`, `site "a" declares`},
		{`role "r" { inherits = ["own"] }`, siteWords, `"own"`, `site "a" declares`},
		{`user "u" {}`, ``, `user`, `cannot be global`},
		{``, rule("deny", `mandatory = true`), `mandatory`, `only a global deny`},
		{``, rule("deny", `roles = ["theirs"]`), `"theirs"`, `not declared`},
		{``, `role "nurse" {}`, `role`, `may not redeclare a global one`},
		{``, `resource "case" {}`, `resource`, `may not redeclare`},
		{``, `locals { private = true }`, `private`, `may not redeclare`},
		{``, `subject { attributes = { n = optional(number) } }`, `n`, `may not redeclare`},
		{``, `subject { attributes = { ward = string } }`, `string`, `write optional(string)`},
	} {
		t.Run(c.says, func(t *testing.T) {
			_, diagnostics := compile(t, files{
				"global/schema.hcl": schema, "global/test.hcl": c.global, "sites/a/test.hcl": c.site, "sites/b/b.hcl": `role "theirs" {}`,
			})
			wantOne(t, diagnostics.Errors(), c.at, c.says)
		})
	}
}

func TestEveryErrorIsReportedAtOnce(t *testing.T) {
	_, diagnostics := compile(t, files{
		"global/schema.hcl": schema,
		"global/broken.hcl": "role \"lost\" {\n",
		"global/rules.hcl":  rule("deny", "role = []\nroles = [\"lost\", \"nurce\"]\nwhen = subject.a && lower(1) == subject.b"),
		"sites/a/a.hcl":     `user "u" { roles = ["x"] }`,
		"sites/b/b.hcl":     `user "u" { roles = ["y"] }`,
		"stray.hcl":         ``,
	})
	var got []string
	for _, d := range diagnostics.Errors() {
		got = append(got, d.Span.File.Name+" "+d.Span.Text())
	}
	// "lost" may be declared in the broken file, so it is not reported.
	want := []string{
		"global/broken.hcl {", "global/rules.hcl role", `global/rules.hcl "nurce"`, "global/rules.hcl subject.a", "global/rules.hcl 1",
		"global/rules.hcl subject.b", `sites/a/a.hcl "x"`, `sites/b/b.hcl "y"`, "stray.hcl ",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct{ source, at, says string }{
		{rule("deny", `when = subject.n < 1`), `subject.n`, `a deny still applies`},
		{rule("permit", `unless = subject.n < 1 || subject.n > 2`), `subject.n`, `a permit does not apply`},
		{rule("obligation", "action = \"a\"\nwhen = anytrue(local.both)"), `anytrue`, `subject.yes is optional`},
		{rule("deny", `when = subject.n == null && subject.n < 1`), `subject.n`, `unguarded`},
		{rule("deny", `when = subject.n != null || subject.n < 1`), `subject.n`, `unguarded`},
		{rule("deny", `when = subject.n != null ? true : subject.n < 1`), `subject.n`, `unguarded`},
		{when(`level == 1`), `level`, `give every operation a level`},
		{"resource \"x\" {\noperation \"o\" { level = subject.n }\n}", `subject.n`, `denied as invalid`},
		{when(`resource.age == null`), `resource.age`, `always false`},
		{when(`false`), `false`, `always false`},
		{"resource \"x\" {\nattributes = { who = string }\nabout = resource.who\noperation \"o\" {}\n}\nsettings { unlogged = [\"resource.who\"] }", `"resource.who"`, `will not say whom they concern`},
		{rule("deny", `subjects = ["*@x"]`), `"*@x"`, `not a wildcard`},
		{rule("deny", "valid_from = \"2027-01-01T00:00:00Z\"\nvalid_until = \"2026-01-01T00:00:00Z\""), `valid_until`, `never applies`},

		{rule("deny", `when = subject.n < 1 && subject.n != null`), ``, ``},
		{rule("deny", `when = subject.n == null || subject.n < 1`), ``, ``},
		{rule("deny", `when = subject.n == null ? true : subject.n < 1`), ``, ``},
		{rule("deny", "when = subject.n != null\nunless = subject.n < 1"), ``, ``},
		{rule("deny", `when = subject.labels["k"] != null`), ``, ``},
		{rule("deny", `when = alltrue([for x in [subject.id] : x != null])`), ``, ``},
		{rule("deny", "resource = \"case\"\noperations = [\"read\"]\nwhen = level == 1 && resource.age > 1"), ``, ``},
	} {
		t.Run(c.source, func(t *testing.T) {
			policies, diagnostics := compile(t, withSchema(c.source))
			diagnostics = slices.DeleteFunc(diagnostics, func(d diag.Diagnostic) bool { return strings.Contains(d.Message, "unused") })
			if policies == nil || c.says == "" && len(diagnostics) > 0 {
				t.Errorf("unexpected:\n%v", diagnostics)
			} else if c.says != "" {
				wantOne(t, diagnostics, c.at, c.says)
			}
		})
	}
}

func TestUnusedMeansUnusedByEverySite(t *testing.T) {
	_, diagnostics := compile(t, files{
		"global/g.hcl": `
			role "idle" {}
			role "busy" {}
			context { attributes = { idle = bool, busy = bool } }
			locals {
			  idle = 1
			  busy = context.busy
			}
			resource "idle" {
			  operation "o" {}
			}
			resource "busy" {
			  operation "o" {}
			}`,
		"sites/a/a.hcl": ``,
		"sites/b/b.hcl": rule("permit", "roles = [\"busy\"]\nresource = \"busy\"\nwhen = local.busy"),
	})
	var got []string
	for _, d := range diagnostics {
		what, _, _ := strings.Cut(d.Message, " is unused")
		got = append(got, what)
	}
	if diff := cmp.Diff([]string{`role "idle"`, "context.idle", "local.idle", `resource type "idle"`}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAFolderThatDeclaresNothingIsAnError(t *testing.T) {
	for _, folder := range []files{{"notes.txt": "x"}, {"a.hcl": "# nothing\n"}, {"a.test.hcl": "fixtures {}"}, {"sites/a/.hidden.hcl": `role "a" {}`}} {
		_, diagnostics := compile(t, folder)
		wantOne(t, diagnostics, "", "declares nothing")
	}
}
