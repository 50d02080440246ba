package livepolicy

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func run(t *testing.T, dir tree) (*Watcher, *recorder) {
	watcher, policy, err := Open(t.Context(), string(dir), "home", nil)
	if err != nil || rulesOf(policy) != "law old" {
		t.Fatal(policy, err)
	}
	var target recorder
	var running sync.WaitGroup
	running.Go(func() { watcher.Run(t.Context(), &target) })
	t.Cleanup(running.Wait)
	return watcher, &target
}

func TestEveryWayOfEditingTakesEffect(t *testing.T) {
	// Each sets up a folder whose site has the rule "old", and returns what makes it "new".
	for name, setUp := range map[string]func(*testing.T, tree) (edit func()){
		"in place": func(_ *testing.T, d tree) func() {
			return func() { d.write(siteFile, deny("new")+"\n") }
		},
		"same size and time": func(_ *testing.T, d tree) func() {
			before := testkit.Must(os.Stat(d.path(siteFile))).ModTime()
			return func() { d.write(siteFile, deny("new")); check(os.Chtimes(d.path(siteFile), before, before)) }
		},
		"rename on save": func(_ *testing.T, d tree) func() {
			return func() {
				d.write(siteFile+".tmp", deny("new"))
				d.rename(siteFile, siteFile+"~")
				d.rename(siteFile+".tmp", siteFile)
			}
		},
		"new sub-folder": func(_ *testing.T, d tree) func() {
			return func() { d.write("sites/home/a/b/RULES.HCL", deny("new")); d.remove(siteFile) }
		},
		"git checkout": func(t *testing.T, d tree) func() {
			d.git(t, "init", "-b", "old")
			d.git(t, "add", ".")
			d.git(t, "commit", "-m", "old")
			d.git(t, "checkout", "-b", "new")
			d.write(siteFile, deny("new"))
			d.git(t, "commit", "-am", "new")
			d.git(t, "checkout", "old")
			return func() { d.git(t, "checkout", "new") }
		},
		"folder replaced": func(_ *testing.T, d tree) func() {
			d.sub("../next").fill("new")
			return func() { d.rename(".", "../last"); d.rename("../next", ".") }
		},
		"folder removed and written again": func(_ *testing.T, d tree) func() {
			return func() { d.remove("."); d.fill("new") }
		},
		"folder's link swapped": func(_ *testing.T, d tree) func() {
			d.sub("../v2").fill("new")
			d.rename(".", "../v1")
			d.sub("..").link("policy", "v1")
			return func() { d.sub("..").link("policy", "v2") }
		},
		"behind a link": func(_ *testing.T, d tree) func() {
			d.write("../elsewhere", deny("old"))
			d.link(siteFile, "../../../elsewhere")
			return func() { d.write("../elsewhere", deny("new")) }
		},
		"ConfigMap": func(_ *testing.T, d tree) func() {
			d.remove(".")
			d.sub("..2026_1").fill("old")
			d.link("..data", "..2026_1")
			d.link("global", "..data/global")
			d.link("sites", "..data/sites")
			return func() { d.sub("..2026_2").fill("new"); d.link("..data", "..2026_2"); d.remove("..2026_1") }
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := newPolicy(t)
			edit := setUp(t, dir)
			s := watchInSteps(t, dir)
			edit()
			s.after(stillFor)
			s.after(2*shortestPause, "law new")
			s.after(2 * patience)
		})
	}
}

func TestRunFollowsEditsAndReloads(t *testing.T) {
	t.Parallel()
	dir := newPolicy(t)
	watcher, target := run(t, dir)
	dir.write(siteFile, deny("new"))
	target.await(t, "law new")
	watcher.Reload()
	watcher.Reload()
	target.await(t, "law new")
}

func TestABrokenPolicyIsRefusedOnce(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	for _, test := range []struct {
		breakIt, mend func()
		words         string
	}{
		{func() { dir.write(siteFile, "policy_set {") }, func() { dir.fill("old") }, "rules.hcl:1"},
		{func() { dir.write("stray.hcl", deny("x")) }, func() { dir.remove("stray.hcl") }, "outside both layers"},
		{func() { dir.link("global/more", "nowhere") }, func() { dir.remove("global/more") }, "cannot read"},
		{func() { dir.link("global/loop", "..") }, func() { dir.remove("global/loop") }, "cycle"},
		{func() { dir.rename("sites/home", "sites/away") }, func() { dir.rename("sites/away", "sites/home") }, `no site "home"`},
		{func() { dir.rename(".", "../gone") }, func() { dir.rename("../gone", ".") }, "cannot read"},
	} {
		test.breakIt()
		s.after(time.Second, "refused: "+test.words)
		s.after(2 * patience)
		s.force()
		s.after(time.Second, "refused: "+test.words)
		test.mend()
		s.after(time.Second, "law old") // It clears the refusal.
	}
}

