package livepolicy

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

// follower is a real site with a staff file that follows a bundle, in steps that a test drives.
type follower struct {
	*Watcher
	t              *testing.T
	own, published tree
	target         *site.Site
	clock          time.Time
	serial         uint64
}

// followInSteps starts with the rules "law1" and "old", and ten people.
func followInSteps(t *testing.T) *follower {
	t.Parallel()
	f := &follower{t: t, own: tree(t.TempDir()), published: tree(t.TempDir())}
	f.own.write(siteFile, deny("old"))
	f.own.write("sites/home/staff.hcl", directory("staff"))
	f.own.write(staffFile, people(10))
	testkit.Must(bundle.GenerateKey(f.published.path("key")))
	f.publish("")
	w, first, err := Follow(t.Context(), string(f.own), "", Global{
		Source: testkit.Must(bundle.NewSource(f.published.path("bundle"))), Kept: bundle.KeptIn(f.published.path("data")),
		Keys: testkit.Must(bundle.ReadKeys([]string{f.published.path("key.pub")})),
	}, slog.New(slog.DiscardHandler))
	check(err)
	f.Watcher, f.clock = w, time.Now()
	f.target = sitetest.Open(t, site.Config{
		Location: store.Location{Data: f.published.path("data")}, Policy: pdp.New(first), Bundle: w.FirstBundle(),
	})
	check(w.Start(t.Context(), f.target))
	w.tracker.now = func() time.Time { return f.clock }
	return f
}

// publish signs the next bundle: the rule "lawSERIAL", and more.
func (f *follower) publish(more string) {
	f.serial++
	files := []model.SourceFile{{Path: "global/law.hcl", Text: schema + deny(fmt.Sprint("law", f.serial)) + more}}
	signer := testkit.Must(bundle.ReadSigner(f.published.path("key")))
	f.published.write("bundle", string(testkit.Must(bundle.Sign(files, f.serial, time.Now(), signer))))
}

func (f *follower) rules() string { return rulesOf(f.target.Policy().Compiled()) }

// pass lets time pass. After each step, the rules must be those of the newest bundle that was accepted.
func (f *follower) pass(length time.Duration) {
	f.t.Helper()
	for end := f.clock.Add(length); f.clock.Before(end); {
		f.clock = f.clock.Add(shortestPause)
		if news := f.global.feed.ask(f.t.Context()); news != nil {
			f.receive(news)
		}
		f.step(f.t.Context(), f.target)
		if f.tracker.load != nil {
			<-f.tracker.load.done
		}
		if serial := f.global.mark.Serial; !strings.HasPrefix(f.rules(), fmt.Sprintf("law%d ", serial)) {
			f.t.Fatalf("serial %d is accepted, but the rules are %q", serial, f.rules())
		}
	}
}

// settlesOn wants these rules once everything has had its time.
func (f *follower) settlesOn(want string) {
	f.t.Helper()
	f.pass(3 * time.Second)
	if got := f.rules(); got != want {
		f.t.Fatalf("got %q, want %q", got, want)
	}
}

func TestANewBundleStaysInForceWhileTheFolderIsRefused(t *testing.T) {
	f := followInSteps(t)
	f.own.write(siteFile, "{")
	f.settlesOn("law1 old staff.csv=10")
	f.publish("")
	f.settlesOn("law2 old staff.csv=10")
	f.own.write(staffFile, people(9))
	f.settlesOn("law2 old staff.csv=9")
	f.publish("")
	f.settlesOn("law3 old staff.csv=9")
}

func TestAStaffFileDoesNotWaitForABundleThatCannotBeKept(t *testing.T) {
	f := followInSteps(t)
	f.own.write(siteFile, "{")
	f.published.remove("data/global")
	f.published.write("data/global", "a file in the way")
	f.publish("")
	f.settlesOn("law1 old staff.csv=10")
	f.own.write(staffFile, people(9))
	f.settlesOn("law1 old staff.csv=9")
	f.published.remove("data/global")
	f.settlesOn("law2 old staff.csv=9")
}

func TestABundleThatWaitsForAStaffFileComesWithIt(t *testing.T) {
	f := followInSteps(t)
	f.own.write(staffFile, "id,grade,grade\np1,1,1\n")
	f.pass(patience + time.Second)
	f.own.write(siteFile, "{")
	f.publish("subject {\n  attributes = { grade = number }\n}\n")
	f.settlesOn("law1 old staff.csv=1")
	f.own.write(staffFile, "id,grade\np1,1\np2,1\n")
	f.settlesOn("law2 old staff.csv=2")
}

func TestChangesInAnyOrderEndInTheNewestOfEach(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			f, random := followInSteps(t), rand.New(rand.NewPCG(seed, 0))
			rows := 10
			for round := range 8 {
				for change := range 4 {
					switch random.IntN(4) {
					case 0:
						f.publish("")
					case 1:
						f.own.write(siteFile, "{")
					case 2:
						f.own.write(siteFile, deny(fmt.Sprintf("edit%d_%d", round, change)))
					case 3:
						rows++
						f.own.write(staffFile, people(rows))
					}
					f.pass(time.Duration(random.IntN(9)) * shortestPause)
				}
				// Which edit was the last good one depends on the pauses, unless it is still there.
				rule := strings.Fields(f.rules())[1]
				if random.IntN(2) == 0 {
					f.own.write(siteFile, "{")
				} else {
					rule = fmt.Sprint("edit", round)
					f.own.write(siteFile, deny(rule))
				}
				f.settlesOn(fmt.Sprintf("law%d %s staff.csv=%d", f.serial, rule, rows))
			}
		})
	}
}

// A write sets a file's times before its bytes, and two writes in one tick of the clock get the same times.
func TestABundleFileIsReadUntilItsStampCanBeTrusted(t *testing.T) {
	f := followInSteps(t)
	feed := f.global.feed
	for range 2 {
		f.publish("")
		// As if the file had had this stamp at the last look, no time ago.
		feed.seen, feed.seenAt = testkit.Must(stat(feed.Source.Path)), time.Now().Add(time.Hour)
		f.settlesOn(fmt.Sprintf("law%d old staff.csv=10", f.serial))
	}
	feed.seenAt = time.Now().Add(-coarsestTick)
	f.pass(shortestPause)
	if !feed.settled {
		t.Error("a file that has been still is read again and again")
	}
}
