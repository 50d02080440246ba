package hospital_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/agents"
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
