package hospital_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// The data are from Tasci, Camphausen, Krauze and Zhuge (2022), doi:10.24432/C5R62J.
func TestGliomaGradingAcrossThreeSites(t *testing.T) {
	file, err := os.Open(cmp.Or(os.Getenv("WARD_TEST_GLIOMA"), "../../../../../shared/outside/glioma/TCGA_InfoWithGrade.csv"))
	if err != nil {
		t.Skip("WARD_TEST_GLIOMA does not name the glioma data:", err)
	}
	defer file.Close()
	sheet := clinician.Sheet{IDPrefix: "tcga-", Rename: map[string]string{"Age_at_diagnosis": "age"}, Public: true, Validated: true}
	cases := testkit.Must(sheet.Read(file))
	rand.New(rand.NewPCG(7, 7)).Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })

	n := newNetwork(t)
	n.config.FieldsOut = nil
	for name := range cases[0].Fields {
		n.config.FieldsOut = append(n.config.FieldsOut, name)
	}
	n.rule("valencia", `deny "not_for_barcelona" {
		organisations = ["barcelona"]
		resource = "case"
		when = context.purpose == "training"
	}`)
	birmingham, barcelona, valencia := n.join("birmingham"), n.join("barcelona"), n.join("valencia")
	ada, nuria := n.signIn(birmingham, "ada"), n.signIn(barcelona, "núria")
	ada.add(cases[:280]...)
	nuria.add(cases[280:560]...)
	n.signIn(valencia, "inés").add(cases[560:]...)

	train := func(who person, name string, features ...string) *pb.Classifier {
		return testkit.Must(who.Train(who.ctx, &pb.BuildRequest{Name: name, Question: "Grade", Scope: global, Features: features})).Classifier
	}
	all, oneGene := train(ada, "all"), train(ada, "one-gene", "IDH1")
	t.Logf("shuffled 10-fold accuracy as listed: %.0f%%; with IDH1 alone: %.0f%%", 100*all.Accuracy, 100*oneGene.Accuracy)
	// Counting gives the baseline independently: a mutation means the lower grade, 0.
	var agree, used, adults float64
	for i, record := range cases {
		if i < 280 && testkit.Must(strconv.ParseFloat(record.Fields["age"], 64)) < 18 {
			continue // Birmingham keeps its children out.
		}
		used++
		if i < 280 {
			adults++
		}
		if record.Fields["idh1"] != record.Fields["grade"] {
			agree++
		}
	}
	n.wantCases(all, map[string]uint32{"birmingham": uint32(adults), "barcelona": 280, "valencia": 279})
	if all.Accuracy < 0.85 || all.Accuracy <= oneGene.Accuracy || oneGene.Accuracy != math.Floor(100*agree/used)/100 {
		t.Errorf("want at least 85%%, and more than the baseline of %v", agree/used)
	}
	n.wantCases(train(nuria, "without-valencia"), map[string]uint32{"birmingham": uint32(adults), "barcelona": 280, "valencia": 0})
}
