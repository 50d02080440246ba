package console

import (
	"archive/zip"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestPageFromTheKeyboardAlone(t *testing.T) {
	testkit.SkipUnderRace(t)
	dir, data := copyOf(t, healthAgents), copyOf(t, demoData(t))
	staysAsItIs(t, dir, data)
	b := browsertest.Open(t, serve(t, optionsFor(t, dir, data)).url)
	back := chromedp.ModifierShift
	turn := func(keys string) {
		b.TabTo("[role=tab]", back)
		b.Press(keys)
	}

	b.Sees("#type", "case")
	b.TabTo("#subject")
	b.Press("ada@birmingham")
	b.Sees("#organisation", "birmingham")
	b.TabTo("#resource")
	b.Press("c7" + kb.Enter)
	b.Sees("#answer", "Denied", "Invalid request", "resource.physician")
	b.TabTo("[id$=physician]")
	b.Press("ada@birmingham" + kb.Tab + "pr")
	b.Sees("#answer", "Allowed", "Level 1", "Mandatory deny", "Grant")
	b.Sees("#answer .source", `permit "physician" {`, "delegable  = true")
	b.Sees("#answer .cel", "subject.id == resource.physician")
	b.Sees("#announcer", "Allowed. Global permit. global/case_access/physician")

	turn(kb.ArrowRight)
	b.Sees("#answer", "1 of 4 sites would allow it", "private_leaves_network")
	b.TabTo(".site.allow button")
	b.Press(kb.Enter)
	b.Sees("#answer .source")
	b.TabTo("#answer .place")
	b.Press(kb.Enter)
	b.Until(`(e => e.id + e.value?.slice(e.selectionStart))(document.activeElement)`, `editor  permit "physician"`)

	b.TabTo("#add", back)
	b.Press(kb.Enter + "closed" + kb.Enter)
	b.Until(`document.activeElement.id + document.getElementById("file").value`, "editorsites/birmingham/closed.hcl")
	b.Press("policy_set \"s\" {" + kb.Enter + `  deny "closed" { resource = "cose" }` + kb.Enter + "}")
	b.Sees("#diagnostics", `did you mean "case"`, "closed.hcl:2:30")
	b.Sees("#trial", "has 1 error")
	b.TabTo("#diagnostics button")
	b.Press(kb.Enter)
	b.Press(kb.ArrowRight + kb.ArrowRight + kb.Delete + "a")
	b.Sees("#checked", "No errors")
	b.Sees("#trial", "Changed", "global/case_access/physician", "local/s/closed")
	b.TabTo("#replay")
	b.Press(kb.Enter)
	b.Sees("#report", "Newly denied", "by local/s/closed")
	b.TabTo("#report button")
	b.Press(kb.Enter)
	b.Sees("#record", "Allowed", "its own revision")
	b.Press(kb.Escape)
	b.Until(`document.activeElement.matches("#report button")`, "true")

	turn(kb.End)
	b.Sees("#found", "Page 1: 25 records")
	b.TabTo("#older")
	b.Press(kb.Enter)
	b.Sees("#found", "Page 2")
	b.TabTo("#q-subject", back)
	b.Press("pau@valencia" + kb.Tab + "case/c7" + kb.Tab + "al")
	b.TabTo("#find")
	b.Press(kb.Enter)
	b.Sees("#found", "Page 1: 1 record")
	b.TabTo("#rows button")
	b.Press(kb.Enter)
	b.Sees("#record", "Lent by a grant", "the giver holds the right")
	b.TabTo("#load")
	b.Press(kb.Enter)
	b.Sees("#answer", "Allowed", "Lent by a grant", "anonymise")
	b.TabTo("#drop-grants")
	b.Press(kb.Enter)
	b.Sees("#answer", "Denied", "No rule applies")
	b.TabTo("#under", back)
	b.Press(kb.ArrowDown)
	b.Sees("#answer", "local/s/closed", "scratch copy")

	turn(kb.ArrowLeft + kb.ArrowLeft)
	b.TabTo("#reset")
	b.Press(kb.Enter)
	b.Sees("#confirm", "1 file")
	b.Press(kb.Tab + kb.Enter)
	b.Sees("#replay-status", "The copy has changed")
	b.Until(`document.getElementById("edited").hidden + document.getElementById("file").value`, "true"+birmingham)
}

func TestPageShowsMarkupAsText(t *testing.T) {
	testkit.SkipUnderRace(t)
	const markup = `<img src=x onerror=alert(1)><script>alert(2)</script>`
	with := strings.NewReplacer("MARKUP", markup).Replace
	dir := t.TempDir()
	write(t, dir, "policy.hcl", with(`
role "MARKUP" {}
user "uMARKUP" { roles = ["MARKUP"] }
resource "tMARKUP" {
  attributes = { kind = optional(enum("eMARKUP"), "eMARKUP") }
  operation "oMARKUP" {}
}
policy_set "s<i>" {
  permit "r<img src=x onerror=alert(1)>" {
    description = "dMARKUP"
    roles       = ["MARKUP"]
    when        = context.justification != "cMARKUP"
  }
  obligation "o" { action = "aMARKUP" }
}`))
	data := logged(t, []string{dir}, with(`{"subject": {"id": "uMARKUP"}, "resource": {"type": "tMARKUP", "id": "iMARKUP\u202e"},
		"operation": "oMARKUP", "context": {"justification": "jMARKUP"}}`))
	b := browsertest.Open(t, serve(t, optionsFor(t, dir, data)).url)
	shows := func(selector, prefixes string, more ...string) {
		t.Helper()
		for _, prefix := range prefixes {
			more = append(more, string(prefix)+markup)
		}
		b.Sees(selector, more...)
		if n := b.Eval(`document.querySelectorAll("main :is(img, script, i)").length`); n != "0" {
			t.Errorf("%s made %s elements of it", selector, n)
		}
	}
	b.Click("#tab-log")
	shows("#rows", "utioj", `\u202e`, "s<i>/r<img")
	b.Click("#rows button")
	shows("#record", "utiojdca", "s<i>/r<img")
	b.Click("#load")
	shows("#answer", "udca", "Allowed")
	shows("#form", "teo")
	b.Click("#tab-sites")
	shows("#answer", "uida", "1 of 1 site")
	b.Click("#tab-scratch")
	shows("#painted", "ud")
	b.Enter("editor", strings.Replace(read(dir, "policy.hcl"), "  permit", "  deny", 1))
	b.Click("#replay")
	shows("#report", "ut", "s<i>/r<img")
	b.Click("#diff")
	shows("#findings", "to", "s<i>/r<img")
	b.Enter("editor", with(`role "a" { inherits = ["xMARKUP"] }`))
	shows("#diagnostics", "x")
}

func TestFormFollowsTheDeclarations(t *testing.T) {
	testkit.SkipUnderRace(t)
	dir := t.TempDir()
	write(t, dir, "policy.hcl", `
resource "r" {
  attributes = {
    constructor = optional(string)
    n           = optional(number)
    yes         = optional(bool)
    at          = optional(timestamp)
    sizes       = optional(list(number))
    tags        = optional(map(string))
  }
  operation "read" {}
}
policy_set "typed" {
  permit "all" {
    when = resource.n == 1.5 && !resource.yes && resource.at < now && contains(resource.sizes, 2) && resource.tags["a"] == "b"
    resource    = "r"
    valid_until = "2001-01-01T00:00:00Z"
  }
}
policy_set "text" {
  deny "empty" {
    resource = "r"
    when     = resource.constructor != null && resource.constructor == ""
  }
}`)
	b := browsertest.Open(t, serve(t, optionsFor(t, dir, "")).url)
	b.Sees("#operation", "read")
	b.Enter("subject", "s")
	b.Enter("resource", "r1")
	b.Sees("#answer", "No rule applies", "resource.n is absent")
	for name, text := range map[string]string{"n": "1.5", "at": "1999-01-01T00:00:00Z", "sizes": "1, 2", "tags": `{"a": "b"}`} {
		b.Enter("resource.attributes."+name, text)
	}
	b.Choose("resource.attributes.yes", "false")
	b.Enter("time", "2000-01-01T00:00:00Z")
	b.Sees("#answer", "Allowed", "global/typed/all")
	b.Click(`[id="resource.absent.constructor"]`)
	b.Sees("#answer", "Denied", "global/text/empty")
	b.Click(`[id="resource.absent.constructor"]`)
	b.Choose("policy-set", "text")
	b.Sees("#answer", "No rule applies", `policy_set "typed"`)
	for _, mistake := range []string{"1,5", "1e999", "9007199254740993", "null"} {
		b.Enter("resource.attributes.n", mistake)
		b.Sees("#answer", "Invalid request", "resource.n")
	}

	b.Click("#as-json summary")
	b.Enter("json", "[]")
	b.Click("#json-use")
	b.Sees("#json-problem", "is an object")
	b.Enter("json", `{"subject": {"id": "t", "organization": "o"}, "resource": {"type": "r", "id": "r2", "attributes": {"sises": [1]}}, "operation": "burn"}`)
	b.Click("#json-use")
	b.Sees("#form", "sises = [1] is not declared here", `"burn" (not declared)`)
	b.Choose("operation", "read")
	b.Sees("#answer", "t of o", `did you mean "sizes"`)

	b.Click("#tab-scratch")
	b.Sees("#replay-body", "--data DATA")
	b.Sees("#editor", "policy_set")
	b.Enter("editor", read(dir, "policy.hcl")+"\ncontext { attributes = { ward = string } }")
	b.Click("#try")
	b.Sees("#answer", "Invalid request", "context.ward")
	b.Enter("context.attributes.ward", "east")
	b.Sees("#answer", "No rule applies")
	b.IsTidy()
	b.Click("#tab-log")
	b.Sees("#view-log", "--data DATA", "--database URL")
}

func TestPageHidesItsTokenAndKeepsItsEdits(t *testing.T) {
	c := serve(t, optionsFor(t, healthAgents, ""))
	b := browsertest.Open(t, c.origin)
	b.Sees("#notices", "needs its token")
	b.Eval(browsertest.Script(`location.href = %s`, c.url))
	b.Click("#tab-scratch")
	b.Sees("#editor", "policy_set")
	b.Enter("editor", "# mine\n"+closed+"role {")
	b.Sees("#checked", "1 error")
	entries := testkit.Must(chromedp.Run(b.Ctx, chromedp.NavigationEntries()))
	for _, entry := range entries.Entries {
		if strings.Contains(entry.URL, c.token) {
			t.Errorf("Back leads to %s", entry.URL)
		}
	}
	if got := b.Eval(`document.cookie + localStorage.length + Object.keys(sessionStorage)`); got != "0token" {
		t.Errorf("the browser stores %s", got)
	}

	b.Do(chromedp.Reload())
	b.Sees("#editor", "# mine")
	b.Click("#revert")
	b.Click("#confirm-no")
	testkit.Must(chromedp.CallBrowser(b.Ctx, browser.SetPermission, browser.SetPermissionParams{
		Permission: &browser.PermissionDescriptor{Name: "clipboard-read"}, Setting: "granted", Origin: c.origin}))
	b.Click("#copy")
	b.Sees("#editor-note", "Copied")
	b.Until("navigator.clipboard.readText()", "# mine\n"+closed)

	downloads := t.TempDir()
	testkit.Must(chromedp.CallBrowser(b.Ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads}))
	b.Click("#download")
	wardtest.Eventually(t, "the download", func() bool {
		files, err := zip.OpenReader(filepath.Join(downloads, "policy-changes.zip"))
		if err != nil {
			return false
		}
		defer files.Close()
		return strings.HasPrefix(string(testkit.Must(fs.ReadFile(files, "sites/barcelona/site.hcl"))), "# mine")
	})
	b.Do(chromedp.Reload())
	if n := b.Warnings.Load(); n != 1 {
		t.Errorf("%d warnings on leaving; want one before the download and none after it", n)
	}
}

func TestPageCancelsSupersededWork(t *testing.T) {
	c, log := serveStalled(t)
	b := browsertest.Open(t, c.url)
	readers := func(n int32) {
		wardtest.Eventually(t, "the log's readers", func() bool { return log.readers.Load() == n })
	}
	b.Click("#tab-scratch")
	b.Sees("#editor", "policy_set")
	for _, supersede := range []func(){func() { b.Click("#replay") }, func() { b.Enter("editor", closed) }} {
		b.Click("#replay")
		readers(1)
		b.Sees("#replay", "Stop")
		supersede()
		readers(0)
	}
}
