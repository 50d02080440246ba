package lsp

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestCompletionInTextThatDoesNotParse(t *testing.T) {
	inRule := func(line string) string {
		return "policy_set \"s\" {\n  deny \"d\" {\n    " + line + "\n    resource = \"case\"\n  }\n}\n"
	}
	inTest := func(line string) string {
		return "test \"t\" {\n  site = \"leeds\"\n  request { resource = fixture.record }\n  case \"c\" {\n    " + line + "\n  }\n}\n"
	}
	const global, site, test = "global/new.hcl", "sites/leeds/new.hcl", "new.test.hcl"
	e := startEditor(t, network).open(rules)
	// A list that ends in "…" gives only some of the labels, and "-" marks one that must not be there.
	for _, c := range []struct{ path, text, want string }{
		{global, "‸", strings.Join(slices.Collect(maps.Keys(grammar.PolicyFile.Blocks)), " ")},
		{test, "inv‸", "fixtures invariant test"},
		{global, "policy_set \"s\" {\n  pe‸", "deny description obligation permit"},
		{global, "policy_set \"s\" {\n  deny \"a\" {}\n  ‸\n  deny \"b\" {}\n}\n", "deny description obligation permit"},
		{global, inRule("‸"), "when mandatory message -resource -delegable …"},
		{global, inRule("wh‸en = true"), "when unless …"},
		{global, "resource \"r\" {\n  operation \"o\" { ‸ }\n}", "description level"},
		{global, inRule(`roles = ["‸`), "doctor nurse"},
		{global, inRule(`roles = ["nurse", "d‸"]`), "doctor nurse"},
		{site, inRule(`roles = [‸`), `"doctor" "nurse" "porter" local …`},
		{global, inRule(`operations = ["‸"]`), "read write"},
		{global, "policy_set \"s\" {\n  deny \"d\" {\n    resource = \"‸", "case"},
		{global, inRule(`when = resource.‸`), "consents id type visibility"},
		{global, inRule(`when = (resource.vis‸ &&`), "consents id type visibility"},
		{global, inRule(`when = resource.visibility == "‸`), "private public"},
		{global, inRule(`when = resource.visibility != ‸`), `"private" "public" …`},
		{global, inRule(`when = contains(["‸"], resource.visibility)`), "private public"},
		{global, inRule(`when = contains(subject.roles, "‸`), "doctor nurse"},
		{global, inRule(`when = local.open ? local.‸`), "open"},
		{global, inRule(`when = "${site.‸`), "id"},
		{global, inRule(`when = ‸`), strings.Join(slices.Collect(maps.Keys(grammar.Functions)), " ") + " subject now …"},
		{global, inRule(`when = anytrue([for c in resource.‸`), "consents id type visibility"},
		{global, inRule(`when = anytrue([for c in resource.consents : c.‸`), "purpose until"},
		{global, inRule("when = anytrue([\n for c in resource.consents :\n c.purpose == \"‸\n])"), "care research"},
		{global, inRule(`when = weekday(now, "UTC") == "‸"`), "monday sunday …"},
		{global, inRule("unless = 1 +\n    when = resource.‸"), "consents id type visibility"},
		{global, inRule(`# resource.‸`), ""},
		{global, "locals {\n  a = resource.‸\n}", "consents id type visibility"},
		{global, "resource \"r\" {\n  attributes = { own = bool }\n  operation \"o\" { level = resource.‸ }\n}", "id own type"},
		{global, "subject {\n  attributes = {\n    a = ‸", "string date enum optional type …"},
		{global, "subject {\n  attributes = { a = list(type.‸", "consent"},
		{global, `function_role "f" { needs = { case = ["‸`, "read write"},
		{test, inTest(`‸`), "allowed operation time …"},
		{test, inTest(`operation = "‸`), "read write"},
		{test, inTest(`subject = { ‸ }`), "attributes id organisation roles"},
		{test, inTest(`subject = { id = "‸`), "ada@leeds"},
		{test, inTest(`subject = { roles = ["‸`), "doctor nurse porter"},
		{test, inTest(`resource = { attributes = { ‸`), "consents visibility"},
		{test, inTest(`resource = { attributes = { consents = [{ purpose = "‸`), "care research"},
		{test, inTest(`resource = merge(fixture.‸`), "record"},
		{test, inTest(`rule = "global/‸"`), "global/cases/consented global/cases/public"},
		{test, inTest(`reason = "‸"`), "no_rule global_permit …"},
	} {
		e.openText(c.path, strings.Replace(c.text, "‸", "", 1))
		var got []string
		for _, item := range ask[[]completionItem](e, "textDocument/completion", e.at(c.path, c.text)) {
			got = append(got, item.Label)
		}
		e.close(c.path)
		want, isPart := strings.CutSuffix(c.want, "…")
		isWrong := func(label string) bool {
			label, unwanted := strings.CutPrefix(label, "-")
			return slices.Contains(got, label) == unwanted
		}
		if slices.ContainsFunc(strings.Fields(want), isWrong) || !isPart && len(got) != len(strings.Fields(want)) {
			t.Errorf("%s\ngot  %s\nwant %s", c.text, got, c.want)
		}
	}
}

