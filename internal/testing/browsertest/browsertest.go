// Package browsertest drives headless Chromium for the tests of Ward's pages.
package browsertest

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Tab is a page in headless Chromium. Its test fails on any console error, which includes a
// breach of the content policy, and on any dialog but a warning about leaving.
type Tab struct {
	// Ctx is for calls to chromedp.
	Ctx context.Context
	// Warnings counts the dialogs.
	Warnings atomic.Int32

	t *testing.T
}

//go:embed probe.js
var probe string

func findChromium(t *testing.T) string {
	testkit.Slow(t)
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("chromium is not on the PATH")
	}
	t.Skip("this test needs chromium on the PATH")
	return ""
}

// Open starts a browser of its own at a page. A console error that has any of the expected words fails no test.
func Open(t *testing.T, url string, expected ...string) *Tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(findChromium(t)), chromedp.WindowSize(1280, 900), chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, timeUp := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &Tab{t: t, Ctx: ctx}
	var complaints testkit.Buffer
	t.Cleanup(func() {
		if complaints.String() != "" {
			t.Errorf("the browser complained:\n%s", complaints.String())
		}
		closeTab()
		quit()
		timeUp()
	})
	messages, dialogs := chromedp.Console(ctx), chromedp.Events(ctx, cdppage.JavascriptDialogOpening)
	go func() {
		for m, err := range messages {
			// A test's context ends, and its server with it, before the browser is closed.
			if err != nil || m.Type == chromedp.ConsoleDebug || t.Context().Err() != nil {
				continue
			}
			if !slices.ContainsFunc(expected, func(words string) bool { return strings.Contains(m.Text, words) }) {
				fmt.Fprintln(&complaints, m.Type, m.Text, m.URL, m.Line)
			}
		}
	}()
	go func() {
		for dialog, err := range dialogs {
			if err != nil {
				return
			}
			b.Warnings.Add(1)
			if dialog.Type != "beforeunload" {
				fmt.Fprintln(&complaints, "a dialog:", dialog.Message)
			}
			_, _ = chromedp.Call(ctx, cdppage.HandleJavaScriptDialog, cdppage.HandleJavaScriptDialogParams{Accept: true}) // The test would hang.
		}
	}()
	b.Do() // The browser starts.
	testkit.Must(chromedp.Call(ctx, cdppage.AddScriptToEvaluateOnNewDocument, cdppage.AddScriptToEvaluateOnNewDocumentParams{Source: probe}))
	b.Do(chromedp.Navigate(url))
	return b
}

// Do runs steps that must succeed.
func (b *Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.Ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// Script makes each argument a JavaScript literal.
func Script(format string, args ...any) string {
	for i, arg := range args {
		args[i] = string(testkit.Must(json.Marshal(arg)))
	}
	return fmt.Sprintf(format, args...)
}

func (b *Tab) try(expression string) (string, error) {
	return chromedp.Run(b.Ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
}

// Eval returns the value of a JavaScript expression, as text.
func (b *Tab) Eval(expression string) string {
	b.t.Helper()
	value, err := b.try(expression)
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// Until waits until the value of an expression has all the words. The page may change meanwhile.
func (b *Tab) Until(expression string, wanted ...string) {
	b.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		got, err := b.try(expression)
		all := err == nil
		for _, words := range wanted {
			all = all && strings.Contains(got, words)
		}
		if all {
			return
		} else if time.Now().After(deadline) {
			page, _ := b.try("document.body.innerText") // It only helps to explain.
			b.t.Fatalf("%s is\n%s\nwant %q; error: %v; the page has:\n%.3000s", expression, got, wanted, err, page)
		}
	}
}

// Sees waits until an element is shown, is up to date, and has all the words.
func (b *Tab) Sees(selector string, words ...string) {
	b.t.Helper()
	b.Until(Script(`probe.shown(%s)`, selector), append(words, "shown: ")...)
}

// Click waits for an element, and clicks it.
func (b *Tab) Click(selector string) {
	b.t.Helper()
	b.Sees(selector)
	b.Do(chromedp.Click(chromedp.CSS(selector)))
}

// Enter replaces the text of the field with that id.
func (b *Tab) Enter(id, text string) {
	b.t.Helper()
	b.Sees(Script(`[id=%s]`, id))
	b.Eval(Script(`probe.selectAll(%s)`, id))
	if text == "" {
		b.Press(kb.Backspace)
	} else {
		testkit.Must(chromedp.Call(b.Ctx, input.InsertText, input.InsertTextParams{Text: text}))
	}
}

// Choose sets the list with that id.
func (b *Tab) Choose(id, value string) {
	b.t.Helper()
	b.Sees(Script(`[id=%s]`, id))
	b.Eval(Script(`probe.choose(%s, %s)`, id, value))
}

// Press types at the element that has the focus.
func (b *Tab) Press(keys string, modifiers ...chromedp.Modifier) {
	b.t.Helper()
	b.Do(chromedp.KeyEvent(keys, chromedp.KeyModifiers(modifiers...)))
}

// TabTo presses Tab until an element has the focus, which must show at each stop.
func (b *Tab) TabTo(selector string, modifiers ...chromedp.Modifier) {
	b.t.Helper()
	for range 80 {
		b.Press(kb.Tab, modifiers...)
		if unseen := b.Eval(`probe.unseenFocus()`); unseen != "" {
			b.t.Errorf("the focus does not show on %s", unseen)
		}
		if b.Eval(Script(`document.activeElement.matches(%s)`, selector)) == "true" {
			return
		}
	}
	b.t.Fatalf("Tab does not reach %s", selector)
}

// IsTidy wants a name for each control, no id twice, and nothing wider than the window.
func (b *Tab) IsTidy() {
	b.t.Helper()
	faults := b.Eval(`probe.untidiness()`)
	if faults != "" {
		b.t.Error(faults)
	}
}
