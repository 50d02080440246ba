package lsp

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func (e *editor) rename(path, marked, name string) (files, error) {
	params := e.at(path, marked)
	params["newName"] = name
	edit, err := try[workspaceEdit](e, "textDocument/rename", params)
	return e.applied(edit), err
}

// outcomes loads a folder as "ward test" does. It returns what fails or draws a diagnostic, and how each test is decided.
func outcomes(t *testing.T, content files) (complaints, decisions []string) {
	saved := fstest.MapFS{}
	for path, text := range content {
		saved[path] = &fstest.MapFile{Data: []byte(text)}
	}
	reviewed := testkit.Must(policytest.Review(t.Context(), testkit.Must(dsl.Load(dsl.Source{FS: saved}))))
	for _, d := range slices.Concat(reviewed.Diagnostics, policytest.Undeclared(reviewed.Tests, reviewed.Policies)) {
		complaints = append(complaints, describe(d))
	}
	if reviewed.Diagnostics.HasErrors() {
		return complaints, nil
	}
	r := newRunner(reviewed)
	for _, test := range reviewed.Tests {
		result := r.run(test)
		complaints, decisions = append(complaints, result.Failures...), append(decisions, string(result.Decision.Reason))
	}
	return complaints, decisions
}

// mayRefuse matches the reasons for which a name of the examples may be left as it is.
var mayRefuse = regexp.MustCompile(`CSV files are not rewritten|reads it as text|inside cel\(\)|comes from outside the policy|a hierarchy's members`)

func TestEveryNameOfTheExamplesIsRenamedWholeOrRefused(t *testing.T) {
	testkit.Slow(t)
	testkit.SkipUnderRace(t)
	renamed := map[names.Kind]int{}
	for _, name := range []string{"quickstart", "healthagents", "hospital", "guarded", "authzen", "sites"} {
		content := example(name)
		complaints, decisions := outcomes(t, content)
		e := startEditor(t, content)
		paths := slices.DeleteFunc(slices.Sorted(maps.Keys(content)), func(path string) bool { return !strings.HasSuffix(path, ".hcl") })
		e.open(paths[0])
		declared := ask[[]symbolInformation](e, "workspace/symbol", object{})
		for _, symbol := range declared {
			path := e.pathOf(symbol.Location.URI)
			old := e.covered(path, symbol.Location.Range)
			edit, err := try[workspaceEdit](e, "textDocument/rename", object{"textDocument": object{"uri": symbol.Location.URI}, "position": symbol.Location.Range.Start, "newName": old + "_2"})
			if err != nil {
				t.Logf("%s: %v", name, err)
				if !mayRefuse.MatchString(err.Error()) {
					t.Errorf("%s: %s: %v", name, symbol.Name, err)
				}
				continue
			}
			changed := e.applied(edit)
			newComplaints, newDecisions := outcomes(t, with(content, changed))
			if !strings.Contains(changed[path], old+"_2") || len(newComplaints) != len(complaints) || !slices.Equal(newDecisions, decisions) {
				t.Errorf("%s: after renaming the %s %s: %q", name, symbol.ContainerName, symbol.Name, newComplaints)
			}
			renamed[names.Kind(symbol.ContainerName)]++
		}
	}
	t.Log(renamed)
	for _, kind := range []names.Kind{
		names.Role, names.Resource, names.Operation, names.Attribute, names.Field, names.Local, names.Member, names.Rule, names.Set,
		names.Type, names.Hierarchy, names.Fixture, names.FunctionRole,
	} {
		if renamed[kind] == 0 {
			t.Errorf("no %s was renamed", kind)
		}
	}
}

// In each text, ‹› marks every place that one renaming must change, and no other.
func TestARenamingFollowsANameWhereverItFlows(t *testing.T) {
	const base = `resource "a" {
  attributes = { kind = enum("x", "y"), other = enum("x", "z"), note = string }
  operation "read" {}
}
`
	rule := func(body string) string {
		return "policy_set \"s\" {\n  deny \"d\" {\n    resource = \"a\"\n    " + body + "\n  }\n}\n"
	}
	kind := strings.Replace(base, `"x"`, `"‹x›"`, 1)
	for _, marked := range []string{
		kind + rule(`when = resource.kind == "‹x›" && resource.other == "x" && resource.note == "x"`),
		strings.ReplaceAll(base, `"x"`, `"‹x›"`) + rule(`when = resource.kind == resource.other`),
		kind + "locals {\n  some = concat([\"‹x›\"], [\"y\"])\n  not = [\"x\"]\n}\n" + rule(`when = contains(local.some, resource.kind) && contains(local.not, resource.note)`),
		kind + "locals { limit = { ‹x› = 1, y = 2 } }\n" + rule(`when = local.limit[resource.kind] > local.limit.‹x› + local.limit["‹x›"]`),
		kind + "locals { mode = \"‹x›\" }\n" + rule(`when = local.mode == "‹x›" && resource.kind == local.mode`),
		kind + rule(`when = anytrue([for k in ["‹x›", "y"] : k == resource.kind])`),
		base + rule(`when = anytrue([for ‹k› in ["x"] : ‹k› == "" && anytrue([for k in [true] : k])])`),
		strings.Replace(base, "note", "‹note›", 1) + "resource \"b\" {\n  attributes = { \"‹note›\" = string }\n}\nresource \"c\" {\n  attributes = { note = string }\n}\n" +
			strings.Replace(rule(`when = resource.‹note› == resource["‹note›"]`), `"a"`, `["a", "b"]`, 1),
		strings.Replace(base, "note", "‹note›", 1) + `settings { unlogged = ["resource.‹note›"] }`,
		strings.Replace(base, "read", "‹read›", 1) + "resource \"b\" { inherits = [\"a\"] }\nfunction_role \"f\" { needs = { b = [\"‹read›\"] } }\n" + rule(`when = operation == "‹read›"`),
		"role ‹nurse› {}\nuser \"u\" { roles = [\"‹nurse›\"] }\n",
		"role \"‹e\u0301›\" {}\nuser \"😀\" { roles = [\"‹\\u00e9›\", \"‹é›\"] }\r\n",
	} {
		plain := strings.NewReplacer("‹", "", "›", "")
		before, _, _ := strings.Cut(marked, "‹")
		e := startEditor(t, files{"policy.hcl": plain.Replace(marked)}).open("policy.hcl")
		got, err := e.rename("policy.hcl", before+"‸", "new")
		if want := regexp.MustCompile("‹.*?›").ReplaceAllString(marked, "new"); err != nil || got["policy.hcl"] != want {
			t.Errorf("%v\n%s\nwant\n%s", err, got["policy.hcl"], want)
		}
	}
}