func TestACompletionReplacesTheWordOrStringThatIsBeingTyped(t *testing.T) {
	e := startEditor(t, with(network, files{"global/odd.hcl": `role "a \"b\" $${c}" {}`})).open(rules)
	for marked, want := range map[string]string{`["nu‸rse"]`: `["a \"b\" $${c}"]`, `c.pur‸pose`: `c.purpose ==`} {
		item := ask[[]completionItem](e, "textDocument/completion", e.at(rules, marked))[0]
		if got := e.applied(workspaceEdit{map[string][]textEdit{e.uri(rules): {item.TextEdit}}})[rules]; !strings.Contains(got, want) {
			t.Errorf("at %s:\n%s", marked, got)
		}
	}
}

func TestHover(t *testing.T) {
	e := startEditor(t, network).open(rules).open(tests)
	const cel = `resource.type == "case" && operation == "read" && "nurse" in subject.roles && resource.visibility == "public"`
	wantAt := func(path, marked string, want ...string) {
		t.Helper()
		got := ask[hoverResult](e, "textDocument/hover", e.at(path, marked)).Contents.Value
		if slices.ContainsFunc(want, func(part string) bool { return !strings.Contains(got, part) }) {
			t.Errorf("at %s:\n%s\nwant %q", marked, got, want)
		}
	}
	wantAt(rules, `"‸public"`, "permit global/cases/public", "Anyone who nurses.", cel)
	wantAt(tests, `cases/‸public`, cel)
	wantAt(rules, `["‸nurse"]`, "role nurse", `Cares for \*patients\*.`)
	wantAt(rules, `local.‸open`, "local.open: bool", `resource.visibility == "public"`)
	wantAt(rules, `c.‸purpose`, `purpose: enum("care", "research")`)
	wantAt(rules, `‸anytrue`, "anytrue(list) → bool", "Whether any")
	wantAt(tests, `‸visibility`, `resource.visibility: enum("public", "private")`, "Who may see it.")

	e.replace(rules, "c.purpose", "c.purpos")
	wantAt(rules, `"‸public"`, cel)
	wantAt(rules, `"‸consented"`, "no CEL")
	e.open(schema).replace(schema, `== "public"`, "==")
	wantAt(rules, `"‸public"`, "no CEL")
}

func TestDefinitionAndReferences(t *testing.T) {
	e := startEditor(t, network).open(rules)
	for _, c := range []struct{ path, marked, definition, references string }{
		{rules, `["‸nurse"]`, schema + ":1 nurse", rules + ":4 nurse, " + schema + ":2 nurse"},
		{rules, `local.open‸`, schema + ":19 open", rules + ":7 open"},
		{rules, `"‸care"`, schema + ":5 care", rules + ":11 care"},
		{rules, `‸c.purpose`, rules + ":11 c", rules + ":11 c"},
		{tests, `"‸read"`, schema + ":14 read", rules + ":6 read, " + tests + ":10 read"},
		{tests, `‸visibility`, schema + ":11 visibility", schema + ":19 visibility, " + tests + ":2 visibility, " + tests + ":16 visibility"},
		{tests, `= "‸public"`, schema + ":11 public", schema + ":19 public, " + tests + ":2 public"},
		{tests, `cases/‸public`, rules + ":2 public", tests + ":14 public"},
		{tests, `/‸cases/`, rules + ":1 cases", tests + ":14 cases"},
		{tests, `fixture.‸record`, tests + ":2 record", tests + ":9 record"},
		{tests, `"‸ada@leeds"`, leeds + ":2 ada@leeds", tests + ":8 ada@leeds"},
		{rules, `‸permit`, "", ""},
	} {
		for method, want := range map[string]string{"definition": c.definition, "references": c.references} {
			if got := strings.Join(e.places(ask[[]location](e, "textDocument/"+method, e.at(c.path, c.marked))), ", "); got != want {
				t.Errorf("%s at %s: got %s, want %s", method, c.marked, got, want)
			}
		}
	}
}

func TestATestOfAFlatPolicyFindsItsUsers(t *testing.T) {
	const test = "tests/a.test.hcl"
	e := startEditor(t, files{"policy.hcl": `user "ada" {}`, test: "test \"t\" {\n  request { subject = { id = \"ada\" } }\n}"}).open(test)
	if got := e.places(ask[[]location](e, "textDocument/definition", e.at(test, "ada"))); !slices.Equal(got, []string{"policy.hcl:1 ada"}) {
		t.Errorf("got %v", got)
	}
}

