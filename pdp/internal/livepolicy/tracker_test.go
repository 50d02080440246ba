package livepolicy

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"
)

func TestASlowCopyIsLoadedOnlyWhole(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	dir.remove(".")
	for _, file := range [][2]string{{"global/schema.hcl", schema}, {siteFile, deny("new")}, {"global/a.hcl", deny("a")}, {"global/law.hcl", deny("law")}} {
		s.after(stillFor)
		dir.write(file[0], file[1])
	}
	s.after(time.Second, "a law new")
}

func TestALoadDuringWhichAnythingChangedIsDiscarded(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	dir.write(siteFile, deny("half"))
	s.after(2 * shortestPause)
	if s.tracker.load == nil {
		t.Fatal("the load does not overlap the wait")
	}
	dir.write(siteFile, deny("whole"))
	s.clock = s.clock.Add(patience) // The load took this long.
	s.after(time.Second, "law whole")
}

func TestALoadReadsOnlyTheFilesThatWereListed(t *testing.T) {
	dir := newPolicy(t)
	dir.sub("../other").fill("other")
	listed := newFolder(string(dir), "").survey()
	dir.rename("global", "../away")
	if got := compile(listed); !errors.Is(got.err, errDisturbed) {
		t.Errorf("without a folder: %s", got.summary)
	}
	dir.rename("../other/global", "global")
	if got := compile(listed); !errors.Is(got.err, errDisturbed) {
		t.Errorf("with another folder: %s", got.summary)
	}
}

func TestAFailureToReadIsTriedAgain(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	dir.write(siteFile, deny("new"))
	s.after(2 * shortestPause)
	s.tracker.load.result = refusal(&fs.PathError{Op: "open", Path: siteFile, Err: errors.New("too many open files")})
	s.after(2*time.Second, "refused: too many open files", "law new")
}

func TestAWriterAtWorkHoldsTheLoadOff(t *testing.T) {
	for name, setUp := range map[string]func(*testing.T, tree) (marker string){
		"git":       func(t *testing.T, d tree) string { d.git(t, "init"); return ".git/index.lock" },
		"git above": func(t *testing.T, d tree) string { d.git(t, "init", ".."); return "../.git/index.lock" },
		"rebase":    func(t *testing.T, d tree) string { d.git(t, "init"); return ".git/rebase-merge" },
		"git directory elsewhere": func(t *testing.T, d tree) string {
			d.git(t, "init", "--separate-git-dir", "../store")
			return "../store/index.lock"
		},
		"git behind a link": func(t *testing.T, d tree) string {
			d.git(t, "init", "../network")
			d.rename("global", "../network/global")
			d.link("global", "../network/global")
			return "../network/.git/index.lock"
		},
		"rsync":                 func(*testing.T, tree) string { return "global/.more.hcl.Xa81bQ" },
		"rsync --delay-updates": func(*testing.T, tree) string { return "global/.~tmp~" },
	} {
		t.Run(name, func(t *testing.T) {
			dir := newPolicy(t)
			marker := setUp(t, dir)
			s := watchInSteps(t, dir)
			dir.write(marker, "")
			s.after(2 * patience) // Alone it is no change.
			dir.write(siteFile, deny("half"))
			s.after(patience)
			s.after(2*patience, "refused: has not finished")
			dir.remove(marker)
			s.after(time.Second, "law half")

			dir.write(marker, "")
			dir.write(siteFile, deny("forced"))
			s.after(time.Second)
			s.force()
			s.after(time.Second, "law forced")
			s.after(2 * patience)

			// Seen from a change that is made much later, it is litter.
			dir.write(siteFile, deny("later"))
			s.after(shortestPause)
			s.tracker.seen.changed = s.tracker.seen.changed.Add(2 * litterAge)
			s.after(time.Second, "law later")
		})
	}
}

func TestALockTakenAfterTheLastChangeIsNoSign(t *testing.T) {
	dir := newPolicy(t)
	dir.write(".git/index.lock", "")
	found := newFolder(string(dir), "").survey()
	if found.gitAtWork() == nil {
		t.Error("a fresh lock is missed")
	}
	found.changed = found.changed.Add(-time.Hour)
	if err := found.gitAtWork(); err != nil {
		t.Error(err)
	}
}