func TestWhatIsNotThePolicyIsIgnored(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	litter := []string{
		"sites/away/rules.hcl", "sites/home/a.test.hcl", "sites/home/.rules.hcl.swp", "sites/home/.rules.hcl.backup", "sites/home/rules.hcl~",
		"sites/home/#rules.hcl#", "sites/home/4913", "global/notes/README.md", ".git/FETCH_HEAD",
	}
	dir.link("sites/home/.#rules.hcl", "ada@host.1234")
	churn := func(want ...string) {
		for i := range 8 {
			for _, name := range litter {
				if dir.write(name, "{"); i%2 == 0 {
					dir.remove(name)
				}
			}
			s.pass(shortestPause)
		}
		s.after(0, want...)
	}
	churn()
	dir.write(siteFile, deny("new"))
	churn("law new")
	dir.write(siteFile, deny("new")) // The same text is no news.
	churn()
}

func TestNamesThatVanishDuringASurveyAreNoChange(t *testing.T) {
	dir := newPolicy(t)
	folder := newFolder(string(dir), "home")
	first := folder.survey()
	ctx, stop := context.WithCancel(t.Context())
	var churning sync.WaitGroup
	churning.Go(func() {
		for ctx.Err() == nil {
			for _, name := range []string{"sites/away", "global/tmp"} {
				dir.write(name+"/a.test.hcl", "")
				dir.remove(name)
			}
		}
	})
	defer churning.Wait()
	defer stop()
	for range 1000 {
		if next := folder.survey(); !next.same(first) {
			t.Fatalf("the fault is %q and the files are %q", next.fault, next.paths())
		}
	}
}

func TestATargetThatIsDownIsToldLater(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	for _, test := range [][2]string{{deny("new"), "law new"}, {"{", "refused: rules.hcl:1"}} {
		s.down = errors.New("the disk is full")
		dir.write(siteFile, deny("never"))
		s.after(2 * time.Second)
		dir.write(siteFile, test[0])
		s.after(2 * time.Second)
		s.down = nil
		s.after(time.Second, test[1])
	}
	if n := strings.Count(s.log.String(), "the disk is full"); n != 4 {
		t.Errorf("want a line for each of 4 changes, got:\n%s", &s.log)
	}
}

func TestOpen(t *testing.T) {
	t.Parallel()
	dir := newPolicy(t)
	open := func(ctx context.Context, dir tree, site string) error {
		_, _, err := Open(ctx, string(dir), site, nil)
		return err
	}
	testkit.WantError(t, open(t.Context(), dir, "hom"), `did you mean "home"`)
	testkit.WantError(t, open(t.Context(), dir.sub("none"), ""), "cannot read "+dir.path("none"))
	testkit.WantError(t, open(t.Context(), dir.sub(siteFile), ""), "is a file")
	testkit.WantError(t, open(t.Context(), "", ""), "cannot read")

	ended, end := context.WithCancel(t.Context())
	end()
	testkit.WantError(t, open(ended, dir, ""), "canceled")

	var log testkit.Buffer
	dir.write("global/more.hcl.txt", deny("unread"))
	if _, _, err := Open(t.Context(), string(dir), "", slog.New(slog.NewTextHandler(&log, nil))); err != nil || !strings.Contains(log.String(), "more.hcl.txt") {
		t.Errorf("got %v and the log %q", err, &log)
	}

	dir.write(siteFile, "{")
	if err := open(t.Context(), dir, ""); !errors.As(err, new(dsl.Diagnostics)) {
		t.Errorf("got %v, want diagnostics", err)
	}
}

func TestTheFirstLoadWaitsOnlyForAFreshFolder(t *testing.T) {
	folder := newFolder(string(newPolicy(t)), "")
	for age, want := range map[time.Duration]bool{-time.Hour: false, stillFor / 2: false, stillFor: true, time.Hour: true} {
		now := folder.survey().changed.Add(age)
		tracker := newTracker(folder, slog.New(slog.DiscardHandler), func() time.Time { return now })
		tracker.poll()
		<-tracker.load.done
		if got := tracker.poll() != nil; got != want {
			t.Errorf("a folder that is %v old: loaded at once is %t", age, got)
		}
		if now = now.Add(stillFor); tracker.poll() == nil {
			t.Errorf("a folder that is %v old is not loaded once it is still", age)
		}
	}
}

func TestTheWorkingDirectoryMayBeReplaced(t *testing.T) {
	dir := newPolicy(t)
	t.Chdir(string(dir))
	_, target := run(t, ".")
	dir.sub("../next").fill("new")
	dir.rename(".", "../last")
	dir.rename("../next", ".")
	target.await(t, "law new")
}
