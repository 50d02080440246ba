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

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestPageFromTheKeyboardAlone(t *testing.T) {
	testkit.SkipUnderRace(t)
	dir, data := copyOf(t, healthAgents), copyOf(t, demoData(t))
	staysAsItIs(t, dir, data)
	b := browse(t, serve(t, optionsFor(t, dir, data)).url)
	back := chromedp.ModifierShift
	turn := func(keys string) {
		b.tabTo("[role=tab]", back)
		b.press(keys)
	}

	b.sees("#type", "case")
	b.tabTo("#subject")
	b.press("ada@birmingham")
	b.sees("#organisation", "birmingham")
	b.tabTo("#resource")
	b.press("c7" + kb.Enter)
	b.sees("#answer", "Denied", "Invalid request", "resource.physician")
	b.tabTo("[id$=physician]")
	b.press("ada@birmingham" + kb.Tab + "pr")
	b.sees("#answer", "Allowed", "Level 1", "Mandatory deny", "Grant")
	b.sees("#answer .source", `permit "physician" {`, "delegable  = true")
	b.sees("#answer .cel", "subject.id == resource.physician")
	b.sees("#announcer", "Allowed. Global permit. global/case_access/physician")

	turn(kb.ArrowRight)
	b.sees("#answer", "1 of 4 sites would allow it", "private_leaves_network")
	b.tabTo(".site.allow button")
	b.press(kb.Enter)
	b.sees("#answer .source")
	b.tabTo("#answer .place")
	b.press(kb.Enter)
	b.until(`(e => e.id + e.value?.slice(e.selectionStart))(document.activeElement)`, `editor  permit "physician"`)

	b.tabTo("#add", back)
	b.press(kb.Enter + "closed" + kb.Enter)
	b.until(`document.activeElement.id + document.getElementById("file").value`, "editorsites/birmingham/closed.hcl")
	b.press("policy_set \"s\" {" + kb.Enter + `  deny "closed" { resource = "cose" }` + kb.Enter + "}")
	b.sees("#diagnostics", `did you mean "case"`, "closed.hcl:2:30")
	b.sees("#trial", "has 1 error")
	b.tabTo("#diagnostics button")
	b.press(kb.Enter)
	b.press(kb.ArrowRight + kb.ArrowRight + kb.Delete + "a")
	b.sees("#checked", "No errors")
	b.sees("#trial", "Changed", "global/case_access/physician", "local/s/closed")
	b.tabTo("#replay")
	b.press(kb.Enter)
	b.sees("#report", "Newly denied", "by local/s/closed")
	b.tabTo("#report button")
	b.press(kb.Enter)
	b.sees("#record", "Allowed", "its own revision")
	b.press(kb.Escape)
	b.until(`document.activeElement.matches("#report button")`, "true")

	turn(kb.End)
	b.sees("#found", "Page 1: 25 records")
	b.tabTo("#older")
	b.press(kb.Enter)
	b.sees("#found", "Page 2")
	b.tabTo("#q-subject", back)
	b.press("pau@valencia" + kb.Tab + "case/c7" + kb.Tab + "al")
	b.tabTo("#find")
	b.press(kb.Enter)
	b.sees("#found", "Page 1: 1 record")
	b.tabTo("#rows button")
	b.press(kb.Enter)
	b.sees("#record", "Lent by a grant", "the giver holds the right")
	b.tabTo("#load")
	b.press(kb.Enter)
	b.sees("#answer", "Allowed", "Lent by a grant", "anonymise")
	b.tabTo("#drop-grants")
	b.press(kb.Enter)
	b.sees("#answer", "Denied", "No rule applies")
	b.tabTo("#under", back)
	b.press(kb.ArrowDown)
	b.sees("#answer", "local/s/closed", "scratch copy")

	turn(kb.ArrowLeft + kb.ArrowLeft)
	b.tabTo("#reset")
	b.press(kb.Enter)
	b.sees("#confirm", "1 file")
	b.press(kb.Tab + kb.Enter)
	b.sees("#replay-status", "The copy has changed")
	b.until(`document.getElementById("edited").hidden + document.getElementById("file").value`, "true"+birmingham)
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
	b := browse(t, serve(t, optionsFor(t, dir, data)).url)
	shows := func(selector, prefixes string, more ...string) {
		t.Helper()
		for _, prefix := range prefixes {
			more = append(more, string(prefix)+markup)
		}
		b.sees(selector, more...)
		if n := b.eval(`document.querySelectorAll("main :is(img, script, i)").length`); n != "0" {
			t.Errorf("%s made %s elements of it", selector, n)
		}
	}
	b.click("#tab-log")
	shows("#rows", "utioj", `\u202e`, "s<i>/r<img")
	b.click("#rows button")
	shows("#record", "utiojdca", "s<i>/r<img")
	b.click("#load")
	shows("#answer", "udca", "Allowed")
	shows("#form", "teo")
	b.click("#tab-sites")
	shows("#answer", "uida", "1 of 1 site")
	b.click("#tab-scratch")
	shows("#painted", "ud")
	b.enter("editor", strings.Replace(read(dir, "policy.hcl"), "  permit", "  deny", 1))
	b.click("#replay")
	shows("#report", "ut", "s<i>/r<img")
	b.click("#diff")
	shows("#findings", "to", "s<i>/r<img")
	b.enter("editor", with(`role "a" { inherits = ["xMARKUP"] }`))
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
	b := browse(t, serve(t, optionsFor(t, dir, "")).url)
	b.sees("#operation", "read")
	b.enter("subject", "s")
	b.enter("resource", "r1")
	b.sees("#answer", "No rule applies", "resource.n is absent")
	for name, text := range map[string]string{"n": "1.5", "at": "1999-01-01T00:00:00Z", "sizes": "1, 2", "tags": `{"a": "b"}`} {
		b.enter("resource.attributes."+name, text)
	}
	b.choose("resource.attributes.yes", "false")
	b.enter("time", "2000-01-01T00:00:00Z")
	b.sees("#answer", "Allowed", "global/typed/all")
	b.click(`[id="resource.absent.constructor"]`)
	b.sees("#answer", "Denied", "global/text/empty")
	b.click(`[id="resource.absent.constructor"]`)
	b.choose("policy-set", "text")
	b.sees("#answer", "No rule applies", `policy_set "typed"`)
	for _, mistake := range []string{"1,5", "1e999", "9007199254740993", "null"} {
		b.enter("resource.attributes.n", mistake)
		b.sees("#answer", "Invalid request", "resource.n")
	}

	b.click("#as-json summary")
	b.enter("json", "[]")
	b.click("#json-use")
	b.sees("#json-problem", "is an object")
	b.enter("json", `{"subject": {"id": "t", "organization": "o"}, "resource": {"type": "r", "id": "r2", "attributes": {"sises": [1]}}, "operation": "burn"}`)
	b.click("#json-use")
	b.sees("#form", "sises = [1] is not declared here", `"burn" (not declared)`)
	b.choose("operation", "read")
	b.sees("#answer", "t of o", `did you mean "sizes"`)

	b.click("#tab-scratch")
	b.sees("#replay-body", "--data DATA")
	b.sees("#editor", "policy_set")
	b.enter("editor", read(dir, "policy.hcl")+"\ncontext { attributes = { ward = string } }")
	b.click("#try")
	b.sees("#answer", "Invalid request", "context.ward")
	b.enter("context.attributes.ward", "east")
	b.sees("#answer", "No rule applies")
	b.isTidy()
	b.click("#tab-log")
	b.sees("#view-log", "--data DATA", "--database URL")
}