func TestANewNameIsQuotedAndEscapedWhereItMustBe(t *testing.T) {
	e := startEditor(t, files{"policy.hcl": "resource a {\n  operation \"o\" {}\n}\nfunction_role \"f\" { needs = { a = [\"o\"] } }\n"}).open("policy.hcl")
	got, err := e.rename("policy.hcl", "resource ‸a", `b "${c}"`)
	if err != nil || strings.Count(got["policy.hcl"], `"b \"$${c}\""`) != 2 {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestARenamingIsRefusedWithItsReason(t *testing.T) {
	const extra = "sites/leeds/extra.hcl"
	deny := func(when string) string {
		return "policy_set \"extra\" {\n  deny \"d\" {\n    resource = \"case\"\n    when = " + when + "\n  }\n}\n"
	}
	const staff = "subject {\n  attributes = { ward = optional(string), post = optional(object({ grade = optional(number) })) }\n}\ndirectory \"d\" { file = \"staff.csv\" }\n"
	for _, c := range []struct{ extra, path, marked, name, want string }{
		{"", schema, `"‸nurse"`, "doctor", "that role is already declared at global/schema.hcl:2"},
		{"", schema, `"‸nurse"`, "porter", `role "porter" is already declared`},
		{"", schema, `"‸nurse"`, "", "cannot be empty"},
		{"", schema, `"‸nurse"`, "a\nb", "control characters"},
		{"", schema, `"‸nurse"`, "*", "not a wildcard"},
		{"", schema, `‸visibility =`, "who sees", "must start with a letter"},
		{"", schema, `‸visibility =`, "id", "built in"},
		{"", schema, `"‸public"`, "private", "that enum member is already declared"},
		{"", rules, `"‸public"`, "a/b", `cannot hold "/"`},
		{deny(`anytrue([for a in [""] : a == subject.id])`), extra, `for ‸a`, "subject", "a string has no field"},
		{"", rules, `‸anytrue`, "some", "a part of the language"},
		{"", leeds, `"‸ada@leeds"`, "bo", "comes from outside"},
		{"", rules, `‸permit`, "allow", "no declared name here"},
		{deny("false"), rules, `"‸cases"`, "extra", "confused with something else"},
		{deny(`anytrue([for a in [true] : anytrue([for b in [true] : a])])`), extra, `for ‸b`, "a", "confused with something else"},
		{deny(`cel("resource.visibility == 'public'")`), schema, `‸visibility =`, "v", "inside cel() at sites/leeds/extra.hcl:4"},
		{deny(`cel("resource.visibility == 'public'")`), schema, `"‸public"`, "p", "inside cel()"},
		{deny(`startswith(resource.visibility, "pri")`), schema, `"‸private"`, "secret", "at sites/leeds/extra.hcl:4 reads it as text"},
		{deny(`contains(subject.roles, resource.id)`), leeds, `"‸porter"`, "p", "compares it with a plain string"},
		{deny(`resource.visibility ==`), schema, `"‸nurse"`, "n", "an error may hide some of its uses"},
		{staff, schema, `"‸nurse"`, "carer", "it stands in sites/leeds/staff.csv:2, and CSV files are not rewritten"},
		{staff, extra, `‸ward`, "unit", "it stands in sites/leeds/staff.csv"},
		{staff, extra, `‸grade`, "band", "it stands in sites/leeds/staff.csv"},
		{"policy_set \"cases\" {\n  permit \"a\" { roles = [\"porter\"] }\n  permit \"b\" { roles = [\"porter\"] }\n}\n", extra, `"‸a"`, "c", `the test "first", at first.test.hcl:1, would fail`},
	} {
		e := startEditor(t, with(network, files{
			extra: c.extra, "sites/leeds/staff.csv": "id,roles,Ward,post\nbo@leeds,Nurse,7,\"{\"\"grade\"\":5}\"\n",
			"first.test.hcl": "test \"first\" {\n  site = \"leeds\"\n  request {\n    subject = { id = \"ada@leeds\" }\n    resource = fixture.record\n    operation = \"read\"\n  }\n" +
				"  expect {\n    allowed = true\n    rule = \"local/cases/a\"\n  }\n}\n",
		})).open(c.path)
		if _, err := e.rename(c.path, c.marked, c.name); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s to %q: got %v, want %s", c.marked, c.name, err, c.want)
		}
	}
}
