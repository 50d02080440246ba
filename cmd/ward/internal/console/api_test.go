package console

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const closed = "policy_set \"scratch\" {\n  deny \"closed\" { resource = \"case\" }\n}\n"

type diagnosed struct {
	Errors      int
	Diagnostics []struct {
		File, Hint string
		Line       int
	}
}

func TestEachSiteAnswersAsTheEngineDoes(t *testing.T) {
	c := serve(t, optionsFor(t, healthAgents, ""))
	var request access.Request
	if err := json.Unmarshal([]byte(adaReads), &request); err != nil {
		t.Fatal(err)
	}
	answers := call[[]answer](c, "sites", object{"request": request})
	if len(answers) != 4 {
		t.Fatalf("got %d answers", len(answers))
	}
	for _, got := range answers {
		policy := testkit.Must(pdp.Load(healthAgents, got.Site))
		alone := call[answer](c, "decide", object{"request": request, "site": got.Site})
		if want := policy.Decide(request); !cmp.Equal(got.Decision, want) || !cmp.Equal(alone.Decision, want) || got.Revision != policy.Revision() {
			t.Errorf("%s: got %v and %v, want %v", got.Site, got.Decision, alone.Decision, want)
		}
	}
	c.refuses("decide", object{"request": request, "site": "valenca"}, `did you mean "valencia"`)
	c.refuses("decide", object{"request": []any{}}, "a JSON object")
	c.refuses("decide", object{"request": object{"time": "noon"}}, "time")
	c.refuses("decide", object{"request": object{"function_role": "x"}}, "one operation")
	// Decided without its organisation, this would be taken for the site's own user.
	mistyped := json.RawMessage(strings.Replace(adaReads, `"birmingham"`, "7", 1))
	if got := call[answer](c, "decide", object{"request": mistyped, "site": "birmingham"}).Decision; got.Reason != access.ReasonInvalidRequest {
		t.Errorf("got %v", got)
	}
}

func TestEveryRuleIsShownWhole(t *testing.T) {
	const tricky = "deny \"braces\" { # }\n  description = <<E\n}\nE\n  when = \"${subject.id}}\" == \"{\" /* } */\n}"
	dir := copyOf(t, healthAgents)
	write(t, dir, "sites/birmingham/tricky.hcl", "policy_set \"x\" {\n"+tricky+"\n}\n")
	policy := testkit.Must(pdp.Load(dir, "birmingham")).Compiled()
	for _, rule := range policy.Rules {
		got := sourceOf(policy, rule.ID)
		if got == nil || !strings.HasPrefix(got.Source, string(rule.Kind)) || !strings.HasSuffix(got.Source, "\n}") || got.CEL != rule.CEL() {
			t.Errorf("%s: got %+v", rule.ID, got)
		}
	}
	if got := sourceOf(policy, "local/x/braces").Source; got != tricky {
		t.Errorf("got %s", got)
	}
}

func TestScratchCopyChangesOnlyItsOwnAnswers(t *testing.T) {
	dir := copyOf(t, healthAgents)
	staysAsItIs(t, dir)
	c := serve(t, optionsFor(t, dir, ""))
	ask := func(changes edits) object {
		return object{"site": "birmingham", "request": json.RawMessage(adaReads), "edits": changes}
	}
	added := edits{"sites/birmingham/new.hcl": closed}
	for _, step := range []struct {
		edits
		want string
	}{{added, "local/scratch/closed"}, {nil, "global/case_access/physician"}, {edits{"global/new.hcl": closed}, "global/scratch/closed"}, {added, "local/scratch/closed"}} {
		if got := call[answer](c, "decide", ask(step.edits)).Decision.Rule; got != step.want {
			t.Errorf("got %s, want %s", got, step.want)
		}
	}
	broken := edits{"sites/birmingham/new.hcl": strings.Replace(closed, `"case"`, `"cose"`, 1)}
	if got := call[diagnosed](c, "check", object{"edits": broken}); got.Errors != 1 || got.Diagnostics[0].Line != 2 || !strings.Contains(got.Diagnostics[0].Hint, `"case"`) {
		t.Errorf("got %+v", got)
	}
	c.refuses("decide", ask(broken), "has 1 error")
	c.refuses("sites", ask(broken), "has 1 error")
	for name, words := range map[string]string{
		"../x.hcl": "inside the policy folder", "/x.hcl": "inside", `..\x.hcl`: "inside", "c:x.hcl": "inside", "global/\n.hcl": "inside", "": "inside",
		"global/.x.hcl": "dot", "global/x.txt": "ends in .hcl", "global/x.test.hcl": "ward test", "global/rules.hcl/x.hcl": "both a file and a folder",
	} {
		for _, route := range []string{"check", "download", "schema"} {
			c.refuses(route, object{"edits": edits{name: closed}}, words)
		}
	}
	c.refuses("file", object{"path": "../policy/global/rules.hcl"}, "has no file")
	if got := call[opened](c, "open", nil).Edits; !cmp.Equal(got, broken) {
		t.Errorf("a new page gets the edits %v", got)
	}
}

func TestOpeningReadsTheFolderAgain(t *testing.T) {
	dir := copyOf(t, healthAgents)
	write(t, dir, "tests/broken.test.hcl", "test {")
	write(t, dir, "sites/empty/.keep", "")
	c := serve(t, optionsFor(t, dir, ""))
	call[diagnosed](c, "check", object{"edits": edits{birmingham: ""}})
	original := read(dir, birmingham)
	for _, step := range []struct{ file, content, notice string }{
		{birmingham, original + closed, "has changed on disk"},
		{"stray.hcl", "", "outside both layers"},
		{birmingham, "role {", "the last policy that could"},
	} {
		write(t, dir, step.file, step.content)
		if got := call[opened](c, "open", nil); len(got.Notices) != 1 || !strings.Contains(got.Notices[0], step.notice) || !slices.Contains(got.Sites, "empty") {
			t.Errorf("got %+v, want %q", got, step.notice)
		}
		if got := call[answer](c, "decide", object{"site": "birmingham", "request": json.RawMessage(adaReads)}).Decision; got.Rule != "local/scratch/closed" {
			t.Errorf("got %v", got)
		}
	}
}

func TestDownloadKeepsEncodingAndLineEnds(t *testing.T) {
	dir, original := copyOf(t, healthAgents), read(healthAgents, birmingham)
	saved := func(s string) string {
		return string(text.UTF16LittleEndian.Encode(strings.ReplaceAll(s, "\n", "\r\n")))
	}
	write(t, dir, birmingham, saved(original))
	c := serve(t, optionsFor(t, dir, ""))
	if got := call[fileText](c, "file", object{"path": birmingham}).Text; got != original {
		t.Errorf("the editor gets %q", got)
	}
	packed := call[archive](c, "download", object{"edits": edits{birmingham: original + closed, "global/new.hcl": closed}}).Zip
	files := testkit.Must(zip.NewReader(bytes.NewReader(packed), int64(len(packed))))
	for name, want := range map[string]string{birmingham: saved(original + closed), "global/new.hcl": closed} {
		if got := string(testkit.Must(fs.ReadFile(files, name))); got != want || len(files.File) != 2 {
			t.Errorf("%s, of %d files: got %q", name, len(files.File), got)
		}
	}
}
