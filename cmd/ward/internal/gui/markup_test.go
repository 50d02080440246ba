package gui_test

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

const markup = `"'></textarea></title><b id=planted><img src=x onerror=alert(1)>{{.}}&amp;`

// staysText wants the markup to be shown as it was typed, and to have made no element.
func (b tab) staysText(selector string) {
	b.t.Helper()
	b.Sees(selector, markup)
	if b.Eval(`document.querySelectorAll("b, main img, [onerror]").length`) != "0" {
		b.t.Errorf("markup took effect in:\n%s", b.Eval(`document.documentElement.outerHTML`))
	}
}

// This is also the walk through importing, lending, breaking glass and a record's history.
func TestMarkupInEveryFieldStaysText(t *testing.T) {
	testkit.SkipUnderRace(t)
	s, page := birmingham(t)
	s.person("cy")
	b := page.browse()
	b.Enter("user", markup)
	b.Enter("password", markup)
	b.follow("#sign-in")
	b.staysText("#user")
	b.signIn("ada")

	// The markup is a heading, each kind of value, and an answer for a classifier to learn.
	const id = `<b>"1'&id=#?`
	rows := [][]string{{"id", "name", "age", "choline", "diagnosis", markup}, {id, markup, "40", "9", markup, markup}}
	for i := range 40 {
		rows = append(rows, []string{"p" + strings.Repeat("i", i), "Made Up", "50", []string{"9", "1"}[i%2], []string{markup, "other"}[i%2], "x"})
	}
	var file strings.Builder
	check(t, csv.NewWriter(&file).WriteAll(rows))
	b.follow("#to-import")
	b.look("import")
	b.chooseFile(file.String())
	b.Click("#more")
	b.Enter("prefix", markup)
	b.Enter("encoding", markup)
	b.Click("#validated")
	b.follow("#import")
	b.Sees("#problem")
	b.staysText("#prefix")
	b.staysText("#encoding")
	b.chooseFile(file.String())
	b.Enter("prefix", "")
	b.Enter("encoding", "")
	b.follow("#import")
	b.Sees("#notices", "Imported 41 cases")
	b.staysText("#cases")
	b.Enter("words", markup)
	b.follow("#search")
	b.staysText("#words")
	b.follow("#cases a")
	b.staysText("h1")
	b.staysText("#record")
	b.Sees(".facts", id)

	b.follow("#to-build")
	b.Click("#more")
	for _, field := range []string{"name", "question", "features"} {
		b.Enter(field, markup[:60])
	}
	b.follow("#build")
	b.Sees("#build-state", markup[:60], "was not built")
	b.follow("#again")
	b.Sees("#features", markup[:60])
	b.Enter("name", "marked")
	b.Enter("question", "diagnosis")
	b.Enter("features", "choline")
	b.follow("#build")
	b.follow("#onward")
	b.follow("#run")
	b.staysText("#answers")
	b.look("markup")
	b.follow("#to-record")
	b.staysText(".rating")
	b.Enter("finding", "new "+markup)
	b.follow("#save")
	b.Sees("#record", "new "+markup)

	b.follow("#to-lend")
	for _, to := range []string{markup + "@valencia", "cy"} {
		b.Enter("to", to)
		b.Enter("reason", markup)
		b.follow("#lend")
		b.staysText("#loans")
	}
	b.look("lend")
	b.follow("#loans button")
	b.Sees("#notices", "The loan has ended")
	b.switchTo("cy")
	b.Click("#by-number")
	b.Enter("id", id)
	b.follow("#open")
	b.staysText("h1")

	b.switchTo("ben")
	b.Click("#by-number")
	b.Enter("id", id)
	b.follow("#open")
	b.follow("#to-emergency")
	b.Enter("reason", markup)
	b.look("emergency")
	b.follow("#break-glass")
	b.Sees("#glass", "recorded")
	b.staysText("#record")
	b.look("glass")
	b.turning(func() { b.Eval(`location.reload()`) })
	b.Sees("#break-glass")

	b.switchTo("ada")
	b.follow("#cases a")
	b.follow("#to-history")
	b.staysText("#history")
	b.Sees("#history", "ben@birmingham", "Opened it in an emergency", "Was not allowed to open it", "cy@birmingham", "on loan")
	b.look("history")
}
