package gui_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var (
	screenshot  = flag.String("screenshot", "", "save the manual's picture as this `FILE`")
	screenshots = flag.String("screenshots", "", "save each view, at each width, in this `DIR`")
)

// tab is a clinician at the page.
type tab struct {
	*browsertest.Tab
	t    *testing.T
	base string
}

// browse expects the statuses of a refusal and a mistake, which Chromium reports as errors.
func (s *served) browse() tab {
	testkit.SkipUnderRace(s.t)
	return tab{browsertest.Open(s.t, s.URL(), "status of 403", "status of 422"), s.t, strings.TrimSuffix(s.URL(), "/")}
}

// turning does something that leads to another page, and waits for that.
func (b tab) turning(do func()) {
	b.t.Helper()
	b.Eval(`window.left = true`)
	do()
	b.Until(`!window.left && document.readyState`, "complete")
}

func (b tab) follow(selector string) {
	b.t.Helper()
	b.turning(func() { b.Click(selector) })
}

func (b tab) open(path string) {
	b.t.Helper()
	b.Do(chromedp.Navigate(b.base + path))
}

func (b tab) signIn(name string) {
	b.t.Helper()
	b.Enter("user", name)
	b.Enter("password", hospital.Password)
	b.follow("#sign-in")
	b.Sees("#person", name)
}

func (b tab) switchTo(name string) {
	b.t.Helper()
	b.follow("#sign-out")
	b.signIn(name)
}

// Each of these works from the keyboard alone.

func (b tab) typeInto(selector, text string) {
	b.t.Helper()
	b.TabTo(selector)
	b.Press(text)
}

func (b tab) activate(selector string) {
	b.t.Helper()
	if b.Eval(browsertest.Script(`document.activeElement.matches(%s)`, selector)) != "true" {
		b.TabTo(selector)
	}
	b.turning(func() { b.Press(kb.Enter) })
}

func (b tab) chooseFile(content string) {
	path := filepath.Join(b.t.TempDir(), "cases.csv")
	check(b.t, os.WriteFile(path, []byte(content), 0o600))
	b.Do(chromedp.SetUploadFiles(chromedp.CSS("#file"), []string{path}))
}

func (b tab) save(path string, picture chromedp.Action[[]byte]) {
	check(b.t, os.WriteFile(path, testkit.Must(chromedp.Run(b.Ctx, picture)), 0o644))
}

var securityWords = regexp.MustCompile(`(?i)spiffe|\bPDP\b|token|certificate|\bdeny|permit|obligation|rule "|\blevel \d`)

// look wants the page to be readable, and free of security's words, on a phone, a tablet and a desktop.
func (b tab) look(view string) {
	b.t.Helper()
	for _, width := range []int64{390, 768, 1280} {
		b.Do(chromedp.EmulateViewport(width, 800))
		b.IsTidy()
		if *screenshots != "" {
			b.save(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", view, width)), chromedp.FullScreenshot(100))
		}
	}
	if faint := b.Eval(`probe.faintText()`); faint != "" {
		b.t.Errorf("%s has too little contrast in:\n%s", view, faint)
	}
	if word := securityWords.FindString(b.Eval(`document.body.innerText`)); word != "" {
		b.t.Errorf("%s shows %q", view, word)
	}
	b.Sees("footer", "no medical device")
}