func TestALostGlobalLayerIsRefused(t *testing.T) {
	for name, lose := range map[string]func(tree){
		"gone":    func(d tree) { d.remove("global") },
		"emptied": func(d tree) { d.remove("global/law.hcl"); d.remove("global/schema.hcl") },
		"flat":    func(d tree) { d.remove("global"); d.rename("sites", "sites.old") },
	} {
		t.Run(name, func(t *testing.T) {
			dir := newPolicy(t)
			dir.rename("sites/home", "sites/local") // A flat folder's site has this id too.
			s := watchInSteps(t, dir)
			lose(dir)
			s.after(3*patience, "refused: global has gone")
			s.force()
			s.after(time.Second, "old")
			s.after(2 * patience)
		})
	}
}

func TestLostTextIsBelievedOnlyAfterALongerWait(t *testing.T) {
	for words, test := range map[string]struct {
		lose func(tree, *stepped)
		want string
	}{
		"law.hcl is empty":      {func(d tree, _ *stepped) { check(os.Truncate(d.path("global/law.hcl"), 0)) }, "old"},
		"new.hcl is empty":      {func(d tree, _ *stepped) { d.write("global/new.hcl", ""); d.write(siteFile, deny("new")) }, "law new"},
		"no policy files left":  {func(d tree, _ *stepped) { d.remove(siteFile) }, "law"},
		"has come back without": {func(d tree, s *stepped) { d.remove("."); s.pass(shortestPause); d.fill("new").remove("global/law.hcl") }, "new"},
	} {
		t.Run(words, func(t *testing.T) {
			dir := newPolicy(t)
			s := watchInSteps(t, dir)
			test.lose(dir, s)
			s.after(patience)
			s.after(time.Second, test.want)
			if strings.Count(s.log.String(), words) != 1 {
				t.Errorf("the log should say why once:\n%s", &s.log)
			}
			dir.write("global/schema.hcl", schema+"\n") // What was accepted delays nothing more.
			s.after(time.Second, test.want)
		})
	}
}

func TestEmptyingAFileOfPermitsIsAnOrdinaryEdit(t *testing.T) {
	dir := newPolicy(t)
	dir.write("global/open.hcl", strings.Replace(deny("open"), "deny", "permit", 1))
	s := watchInSteps(t, dir)
	dir.write("global/open.hcl", "")
	s.after(time.Second, "law old")
}

func TestEmptyingAFileOfPermitsWaitsIfItAlsoLosesADeclaration(t *testing.T) {
	for name, declaration := range map[string]string{
		"a refusal":          `settings { undeclared_attributes = "refuse" }`,
		"what is unlogged":   `settings { unlogged = ["context.justification"] }`,
		"an attribute":       `context { attributes = { device = optional(object({ id = string })) } }`,
		"a site's additions": `hierarchy "unit" { parents = { ccu = "medicine" } }`,
		"an inherited type":  `resource "scan" { inherits = ["record"] }`,
	} {
		t.Run(name, func(t *testing.T) {
			dir := newPolicy(t)
			dir.write("global/units.hcl", "hierarchy \"unit\" {\n  open = true\n  parents = { medicine = [] }\n}\n")
			dir.write("sites/home/open.hcl", strings.Replace(deny("open"), "deny", "permit", 1)+declaration+"\n")
			s := watchInSteps(t, dir)
			dir.write("sites/home/open.hcl", "")
			s.after(time.Second)
			s.after(patience, "law old")
		})
	}
}

func TestDeletingAFileIsAnOrdinaryEdit(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	dir.remove("global/law.hcl")
	s.after(time.Second, "old")
}

func TestAFolderThatIsNeverStillIsReported(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	s.force()
	for i := range int(restlessFor/stillFor) + 5 {
		dir.write(siteFile, deny("new")+fmt.Sprintf("%*s", i, ""))
		s.pass(stillFor)
	}
	s.after(time.Second, "refused: kept changing", "law new")
}
