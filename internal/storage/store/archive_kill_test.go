package store

import (
	"bufio"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

const victimVariable = "STORE_TEST_VICTIM"

// victim is a process that archives or expires, and is killed.
type victim struct {
	Where  Location
	Dir    string
	Before time.Time
	Expire bool
	// Step is the one after which it says "now". It then waits to be killed, unless it is to GoOn.
	Step int
	GoOn bool
}

// run is the victim's side.
func (v victim) run(t *testing.T) (err error) {
	steps := 0
	step := func(string) {
		steps++
		if steps != v.Step {
			return
		}
		fmt.Println("now")
		if !v.GoOn {
			_, _ = os.Stdin.Read(make([]byte, 1))
		}
	}
	if v.Expire {
		_, err = Expire(t.Context(), v.Where, Expiry{Before: v.Before, Archives: []string{v.Dir}, Delete: true, Step: step})
	} else {
		_, err = Archive(t.Context(), v.Where, Archiving{Before: v.Before, To: v.Dir, Step: step})
	}
	return err
}

// kill sends SIGKILL some time after the victim's step. It returns false if the work has fewer steps.
func (v victim) kill(t *testing.T, delay time.Duration) bool {
	v.GoOn = delay > 0
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestKillingAnArchiverLosesNoRecord$")
	cmd.Env = append(os.Environ(), victimVariable+"="+string(testkit.Must(json.Marshal(v))), "GORACE=atexit_sleep_ms=0")
	defer testkit.Must(cmd.StdinPipe()).Close()
	out := bufio.NewScanner(testkit.Must(cmd.StdoutPipe()))
	must(t, cmd.Start())
	said := ""
	for out.Scan() {
		if out.Text() == "now" {
			time.Sleep(delay)
			_ = cmd.Process.Kill() // It may have finished.
			_ = cmd.Wait()
			return true
		}
		said += out.Text() + "\n"
	}
	if err := cmd.Wait(); err != nil {
		t.Fatalf("%v:\n%s", err, said)
	}
	return false
}

func TestKillingAnArchiverLosesNoRecord(t *testing.T) {
	if orders := os.Getenv(victimVariable); orders != "" {
		var v victim
		must(t, json.Unmarshal([]byte(orders), &v))
		must(t, v.run(t))
		return
	}
	testkit.Slow(t)
	testkit.SkipUnderRace(t)
	t.Run("no server", func(t *testing.T) {
		t.Parallel()
		killAtEveryStep(newAgedLog(t, Location{Data: t.TempDir()}), true)
	})
	forBothAgedLogs(t, func(l *agedLog) { killAtEveryStep(l, false) })
}

// killAtEveryStep kills an archiver after each step, and then at some point within the next. The
// second has to start from whatever the first left, and a third finishes.
func killAtEveryStep(l *agedLog, stopServer bool) {
	random := rand.New(rand.NewPCG(1, 2))
	for step, killed := 1, true; killed; step++ {
		l.add(day(1))
		l.add(day(1))
		if stopServer {
			must(l.T, l.store.Close())
		}
		v := victim{Where: l.where, Dir: l.dir, Before: time.Now(), Step: step}
		killed = v.kill(l.T, 0)
		l.wantKept()
		v.Step = 1 + random.IntN(step)
		v.kill(l.T, time.Duration(1+random.IntN(10_000))*time.Microsecond)
		l.wantKept()
		if stopServer {
			l.restart()
		}
		l.archive(v.Before)
		l.wantDecisions(nil)
		l.wantDecisions(l.decided, l.dir)
		if cut := testkit.Must(l.store.Cut(l.Context())); l.oldest() != cut.Archived.Seq+1 {
			l.Fatalf("after step %d, record %d is still stored, though %d are archived", step, l.oldest(), cut.Archived.Seq)
		}
		if !killed && step < 8 {
			l.Fatalf("archiving has only %d steps", step-1)
		}
	}
}

// wantKept first waits for the server, or the database, to finish what the dead archiver asked of it.
func (l *agedLog) wantKept() {
	l.Helper()
	live, _, err := openLive(l.Context(), l.where)
	must(l.T, err)
	must(l.T, live.close())
	if faults := faultsIn(l.T, l.reader()); faults != "" {
		l.Fatal(faults)
	}
	l.wantDecisions(l.decided, l.dir)
}

func TestKillingAnExpiryLosesNothingThatHasNotExpired(t *testing.T) {
	testkit.Slow(t)
	testkit.SkipUnderRace(t)
	forBothAgedLogs(t, func(l *agedLog) {
		// An expiry of two archives has nine steps.
		const steps = 9
		for n := 1; n <= 2*steps+1; n++ {
			l.add(day(n))
		}
		must(l.T, l.store.Close())
		// A database's rows make one archive each time, and segments one each.
		for n := 1; n <= 2*steps+1; n++ {
			if l.where.Database != "" || n == 2*steps+1 {
				l.archive(day(n + 1))
			}
		}
		for step := 1; step <= steps; step++ {
			v := victim{Where: l.where, Dir: l.dir, Before: day(2*step + 1), Expire: true, Step: step}
			if !v.kill(l.T, 0) {
				l.Fatalf("there is no step %d", step)
			}
			cut := testkit.Must(audit.CutOf(l.Context(), l.reader()))
			l.wantDecisions(l.decided[cut.Expired.Seq/3*2:], l.dir)
			testkit.Must(l.expire(v.Before))
			l.wantDecisions(l.decided[4*step:], l.dir)
			for _, suffix := range []string{archiveSuffix, indexSuffix, manifestSuffix} {
				if left := testkit.Must(shelves{shelf(l.dir)}.list(suffix, 0, uint64(6*step))); len(left) > 0 {
					l.Fatalf("after step %d, these %s files are left: %v", step, suffix, left)
				}
			}
		}
	})
}