func TestPageHidesItsTokenAndKeepsItsEdits(t *testing.T) {
	c := serve(t, optionsFor(t, healthAgents, ""))
	b := browse(t, c.origin)
	b.sees("#notices", "needs its token")
	b.eval(script(`location.href = %s`, c.url))
	b.click("#tab-scratch")
	b.sees("#editor", "policy_set")
	b.enter("editor", "# mine\n"+closed+"role {")
	b.sees("#checked", "1 error")
	entries := testkit.Must(chromedp.Run(b.ctx, chromedp.NavigationEntries()))
	for _, entry := range entries.Entries {
		if strings.Contains(entry.URL, c.token) {
			t.Errorf("Back leads to %s", entry.URL)
		}
	}
	if got := b.eval(`document.cookie + localStorage.length + Object.keys(sessionStorage)`); got != "0token" {
		t.Errorf("the browser stores %s", got)
	}

	b.do(chromedp.Reload())
	b.sees("#editor", "# mine")
	b.click("#revert")
	b.click("#confirm-no")
	testkit.Must(chromedp.CallBrowser(b.ctx, browser.SetPermission, browser.SetPermissionParams{
		Permission: &browser.PermissionDescriptor{Name: "clipboard-read"}, Setting: "granted", Origin: c.origin}))
	b.click("#copy")
	b.sees("#editor-note", "Copied")
	b.until("navigator.clipboard.readText()", "# mine\n"+closed)

	downloads := t.TempDir()
	testkit.Must(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads}))
	b.click("#download")
	wardtest.Eventually(t, "the download", func() bool {
		files, err := zip.OpenReader(filepath.Join(downloads, "policy-changes.zip"))
		if err != nil {
			return false
		}
		defer files.Close()
		return strings.HasPrefix(string(testkit.Must(fs.ReadFile(files, "sites/barcelona/site.hcl"))), "# mine")
	})
	b.do(chromedp.Reload())
	if n := b.warnings.Load(); n != 1 {
		t.Errorf("%d warnings on leaving; want one before the download and none after it", n)
	}
}

func TestPageCancelsSupersededWork(t *testing.T) {
	c, log := serveStalled(t)
	b := browse(t, c.url)
	readers := func(n int32) {
		wardtest.Eventually(t, "the log's readers", func() bool { return log.readers.Load() == n })
	}
	b.click("#tab-scratch")
	b.sees("#editor", "policy_set")
	for _, supersede := range []func(){func() { b.click("#replay") }, func() { b.enter("editor", closed) }} {
		b.click("#replay")
		readers(1)
		b.sees("#replay", "Stop")
		supersede()
		readers(0)
	}
}
