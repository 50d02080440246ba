package console

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

const (
	charts = `resource "chart" {
  attributes = { sealed = optional(bool, false) }
  operation "read" {}
}`
	annsSite = `user "ann" {}
policy_set "s" {
  permit "ann" {
    subjects      = ["ann"]
    organisations = ["b"]
  }
}`
	// lentAndSealed lets ann lend her right, and closes charts by an attribute that the folder lacks.
	lentAndSealed = `user "ann" {}
context { attributes = { drill = optional(bool, false) } }
policy_set "s" {
  permit "ann" {
    subjects      = ["ann"]
    organisations = ["b"]
    delegable     = true
  }
  deny "drill" { when = context.drill }
}`
)

// twoSites has its rules at the site that is not shown first.
func twoSites(t *testing.T) Options {
	dir := t.TempDir()
	write(t, dir, "global/charts.hcl", charts)
	write(t, dir, "sites/a/site.hcl", "")
	write(t, dir, "sites/b/site.hcl", annsSite)
	return optionsFor(t, dir, "")
}

func TestEachExampleOfADiffIsDecidedAsShown(t *testing.T) {
	c, changes := serve(t, twoSites(t)), edits{"sites/b/site.hcl": lentAndSealed}
	got := call[diffed](c, "diff", object{"site": "b", "edits": changes})
	if len(got.Kinds) != 2 || got.Kinds[0].Kind != change.NewlyAllowed || len(got.Kinds[0].Findings[0].Grants) == 0 {
		t.Fatalf("want a widening by a grant, and then a narrowing: %+v", got)
	}
	for _, kind := range got.Kinds {
		for _, f := range kind.Findings {
			asked := object{"site": "b", "request": f.Request, "grants": f.Grants, "grantsAt": "b"}
			before := call[answer](c, "decide", asked).Decision
			asked["edits"] = changes
			if after := call[answer](c, "decide", asked).Decision; change.Between(before, after) != kind.Kind {
				t.Errorf("%s: %+v becomes %+v", f.Headline, before, after)
			}
		}
	}
	if got := call[diffed](c, "diff", object{"site": "a", "edits": changes}); len(got.Kinds) > 0 || !strings.Contains(got.Summary, "no change") {
		t.Errorf("another site changes too: %+v", got)
	}
	c.refuses("diff", object{"edits": edits{"sites/b/site.hcl": "role"}}, "1 error")
	c.refuses("diff", object{"site": "c", "edits": edits{"sites/c/site.hcl": ""}}, `the folder has no site "c"`)
}

func TestACancelledDiffClaimsNothing(t *testing.T) {
	c := testkit.Must(New(t.Context(), twoSites(t)))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if got, err := c.diff(ctx, choice{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestPageShowsADiffAndLoadsItsExamples(t *testing.T) {
	testkit.SkipUnderRace(t)
	b := browsertest.Open(t, serve(t, twoSites(t)).url)
	b.Choose("site", "b")
	b.Click("#tab-scratch")
	b.Sees("#diff-about", "which b would")
	b.Click("#diff")
	b.Sees("#diff-status", "At b: no change, for any request")
	b.Choose("file", "sites/b/site.hcl")
	b.Sees("#editor", "ann")
	b.Enter("editor", lentAndSealed)
	b.Sees("#diff-status", "The copy has changed")
	b.Click("#diff")
	b.Sees("#findings section:first-child", "Newly allowed", "from ann")
	b.IsTidy()

	b.Click("#findings section:first-child button")
	b.Sees("#answer", "Allowed", "g1", "scratch copy")
	b.Sees("#form", "1 grant of the example")
	b.Click("#tab-scratch")
	b.Sees("#trial", "Changed")
	b.Click("#findings section:last-child button")
	b.Sees("#answer", "Denied", "local/s/drill")

	b.Choose("site", "a")
	b.Click("#tab-scratch")
	b.Sees("#diff-about", "which a would")
	if left := b.Eval(`document.getElementById("findings").textContent`); left != "" {
		t.Errorf("the other site's findings are still shown: %s", left)
	}
}

// TestPageStopsADiff holds the compiler's lane, so that the diff waits there until it is cancelled.
func TestPageStopsADiff(t *testing.T) {
	testkit.SkipUnderRace(t)
	console := testkit.Must(New(t.Context(), twoSites(t)))
	b := browsertest.Open(t, serveConsole(t, console).url)
	b.Click("#tab-scratch")
	b.Enter("editor", `role "guest" {}`)
	b.Sees("#diagnostics", "guest")
	defer testkit.Must(console.compiling.enter(t.Context()))()
	running := func(n int) {
		wardtest.Eventually(t, "the diffs that run", func() bool { return len(console.reading.running) == n })
	}
	for _, supersede := range []func(){func() { b.Click("#diff") }, func() { b.Enter("editor", "") }} {
		b.Click("#diff")
		running(1)
		b.Sees("#diff", "Stop")
		supersede()
		running(0)
		b.Sees("#diff", "Compare")
	}
}
