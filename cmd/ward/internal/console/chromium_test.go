package console

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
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

// tab is a page in headless Chromium. Its test fails on any console error, which includes a
// breach of the content policy, and on any dialog but a warning about leaving.
type tab struct {
	t        *testing.T
	ctx      context.Context
	warnings atomic.Int32
}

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

func browse(t *testing.T, url string) *tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(findChromium(t)), chromedp.WindowSize(1280, 900), chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, timeUp := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &tab{t: t, ctx: ctx}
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
			// A test's context ends, and its console with it, before the browser is closed.
			if err == nil && m.Type != chromedp.ConsoleDebug && t.Context().Err() == nil {
				fmt.Fprintln(&complaints, m.Type, m.Text, m.URL, m.Line)
			}
		}
	}()
	go func() {
		for dialog, err := range dialogs {
			if err != nil {
				return
			} else if b.warnings.Add(1); dialog.Type != "beforeunload" {
				fmt.Fprintln(&complaints, "a dialog:", dialog.Message)
			}
			_, _ = chromedp.Call(ctx, cdppage.HandleJavaScriptDialog, cdppage.HandleJavaScriptDialogParams{Accept: true}) // The test would hang.
		}
	}()
	b.do() // The browser starts.
	testkit.Must(chromedp.Call(ctx, cdppage.AddScriptToEvaluateOnNewDocument, cdppage.AddScriptToEvaluateOnNewDocumentParams{Source: read("testdata", "probe.js")}))
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// script makes each argument a JavaScript literal.
func script(format string, args ...any) string {
	for i, arg := range args {
		args[i] = string(testkit.Must(json.Marshal(arg)))
	}
	return fmt.Sprintf(format, args...)
}

func (b *tab) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (b *tab) until(expression string, wanted ...string) {
	b.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		got, all := b.eval(expression), true
		for _, words := range wanted {
			all = all && strings.Contains(got, words)
		}
		if all {
			return
		} else if time.Now().After(deadline) {
			b.t.Fatalf("%s is\n%s\nwant %q", expression, got, wanted)
		}
	}
}

// sees waits until an element is shown, is up to date, and has all the words.
func (b *tab) sees(selector string, words ...string) {
	b.t.Helper()
	b.until(script(`probe.shown(%s)`, selector), append(words, "shown: ")...)
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.sees(selector)
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// enter replaces the text of the field with that id.
func (b *tab) enter(id, text string) {
	b.t.Helper()
	b.sees(script(`[id=%s]`, id))
	b.eval(script(`probe.selectAll(%s)`, id))
	if text == "" {
		b.press(kb.Backspace)
	} else {
		testkit.Must(chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: text}))
	}
}

func (b *tab) choose(id, value string) {
	b.t.Helper()
	b.sees(script(`[id=%s]`, id))
	b.eval(script(`probe.choose(%s, %s)`, id, value))
}

func (b *tab) press(keys string, modifiers ...chromedp.Modifier) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys, chromedp.KeyModifiers(modifiers...)))
}

// tabTo presses Tab until an element has the focus, which must show at each stop.
func (b *tab) tabTo(selector string, modifiers ...chromedp.Modifier) {
	b.t.Helper()
	for range 80 {
		b.press(kb.Tab, modifiers...)
		if unseen := b.eval(`probe.unseenFocus()`); unseen != "" {
			b.t.Errorf("the focus does not show on %s", unseen)
		}
		if b.eval(script(`document.activeElement.matches(%s)`, selector)) == "true" {
			return
		}
	}
	b.t.Fatalf("Tab does not reach %s", selector)
}

// isTidy wants a name for each control, no id twice, and nothing wider than the window.
func (b *tab) isTidy() {
	b.t.Helper()
	faults := b.eval(`probe.untidiness()`)
	if faults != "" {
		b.t.Error(faults)
	}
}