func TestSymbols(t *testing.T) {
	var long strings.Builder
	for i := range 200 {
		fmt.Fprintf(&long, "  deny \"d%d\" { when = local.open }\n", i)
	}
	e := startEditor(t, with(network, files{"global/long.hcl": "policy_set \"long\" {\n" + long.String() + "}\n"})).open(schema)
	e.replace(schema, `["nurse"] }`, `["nurse" }`)
	var names func([]*documentSymbol) string
	names = func(tree []*documentSymbol) (all string) {
		for _, symbol := range tree {
			all += strings.Replace(symbol.Name+"("+names(symbol.Children)+") ", "()", "", 1)
		}
		return strings.TrimSpace(all)
	}
	got := names(ask[[]*documentSymbol](e, "textDocument/documentSymbol", e.document(schema)))
	if want := "nurse doctor types(consent) case(visibility consents read write) locals(open)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	set := ask[[]documentSymbol](e, "textDocument/documentSymbol", e.document("global/long.hcl"))
	if len(set) != 1 || len(set[0].Children) != 200 || set[0].Range.End != (position{201, 1}) {
		t.Errorf("a long set gives %d symbols, the first with %d rules up to %v", len(set), len(set[0].Children), set[0].Range.End)
	}
	var found []string
	for _, symbol := range ask[[]symbolInformation](e, "workspace/symbol", object{"query": "CONSENT"}) {
		found = append(found, symbol.Name)
	}
	if diff := cmp.Diff([]string{"global/cases/consented", "type.consent", "resource.consents"}, found); diff != "" {
		t.Error(diff)
	}
}

func TestFormatting(t *testing.T) {
	e := startEditor(t, network)
	for before, want := range map[string]string{
		"role   \"😀\" {\r\ninherits=[]\r\n}":          "role \"😀\" {\r\n  inherits = []\r\n}\r\n",
		"\uFEFFrole  \"a\" {}\n\n\n":                  "\uFEFFrole \"a\" {}\n",
		"role   \"a\" {\n":                            "role   \"a\" {\n",
		"locals {\na = <<END\n  b  \nEND\n}\n# end\n": "locals {\n  a = <<END\n  b  \nEND\n}\n# end\n",
	} {
		edits := ask[[]textEdit](e.openText(rules, before), "textDocument/formatting", e.document(rules))
		if got := e.applied(workspaceEdit{map[string][]textEdit{e.uri(rules): edits}})[rules]; got != want {
			t.Errorf("%q gives %q, want %q", before, got, want)
		}
	}
}

// Each slip is made in a sound policy, and its quick fix must give that back.
func TestAQuickFixUndoesEachKindOfSlip(t *testing.T) {
	const more, moreTests, staff = "sites/leeds/more.hcl", "sites/leeds/more.test.hcl", "sites/leeds/staff.csv"
	sound := with(network, files{staff: "id;roles\r\nbo@leeds;Nurse, porter\r\n", more: `settings {
  unlogged              = ["resource.consents"]
  undeclared_attributes = "allow"
}
directory "staff" { file = "staff.csv" }
hierarchy "unit" { parents = { stroke = "medicine" } }
locals {
  limits = { most = 3 }
  people = ["ada@leeds"]
}
policy_set "more" {
  permit "lend" {
    resource  = "case"
    delegable = true
  }
  obligation "o" {
    subjects = local.people
    resource = "case"
    action   = "notify"
    when     = local.limits.most > 2 && within(hierarchy.unit, subject.id, "medicine") && cel("resource.visibility != 'private'") && now > now
  }
}
`, moreTests: `invariant "i" {
  expect { obligations = ["notify"] }
}
test "t" {
  grants = [{ id = "g", from = "ada@leeds", to = { role = "porter" }, resource = { type = "case", id = "1" }, operations = ["write"], valid_until = "2030-01-01T00:00:00Z", justification = "j" }]
  request {
    subject   = { id = "kim", organisation = "york", roles = ["doctor"] }
    resource  = merge(fixture.record, { attributes = fixture.record.attributes })
    operation = "read"
  }
  expect {
    allowed = true
    reason  = "global_permit"
  }
}
`})
	e := startEditor(t, sound).open(schema)
	e.sees()
	for _, c := range [][3]string{
		{rules, `permit "public"`, `permitt "public"`}, {rules, "operations ", "operatons "}, {rules, `["nurse"]`, `["nurce"]`},
		{rules, `= "case"`, `= "cas"`}, {rules, `"read"`, `"raed"`}, {rules, "local.open", "local.opn"}, {rules, "local.open", "locl.open"},
		{rules, "anytrue", "anytru"}, {rules, "resource.consents", "resource.consent"}, {rules, "resource.consents", "consents"},
		{rules, "c.purpose", "c.purpos"}, {rules, `"care"`, `"Care"`}, {schema, "type.consent", "consent"}, {schema, "type.consent", "type.consnt"},
		{schema, "(date)", "(dat)"}, {schema, "optional(list", "optional(lst"}, {schema, "resource.visibility", "resource.visibilty"},
		{more, "resource.consents", "resource.consent"}, {more, `"allow"`, `"alow"`}, {more, "limits.most", "limits.mostt"},
		{more, `, "medicine")`, `, "medecine")`}, {more, "hierarchy.unit", "hierarchy.unt"}, {more, "resource.visibility", "resource.visibilty"},
		{more, `["ada@leeds"]`, `["adda@leeds"]`}, {staff, "porter", "portr"},
		{tests, "fixture.record", "fixture.recrd"}, {tests, `site = "leeds"`, `site = "leads"`}, {tests, `"ada@leeds"`, `"adda@leeds"`},
		{tests, `{ visibility = "public"`, `{ visibilty = "public"`}, {tests, `type = "case"`, `typ = "case"`},
		{moreTests, `"notify"`, `"notfy"`}, {moreTests, "roles =", "rolls ="}, {moreTests, `["doctor"]`, `["docter"]`},
		{moreTests, "global_permit", "global_permt"}, {moreTests, "record.attributes", "record.atributes"}, {moreTests, `"porter"`, `"portr"`},
	} {
		path := c[0]
		slipped := strings.Replace(sound[path], c[1], c[2], 1)
		save(t, filepath.Join(e.dir, path), slipped)
		e.openText(path, slipped).tell("textDocument/didSave", e.document(path))
		params := e.document(path)
		params["range"] = textRange{End: position{Line: 99}}
		actions := ask[[]codeAction](e, "textDocument/codeAction", params)
		if len(actions) == 0 || !maps.Equal(e.applied(actions[0].Edit), files{path: sound[path]}) {
			t.Errorf("%s in %s gives %+v", c[2], path, actions)
		}
		save(t, filepath.Join(e.dir, path), sound[path])
		e.openText(path, sound[path])
	}
}

