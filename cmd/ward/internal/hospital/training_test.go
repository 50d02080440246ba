package hospital_test

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func TestABuildReportsItsSteps(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ben := n.signIn(home, "ada").withCohort(), n.signIn(home, "ben")
	n.check(away.StopAgent(agents.Database))
	var steps []string
	report := func(step *pb.BuildStep) { steps = append(steps, agents.DescribeStep(step)) }

	_, err := ben.TrainWithProgress(ben.ctx, building("bens", global, true), report)
	n.wantRefused(err, noRule)
	built, err := ada.TrainWithProgress(ada.ctx, building("adas", global, true), report)
	n.check(err)

	want := []string{"Asking birmingham for cases.", "Asking valencia for cases.", "Borrowed 20-49 cases from birmingham.",
		"Left out valencia: " + built.Absent["valencia"] + ".", "Fitting the model."}
	for fold := range 10 {
		want = append(want, fmt.Sprintf("Measuring its accuracy, round %d of 10.", fold+1))
	}
	// The sites answer in any order.
	slices.Sort(steps[:4])
	if !slices.Equal(steps, append(want, "The classifier is ready.")) || ada.listing(built.Classifier) == nil {
		t.Errorf("the steps were:\n%s", strings.Join(steps, "\n"))
	}
}

func TestALenderJudgesAndRecordsThePersonAsWellAsTheAgent(t *testing.T) {
	n := newNetwork(t)
	n.rule("birmingham", `deny "isla" { subjects = ["isla@edinburgh"] }`)
	n.rule("valencia", `deny "not_this_patient" {
		subjects = ["isla@edinburgh"]
		resource = "case"
		resource_ids = ["p1"]
	}
	deny "nor_this_one" {
		subjects = ["spiffe://edinburgh/agent/training"]
		resource = "case"
		resource_ids = ["p2"]
	}`)
	birmingham, valencia, edinburgh := n.join("birmingham"), n.join("valencia"), n.join("edinburgh")
	n.signIn(birmingham, "ada").withCohort()
	n.signIn(valencia, "inés").withCohort()
	isla := n.signIn(edinburgh, "isla")

	built := testkit.Must(isla.Train(isla.ctx, building("hers", global, true)))
	n.wantCases(built.Classifier, map[string]uint32{"valencia": 28, "edinburgh": 0})
	refusals := testkit.Must(birmingham.Decisions(t.Context(), audit.Filter{Subject: "isla@edinburgh"}))
	if !strings.Contains(built.Absent["birmingham"], notAllowed) || len(refusals) != 1 || refusals[0].Via != "spiffe://edinburgh/agent/training" {
		t.Errorf("she was told %v, and Birmingham logged %v", built.Absent, refusals)
	}
	var judged []string
	for _, record := range testkit.Must(valencia.Decisions(t.Context(), audit.Filter{Resource: "case/p3"})) {
		if record.Request.Operation == "read" {
			judged = append(judged, record.Request.Subject.ID)
		}
	}
	if !slices.Equal(judged, []string{"spiffe://edinburgh/agent/training", "isla@edinburgh"}) {
		t.Errorf("Valencia judged %v", judged)
	}
}

func TestAMakerJudgesAndRecordsWhoeverRunsACopy(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	n.rule("birmingham", `deny "isla" { subjects = ["isla@edinburgh"] }`)
	maker, holder := n.join("birmingham"), n.join("edinburgh")
	isla, euan := n.signIn(holder, "isla"), n.signIn(holder, "euan")
	isla.add(iris())
	euan.add(hospital.Patient("e1", "Omar Example", 60, hospital.Glioblastoma))
	built := n.signIn(maker, "ada").withCohort().build("open", global, true)
	n.await("the copy", func() bool { return n.holds(holder, built) })

	for _, stop := range []func() error{func() error { return nil }, maker.Stop} {
		n.check(stop())
		if refused := testkit.Must(isla.classify("c7"))[0]; refused.Prediction != nil || !strings.Contains(refused.Failure, notAllowed) {
			t.Errorf("she got %v", refused)
		}
		n.wantAnswer(testkit.Must(euan.classify("e1")), "glioblastoma", "edinburgh")
		if ran := n.logged(maker, "execute", "classifier/open", access.ReasonGlobalPermit, 6); ran.Request.Subject.ID != "euan@edinburgh" {
			t.Errorf("Birmingham last judged %s", ran.Request.Subject.ID)
		}
	}
}

func TestAMakersRatingDoesNotCount(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, max := n.signIn(home, "ada").withCohort(), n.signIn(home, "max")
	max.add(diagnosed(iris(), hospital.Glioblastoma))
	built := ada.build("hers", local, false)
	for _, id := range []string{"p1", "p2", "p1"} {
		testkit.Must(ada.classify(id))
		n.check(ada.Rate(ada.ctx, id, clinician.Scores{"hers": 5}))
	}
	testkit.Must(max.classify("c7"))
	n.check(max.Rate(max.ctx, "c7", clinician.Scores{"hers": 1}))
	if hers, his := ada.listingFor("p1", built), max.listingFor("c7", built); !hers.RatingUncounted || his.RatingUncounted || his.Ratings != 1 || his.Reputation != 1.0/3 {
		t.Errorf("she sees %v, and he %v", hers, his)
	}
}

// The fixture is the example's global layer from before loans were recorded.
func TestTheAgentsWorkUnderAPolicyThatKnowsNothingOfLoans(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	maps.DeleteFunc(n.policy, func(path string, _ *fstest.MapFile) bool {
		return !strings.HasPrefix(path, "sites/edinburgh") && !strings.HasSuffix(path, "max.hcl")
	})
	for _, name := range []string{"schema.hcl", "rules.hcl"} {
		n.policy["global/"+name] = &fstest.MapFile{Data: testkit.Must(os.ReadFile("testdata/v1/global/" + name))}
	}
	n.rule("birmingham", `deny "not_this_patient" {
		subjects = ["isla@edinburgh"]
		resource = "case"
		resource_ids = ["p1"]
	}`)
	lender, maker := n.join("birmingham"), n.join("edinburgh")
	max, isla := n.signIn(lender, "max").withCohort(), n.signIn(maker, "isla")
	built := isla.build("hers", global, true)
	n.await("the copy", func() bool { return n.holds(lender, built) })

	n.check(max.Withdraw(max.ctx, "p1"))
	if isla.listing(built).Classifier.Stale {
		t.Fatal("it holds the case that she was denied")
	}
	n.check(max.Withdraw(max.ctx, "p2"))
	n.await("the recall", func() bool { return isla.listing(built).Classifier.Stale && !n.holds(lender, built) })
}
