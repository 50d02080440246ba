package lsp

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestUnsavedTextIsCheckedAndItsDiagnosticsClear(t *testing.T) {
	e := startEditor(t, network).open(schema).open(rules)
	e.sees()
	e.replace(schema, `role "doctor"`, `role "docter"`)
	e.sees(leeds + `:2:28: error: role "doctor" is not declared` + "\n" + `did you mean "docter"?`)
	e.close(schema)
	e.sees()
	e.replace(rules, `"read"`, `"reed"`)
	e.sees(rules + ":6:19: error: resource type")
	e.close(rules)
	e.sees()
}

func TestABrokenBlockLeavesTheRestOfItsFileChecked(t *testing.T) {
	const later = `error: this object has no field "purpos"`
	for _, slip := range [][2]string{
		{"local.open", "local.open &&"}, {"local.open", "(local.open"}, {`["nurse"]`, `["nurse]`}, {`["nurse"]`, `["nurse"`},
		{"local.open\n  }", "local.open\n"}, {"local.open", "local.open }"}, {"local.open", `"${local.open`},
		{"local.open", "/* local.open"}, {"local.open", "<<END"}, {"local.open", "\x01"}, {`permit "public" {`, `permit "public"`},
	} {
		e := startEditor(t, network).open(rules)
		e.replace(rules, "c.purpose", "c.purpos")
		e.replace(rules, slip[0], slip[1])
		wardtest.Eventually(t, "diagnostics", func() bool { return e.hasHeardOf(rules) })
		got := e.problems()
		if len(got) < 2 || !strings.Contains(got[len(got)-1], later) || strings.Contains(strings.Join(got, ""), "not declared") {
			t.Errorf("with %q:\n%s", slip[1], strings.Join(got, "\n"))
		}
		if shown := ask[hoverResult](e, "textDocument/hover", e.at(rules, `c in resource.‸consents`)); !strings.Contains(shown.Contents.Value, "type.consent") {
			t.Errorf("with %q, the hover is %q", slip[1], shown.Contents.Value)
		}
	}
}

func TestWhatABrokenBlockDeclaresIsNotMissed(t *testing.T) {
	e := startEditor(t, network).open(schema).open(tests)
	e.replace(schema, `== "public"`, `==`)
	e.replace(tests, `id = "1",`, `id = ,`)
	e.replace(tests, `allowed = true`, `alowed = true`)
	e.sees(schema+":19:", tests+":2:", tests+`:12:11: error: an expect block has no attribute "alowed"`)
}

func TestADiagnosticOfSeveralSitesIsShownOnceAndNamesThem(t *testing.T) {
	e := startEditor(t, with(network, files{"sites/hull/site.hcl": ""}))
	e.openText("porters.test.hcl", "invariant \"porters\" {\n  roles = [\"porter\"]\n  expect { allowed = false }\n}\n")
	e.sees(`porters.test.hcl:2:11: error: role "porter" is not declared (at sites "hull", "york")`)
	e.close("porters.test.hcl")
	e.openText("global/new/all.hcl", `policy_set "all" {
  permit "all" {}
}`)
	e.sees(`global/new/all.hcl:2:2: notice: this permit has no selector and no condition, so it lets anyone do anything (at sites "hull", "leeds", "york")`)
}

func TestPositionsCountAsNegotiated(t *testing.T) {
	const line = "\uFEFFlocals { a = \"é😀\" == nobody }\r\n"
	for offered, want := range map[string]string{"utf-8": "28", "utf-16": "23", "utf-32": "22", "ebcdic": "23"} {
		e := connect(t, writeFolder(t, network), func(*server) {})
		result := ask[struct{ Capabilities object }](e, "initialize", object{"capabilities": object{"general": object{"positionEncodings": []string{offered}}}})
		if got := result.Capabilities["positionEncoding"]; got != strings.Replace(offered, "ebcdic", "utf-16", 1) {
			t.Errorf("offered %s, and got %s", offered, got)
		}
		e.openText("global/a.hcl", line)
		e.sees("global/a.hcl:1:" + want + `: error: unknown name "nobody"`)
		at := e.shown["global/a.hcl"].Diagnostics[0].Range
		e.change("global/a.hcl", textEdit{at, "\"\"\r\n"})
		e.change("global/a.hcl", textEdit{textRange{position{0, 8}, position{0, 999}}, "{\r\n b = true"})
		e.change("global/a.hcl", textEdit{textRange{position{0, 0}, position{0, 999}}, "locals {"})
		e.sees("global/a.hcl:2:1: warning: local.b is unused")
	}
}

func TestSavedFilesAreReadInEveryEncodingThatWardReads(t *testing.T) {
	const content = "# é😀\r\nuser \"😀\" { roles = [\"nurce\"] }\r\n"
	for _, saved := range [][]byte{[]byte(content), []byte("\uFEFF" + content), text.UTF16LittleEndian.Encode(content), text.UTF16BigEndian.Encode(content)} {
		e := startEditor(t, with(network, files{"sites/york/site.hcl": string(saved)})).open(rules)
		e.sees(`sites/york/site.hcl:2:21: error: role "nurce"`)
	}
	// The editor has decoded this one, so its text shows nothing wrong.
	e := startEditor(t, with(network, files{"sites/york/site.hcl": "# caf\xe9\n"})).openText("sites/york/site.hcl", "# café\n")
	e.sees("sites/york/site.hcl:1:0: error: as this file is saved, byte 0xE9 is not valid UTF-8")
	save(t, filepath.Join(e.dir, "sites/york/site.hcl"), "# café\n")
	e.tell("textDocument/didSave", e.document("sites/york/site.hcl"))
	e.sees()
}