func TestALensRunsItsTestOnUnsavedText(t *testing.T) {
	e := startEditor(t, network).open(tests).open(rules)
	lenses := ask[[]codeLens](e, "textDocument/codeLens", e.document(tests))
	if len(lenses) != 3 || lenses[0].Command.Title != "Run 2 cases" || e.covered(tests, lenses[2].Range) != `case "private"` {
		t.Fatalf("the lenses are %+v", lenses)
	}
	run := func(lens codeLens, want string) {
		t.Helper()
		ask[any](e, "workspace/executeCommand", lens.Command)
		if got := e.messages[len(e.messages)-1]; !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	run(lenses[0], "reading: 2 passed, 0 failed")
	e.replace(rules, "local.open", "!local.open")
	run(lenses[2], "reading: private: 0 passed, 1 failed. FAIL reading: private: allowed is true, expected false")
	e.sees(tests + ":15:2: error: FAIL reading: private: allowed is true, expected false\n")
	e.replace(rules, "!local.open", "local.opn")
	e.sees(rules + ":7:18: error:")
	run(lenses[0], "the test cannot run: the policy has 1 error")
}

// FuzzRequests asks one thing at one place of any text. No request may panic.
func FuzzRequests(f *testing.F) {
	methods := strings.Fields("completion hover definition references rename documentSymbol formatting codeAction codeLens")
	random := rand.New(rand.NewPCG(1, 2))
	for _, path := range []string{schema, rules, tests} {
		for i := range 5 * len(methods) {
			text := network[path]
			cut := random.IntN(len(text))
			f.Add(text[:cut]+text[min(len(text), cut+random.IntN(40)):], uint16(cut), path == tests, uint8(i))
		}
	}
	dir := writeFolder(f, files{schema: network[schema]})
	f.Fuzz(func(t *testing.T, text string, offset uint16, isTest bool, method uint8) {
		text = string([]rune(text))
		uri := uriOf(filepath.Join(dir, map[bool]string{false: rules, true: tests}[isTest]))
		params := testkit.Must(json.Marshal(object{
			"textDocument": object{"uri": uri, "text": text}, "position": newRuler(text, utf16Units).position(int(offset)),
			"range": textRange{End: position{Line: 1 << 20}}, "newName": "other",
		}))
		s := newServer(Options{Dirs: []string{dir}, Log: io.Discard})
		testkit.Must(s.methods["initialize"](t.Context(), params))
		testkit.Must(s.methods["textDocument/didOpen"](t.Context(), params))
		name := methods[int(method)%len(methods)]
		if _, err := s.methods["textDocument/"+name](t.Context(), params); err != nil && name != "rename" {
			t.Errorf("%s: %v", name, err)
		}
	})
}
