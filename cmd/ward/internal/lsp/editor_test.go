package lsp

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"github.com/sourcegraph/jsonrpc2"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

type object = map[string]any

// files are texts by their paths.
type files = map[string]string

// editor is a client, with its own counting of positions in UTF-16.
type editor struct {
	t    testing.TB
	dir  string
	conn *jsonrpc2.Conn
	log  testkit.Buffer
	// texts and versions are those of the open documents.
	texts    files
	versions map[string]int32

	mu       sync.Mutex
	shown    map[string]publishDiagnosticsParams
	history  []publishDiagnosticsParams
	messages []string
	arrived  chan struct{}
}

// writeFolder returns a folder whose name must be escaped in a URI.
func writeFolder(t testing.TB, content files) string {
	dir := filepath.Join(t.TempDir(), "St Mary's #1 100% é")
	for path, text := range content {
		save(t, filepath.Join(dir, path), text)
	}
	return dir
}

func save(t testing.TB, path, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
		t.Fatal(err)
	}
}

func readFolder(folder fs.FS) files {
	content := files{}
	err := fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			content[path] = string(testkit.Must(fs.ReadFile(folder, path)))
		}
		return err
	})
	return testkit.Must(content, err)
}

func example(name string) files {
	return readFolder(os.DirFS("../../../../examples/" + name + "/policy"))
}

func with(base, more files) files {
	all := maps.Clone(base)
	maps.Copy(all, more)
	return all
}

var capabilities = object{"textDocument": object{
	"hover": object{"contentFormat": []string{"markdown"}}, "documentSymbol": object{"hierarchicalDocumentSymbolSupport": true},
}}

// startEditor has the folder as its workspace.
func startEditor(t testing.TB, content files) *editor {
	dir := writeFolder(t, content)
	e := connect(t, dir, func(*server) {})
	ask[object](e, "initialize", object{"rootUri": uriOf(dir), "capabilities": capabilities})
	return e
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// connect starts a server, which adjust may change first.
func connect(t testing.TB, dir string, adjust func(*server)) *editor {
	e := &editor{t: t, dir: dir, texts: files{}, versions: map[string]int32{}, shown: map[string]publishDiagnosticsParams{}, arrived: make(chan struct{}, 1)}
	serverIn, editorOut := io.Pipe()
	editorIn, serverOut := io.Pipe()
	s := newServer(Options{Log: &e.log})
	adjust(s)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer serverOut.Close()
		_ = s.serve(context.Background(), serverIn, serverOut) // The editor just leaves.
	}()
	e.conn = jsonrpc2.NewConn(context.Background(), jsonrpc2.NewBufferedStream(pipes{bufio.NewReader(editorIn), editorOut}, jsonrpc2.VSCodeObjectCodec{}), e)
	t.Cleanup(func() {
		editorOut.Close()
		<-ended
		if logged := e.log.String(); strings.Contains(logged, "a fault in Ward") && !strings.Contains(logged, "on purpose") {
			t.Error(logged)
		}
	})
	return e
}

func (e *editor) Handle(_ context.Context, _ *jsonrpc2.Conn, request *jsonrpc2.Request) {
	e.mu.Lock()
	defer e.mu.Unlock()
	var params struct {
		publishDiagnosticsParams
		Message string
	}
	if err := json.Unmarshal(*request.Params, &params); err != nil {
		e.t.Error(err)
	}
	if request.Method == "window/showMessage" {
		e.messages = append(e.messages, params.Message)
	} else {
		e.shown[e.pathOf(params.URI)], e.history = params.publishDiagnosticsParams, append(e.history, params.publishDiagnosticsParams)
	}
	select {
	case e.arrived <- struct{}{}:
	default:
	}
}

func (e *editor) uri(path string) string { return uriOf(filepath.Join(e.dir, path)) }

func (e *editor) pathOf(uri string) string {
	return filepath.ToSlash(strings.TrimPrefix(keyOf(uri), e.dir+string(filepath.Separator)))
}

func try[Result any](e *editor, method string, params any) (result Result, err error) {
	err = e.conn.Call(context.Background(), method, params, &result)
	return result, err
}

func ask[Result any](e *editor, method string, params any) Result {
	e.t.Helper()
	result, err := try[Result](e, method, params)
	if err != nil {
		e.t.Fatalf("%s: %v\n%s", method, err, e.log.String())
	}
	return result
}

func (e *editor) tell(method string, params any) {
	e.t.Helper()
	if err := e.conn.Notify(context.Background(), method, params); err != nil {
		e.t.Fatal(err)
	}
}

func (e *editor) document(path string) object {
	return object{"textDocument": object{"uri": e.uri(path), "version": e.versions[path]}}
}

// text is a document's, or else what is saved.
func (e *editor) text(path string) string {
	if text, isOpen := e.texts[path]; isOpen {
		return text
	}
	return string(testkit.Must(os.ReadFile(filepath.Join(e.dir, path))))
}

func (e *editor) open(path string) *editor { return e.openText(path, e.text(path)) }

func (e *editor) openText(path, text string) *editor {
	e.texts[path] = text
	e.versions[path]++
	e.tell("textDocument/didOpen", object{"textDocument": object{"uri": e.uri(path), "version": e.versions[path], "languageId": "hcl", "text": text}})
	return e
}

func (e *editor) close(path string) {
	e.tell("textDocument/didClose", e.document(path))
	delete(e.texts, path)
}

func positionIn(text string, offset int) position {
	start := strings.LastIndexByte(text[:offset], '\n') + 1
	return position{uint32(strings.Count(text[:offset], "\n")), uint32(len(utf16.Encode([]rune(text[start:offset]))))}
}