func TestChangesOnDiskAreFollowed(t *testing.T) {
	e := startEditor(t, network).open(rules)
	e.sees()
	changed := func() { e.tell("workspace/didChangeWatchedFiles", object{"changes": []object{}}) }
	block, table := filepath.Join(e.dir, "sites/york/staff.hcl"), filepath.Join(e.dir, "sites/york/staff.csv")
	save(t, block, `directory "staff" { file = "staff.csv" }`)
	e.sees("sites/york/staff.hcl:1:27: error: cannot use") // The editor has said nothing of it.
	save(t, table, "id,roles\nbo@york,nurse\ncy@york,nurce\n")
	changed()
	e.sees(`sites/york/staff.csv:3:0: warning: role "nurce" is not declared`)
	save(t, table, "id,roles\nbo@york,nurse\ncy@york,nurse\n")
	changed()
	e.sees()
	save(t, block, "nonsense {}")
	changed()
	e.sees("sites/york/staff.hcl:1:0: error:")
	testkit.Must(0, os.Remove(block))
	changed()
	e.sees()
}

func TestThePolicyFolderIsFoundFromAnyWorkspace(t *testing.T) {
	content := files{"ward.hcl": `listen = ":8443"`, "flat/roles.hcl": `role "clerk" {}`, "flat/more/users.hcl": `user "bo" { roles = ["clerc"] }`}
	for path, text := range network {
		content["policy/"+path] = text
	}
	dir := writeFolder(t, content)
	for _, root := range []any{nil, uriOf(filepath.Dir(dir)), uriOf(dir + "/policy"), uriOf(dir + "/policy/sites/leeds"), uriOf(t.TempDir())} {
		for _, path := range []string{"policy/" + leeds, "policy/" + tests} {
			e := connect(t, dir, func(*server) {})
			ask[object](e, "initialize", object{"rootUri": root})
			e.open(path).replace(path, `"ada@leeds"`, `"ada@leads"`)
			e.sees("policy/"+tests+":14:2: notice: the directory of site", "policy/"+tests+":15:2: notice: the directory of site")
		}
	}

	delete(content, "ward.hcl")
	e := startEditor(t, with(content, files{"deploy/ward.hcl": `listen = ":8443"`})).open("flat/more/users.hcl").open("policy/" + rules)
	e.tell("textDocument/didOpen", object{"textDocument": object{"uri": e.uri("deploy/ward.hcl"), "text": `listen = ":8443"`}})
	e.replace("policy/"+rules, `["nurse"]`, `["clerk"]`)
	e.sees(`flat/more/users.hcl:1:21: error: role "clerc" is not declared`+"\n"+`did you mean "clerk"?`, "policy/"+rules+`:4:19: error: role "clerk"`)

	named := connect(t, e.dir, func(s *server) { s.Dirs = []string{filepath.Join(e.dir, "flat")} })
	ask[object](named, "initialize", object{})
	named.open("flat/more/users.hcl").replace("flat/more/users.hcl", "clerc", "clerk")
	named.sees()
}

func TestATextWithoutAFileIsAPolicyOfItsOwn(t *testing.T) {
	e := startEditor(t, network)
	e.tell("textDocument/didOpen", object{"textDocument": object{"uri": "untitled:Untitled-1", "text": `role "a" { inherits = ["b"] }`}})
	e.sees(`untitled:Untitled-1:1:23: error: role "b" is not declared`)
}

func TestAnOpenDocumentKeepsTheEditorsSpellingOfItsURI(t *testing.T) {
	e := startEditor(t, network)
	uri := strings.Replace(e.uri(rules), "rules", "%72ules", 1)
	e.tell("textDocument/didOpen", object{"textDocument": object{"uri": uri, "text": "nonsense {}"}})
	e.sees(rules + ":1:0: error:")
	if got := e.shown[rules].URI; got != uri {
		t.Errorf("the URI is %s, want %s", got, uri)
	}
}

func TestNothingOutsideThePolicyFolderIsRead(t *testing.T) {
	outside := writeFolder(t, files{"global/secret.hcl": "hidden {}\nrole \"hidden\" {}", "secret.csv": "id,roles\nbo,hidden\n"})
	e := startEditor(t, with(network, files{".kept/inside.hcl": "inside {}", "sites/york/site.hcl": `directory "d" { file = "staff.csv" }`}))
	link := func(to, name string) error { return os.Symlink(to, filepath.Join(e.dir, name)) }
	testkit.Must(0, errors.Join(
		link(outside+"/global/secret.hcl", "global/file.hcl"), link(outside+"/global", "global/folder"),
		link(outside+"/secret.csv", "sites/york/staff.csv"), link(e.dir+"/.kept/inside.hcl", "global/inside.hcl"),
	))
	e.open(rules).sees(
		"global/file.hcl:1:0: error: cannot read global/file.hcl: a link leads out",
		`global/inside.hcl:1:0: error: the top of this file cannot hold a block "inside"`,
		rules+":1:0: error: cannot read global/folder: a link leads out",
		"sites/york/site.hcl:1:23: error: cannot use sites/york/staff.csv: a link leads out",
	)
	climbing := e.uri("global") + "/%2E%2E/%2E%2E/%2E%2E/" + filepath.Base(filepath.Dir(outside)) + strings.TrimPrefix(uriOf(outside), uriOf(filepath.Dir(outside))) + "/global/secret.hcl"
	for _, uri := range []string{uriOf(outside + "/global/secret.hcl"), climbing, e.uri("global/file.hcl"), e.uri("global/folder/secret.hcl")} {
		if symbols := ask[[]documentSymbol](e, "textDocument/documentSymbol", object{"textDocument": object{"uri": uri}}); len(symbols) > 0 {
			t.Errorf("%s gives %v", uri, symbols)
		}
	}
}
