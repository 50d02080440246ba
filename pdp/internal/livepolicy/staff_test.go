package livepolicy

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

const staffFile = "sites/home/staff.csv"

func people(n int) string {
	rows := "id,pay\n"
	for i := range n {
		rows += fmt.Sprintf("p%d,1\n", i)
	}
	return rows
}

func directory(name string) string {
	return fmt.Sprintf("directory %q { file = \"%[1]s.csv\" }\n", name)
}

func newStaffedPolicy(t *testing.T) tree {
	dir := newPolicy(t)
	dir.write("sites/home/staff.hcl", directory("staff"))
	dir.write(staffFile, people(10))
	return dir
}

func TestAChangedStaffFileTakesEffectWithinASecond(t *testing.T) {
	dir := newStaffedPolicy(t)
	s := watchInSteps(t, dir)
	dir.write(staffFile, people(9))
	s.after(time.Second, "law old staff.csv=9")
	dir.write(staffFile, strings.ReplaceAll(people(9), ",1", ",2"))
	dir.write("sites/home/unnamed.csv", people(1))
	s.after(2 * time.Second)

	dir.write("../export.csv", people(8))
	dir.link(staffFile, dir.path("../export.csv"))
	s.after(time.Second, "law old staff.csv=8")
	dir.write("../export.csv", people(7))
	s.after(time.Second, "law old staff.csv=7")

	dir.remove(staffFile)
	s.after(time.Second, "refused: there is no such file")
	dir.write(staffFile, people(6))
	s.after(time.Second, "law old staff.csv=6")
}

func TestAFileThatIsNewlyNamedIsBelievedOnlyOnceStill(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	dir.write("sites/home/staff.hcl", directory("staff"))
	for n := range 8 {
		dir.write(staffFile, people(n))
		s.after(2 * shortestPause)
	}
	s.after(time.Second, "law old staff.csv=7")
}

func TestAStaffFileJoinsTheLastGoodRules(t *testing.T) {
	for name, spoil := range map[string]func(tree){
		"a mistake in a rule":      func(d tree) { d.write(siteFile, "{") },
		"a mistake in its block":   func(d tree) { d.write("sites/home/staff.hcl", "directory {") },
		"the loss of a layer":      func(d tree) { d.remove("global") },
		"another file that is bad": func(d tree) { d.write("sites/home/locums.csv", "name\n") },
	} {
		t.Run(name, func(t *testing.T) {
			dir := newStaffedPolicy(t)
			dir.write("sites/home/locums.hcl", directory("locums"))
			dir.write("sites/home/locums.csv", people(1))
			s := watchInSteps(t, dir)
			spoil(dir)
			s.after(time.Second, "refused: ")
			for _, n := range []int{9, 8} {
				dir.write(staffFile, people(n))
				s.after(time.Second, fmt.Sprint("joined: law old locums.csv=1 staff.csv=", n))
			}
			s.after(2 * patience)
			dir.fill("new").write("sites/home/staff.hcl", directory("staff"))
			dir.write("sites/home/locums.csv", people(1))
			s.after(time.Second, "law new locums.csv=1 staff.csv=8")
		})
	}
}

func TestAStaffFileThatComesWithBrokenRulesWaitsOnlyOnce(t *testing.T) {
	dir := newStaffedPolicy(t)
	s := watchInSteps(t, dir)
	dir.write(siteFile, "{")
	dir.write(staffFile, people(9))
	s.after(stillFor+shortestPause, "refused: ", "joined: law old staff.csv=9")
}

func TestAStaffFileThatHasLostMostOfItsRowsWaits(t *testing.T) {
	for _, prefix := range []string{"", "joined: "} {
		t.Run(prefix, func(t *testing.T) {
			dir := newStaffedPolicy(t)
			s := watchInSteps(t, dir)
			if prefix != "" {
				dir.write(siteFile, "{")
				s.after(time.Second, "refused: ")
			}
			dir.write(staffFile, people(4))
			s.after(patience - time.Second)
			if log := s.log.String(); !strings.Contains(log, "staff.csv has 4 rows, and had 10") {
				t.Errorf("the log does not say why it waits:\n%s", log)
			}
			dir.write(staffFile, people(11))
			s.after(time.Second, prefix+"law old staff.csv=11")
			dir.write(staffFile, people(2))
			s.after(patience+time.Second, prefix+"law old staff.csv=2")
		})
	}
}

func TestAStaffFileIsNotJoinedWhileGitIsAtWork(t *testing.T) {
	dir := newStaffedPolicy(t)
	dir.git(t, "init")
	s := watchInSteps(t, dir)
	dir.write(".git/index.lock", "")
	dir.write(staffFile, people(11))
	s.after(2*patience, "refused: git has not finished")
}

func TestAStaffFileThatCannotBeRecordedIsOfferedAgain(t *testing.T) {
	dir := newStaffedPolicy(t)
	s := watchInSteps(t, dir)
	dir.write(siteFile, "{")
	s.after(time.Second, "refused: ")
	s.down = errors.New("the disk is full")
	dir.write(staffFile, people(9))
	s.after(2 * time.Second)
	s.down = nil
	s.after(time.Second, "joined: law old staff.csv=9")
}