func offsetIn(text string, at position) int {
	lines := strings.SplitAfter(text, "\n")
	units := utf16.Encode([]rune(lines[at.Line]))
	return len(strings.Join(lines[:at.Line], "")) + len(string(utf16.Decode(units[:at.Character])))
}

// find returns the offset of the first place that reads so. A ‸ in it marks the offset, which is otherwise its start.
func (e *editor) find(path, marked string) int {
	e.t.Helper()
	found := strings.Index(e.text(path), strings.Replace(marked, "‸", "", 1))
	if found < 0 {
		e.t.Fatalf("%s has no %q", path, marked)
	}
	return found + max(strings.Index(marked, "‸"), 0)
}

func (e *editor) at(path, marked string) object {
	e.t.Helper()
	params := e.document(path)
	params["position"] = positionIn(e.text(path), e.find(path, marked))
	return params
}

// replace sends an incremental change.
func (e *editor) replace(path, old, new string) {
	e.t.Helper()
	text, start := e.texts[path], e.find(path, old)
	e.texts[path] = text[:start] + new + text[start+len(old):]
	e.change(path, textEdit{textRange{positionIn(text, start), positionIn(text, start+len(old))}, new})
}

func (e *editor) change(path string, edit textEdit) {
	e.versions[path]++
	params := e.document(path)
	params["contentChanges"] = []object{{"range": edit.Range, "text": edit.NewText}}
	e.tell("textDocument/didChange", params)
}

// applied returns the texts that an edit changes, as they would then be.
func (e *editor) applied(edit workspaceEdit) files {
	changed := files{}
	for uri, edits := range edit.Changes {
		path := e.pathOf(uri)
		before := e.text(path)
		text := before
		slices.SortStableFunc(edits, func(a, b textEdit) int { return offsetIn(before, a.Range.Start) - offsetIn(before, b.Range.Start) })
		for _, edit := range slices.Backward(edits) {
			text = text[:offsetIn(before, edit.Range.Start)] + edit.NewText + text[offsetIn(before, edit.Range.End):]
		}
		changed[path] = text
	}
	return changed
}

func (e *editor) hasHeardOf(path string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	heard := e.shown[path].Version
	return heard != nil && *heard == e.versions[path]
}

func (e *editor) covered(path string, r textRange) string {
	text := e.text(path)
	return text[offsetIn(text, r.Start):offsetIn(text, r.End)]
}

// problems lists what is shown, each as "path:line:character: severity: message".
func (e *editor) problems() (all []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, path := range slices.Sorted(maps.Keys(e.shown)) {
		for _, d := range e.shown[path].Diagnostics {
			severity := map[int]string{1: "error", 2: "warning", 3: "notice"}[d.Severity]
			all = append(all, fmt.Sprintf("%s:%d:%d: %s: %s", path, d.Range.Start.Line+1, d.Range.Start.Character, severity, d.Message))
		}
	}
	return all
}

// sees waits until the diagnostics are of the latest texts, and start with these, in order.
func (e *editor) sees(want ...string) {
	e.t.Helper()
	isCurrent := func() bool {
		return !slices.ContainsFunc(slices.Collect(maps.Keys(e.texts)), func(path string) bool { return strings.HasSuffix(path, ".hcl") && !e.hasHeardOf(path) })
	}
	if !wardtest.Await(func() bool { return isCurrent() && slices.EqualFunc(e.problems(), want, strings.HasPrefix) }) {
		e.t.Fatalf("the editor shows\n%s\nwant\n%s\n%s", strings.Join(e.problems(), "\n"), strings.Join(want, "\n"), e.log.String())
	}
}

func (e *editor) places(locations []location) (found []string) {
	for _, at := range locations {
		path := e.pathOf(at.URI)
		found = append(found, fmt.Sprintf("%s:%d %s", path, at.Range.Start.Line+1, e.covered(path, at.Range)))
	}
	return found
}

const (
	schema = "global/schema.hcl"
	rules  = "global/rules.hcl"
	leeds  = "sites/leeds/site.hcl"
	tests  = "tests/cases.test.hcl"
)

// network is a small policy without diagnostics.
var network = files{
	schema: `role "nurse" { description = "Cares for *patients*." }
role "doctor" { inherits = ["nurse"] }

types {
  consent = object({ purpose = enum("care", "research"), until = optional(date) })
}

resource "case" {
  attributes = {
    # Who may see it.
    visibility = enum("public", "private")
    consents   = optional(list(type.consent), [])
  }
  operation "read" {}
  operation "write" {}
}

locals {
  open = resource.visibility == "public"
}
`,
	rules: `policy_set "cases" {
  permit "public" {
    description = "Anyone who nurses."
    roles       = ["nurse"]
    resource    = "case"
    operations  = ["read"]
    when        = local.open
  }

  permit "consented" {
    when     = anytrue([for c in resource.consents : c.purpose == "care"])
    resource = "case"
  }
}
`,
	leeds: `role "porter" {}
user "ada@leeds" { roles = ["doctor", "porter"] }
`,
	"sites/york/site.hcl": "",
	tests: `fixtures {
  record = { type = "case", id = "1", attributes = { visibility = "public" } }
}

test "reading" {
  site = "leeds"
  request {
    subject   = { id = "ada@leeds" }
    resource  = fixture.record
    operation = "read"
  }
  expect { allowed = true }

  case "public" { rule = "global/cases/public" }
  case "private" {
    resource = { attributes = { visibility = "private" } }
    allowed  = false
  }
}
`,
}
