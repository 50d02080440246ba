package logit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func TestItRecoversTheChancesThatMadeTheCases(t *testing.T) {
	testkit.SkipUnderRace(t)
	random := rand.New(rand.NewPCG(1, 2))
	chance := func(age float64, smoker bool) float64 {
		return 1 / (1 + math.Exp(-(age-50)/20-map[bool]float64{true: 1}[smoker]))
	}
	var examples []Example
	for range 8000 {
		age, smoker := 90*random.Float64(), random.IntN(2) == 0
		fields := map[string]string{"age": fmt.Sprint(age), "smoker": fmt.Sprint(smoker)}
		examples = append(examples, Example{fields, fmt.Sprint(random.Float64() < chance(age, smoker)), 1})
	}
	model := testkit.Must(Train(examples, seeded(1)))
	for age, want := range map[string]float64{"75": chance(75, true), "70-79": chance(75, true), "55,5": chance(55.5, true), "90+": chance(95, true)} {
		if got := testkit.Must(Predict(model, map[string]string{"age": age, "smoker": "true"})); got.Answer != "true" || math.Abs(got.Probability-want) > 0.02 {
			t.Errorf("at %s got %v, want %.3f", age, got, want)
		}
	}
	if got := testkit.Must(Predict(model, map[string]string{"age": "NaN", "smoker": "true"})); len(got.Missing) != 1 || got.Missing[0] != "age" {
		t.Errorf("got %v, want the age missing", got)
	}
	_, err := Predict(model, map[string]string{"height": "2"})
	testkit.WantError(t, err, "none of the fields")
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func noise(cases, fields int) (examples []Example) {
	random := rand.New(rand.NewPCG(3, 4))
	for i := range cases {
		example := Example{map[string]string{}, fmt.Sprint(i < cases/2), 1}
		for field := range fields {
			example.Fields[fmt.Sprint("f", field)] = fmt.Sprint(random.NormFloat64())
		}
		examples = append(examples, example)
	}
	return examples
}

func TestAccuracyIsMeasuredOnUnseenCases(t *testing.T) {
	examples := noise(200, 150)
	model, learnt := testkit.Must(Train(examples, seeded(1))), 0
	for _, example := range examples {
		if testkit.Must(Predict(model, example.Fields)).Answer == example.Answer {
			learnt++
		}
	}
	if accuracy := testkit.Must(Accuracy(t.Context(), examples, func(int) {})); learnt < 195 || accuracy < 0.38 || accuracy > 0.62 {
		t.Errorf("it learnt %d cases of noise by heart, and should do no better than chance on others: %v", learnt, accuracy)
	}
}

func TestWhatCannotBeTrainedOrRun(t *testing.T) {
	_, err := Train(noise(19, 2), seeded(1))
	testkit.WantError(t, err, "too few")
	_, err = Train(noise(40, 2)[:24], seeded(1))
	testkit.WantError(t, err, "1 answer that")
	_, err = Train(noise(40, 0), seeded(1))
	testkit.WantError(t, err, "0 inputs")

	good := testkit.Must(Train(noise(40, 2), seeded(1)))
	if err := Check(good); err != nil {
		t.Error(err)
	}
	for _, spoil := range []func(*pb.Model){
		func(m *pb.Model) { m.Weights = m.Weights[1:] },
		func(m *pb.Model) { m.Weights[0] = math.NaN() },
		func(m *pb.Model) { m.Inputs[0].Scale = 0 },
		func(m *pb.Model) { m.Reset() },
	} {
		spoilt := proto.CloneOf(good)
		spoil(spoilt)
		testkit.WantError(t, Check(spoilt), "out of bounds")
	}
}
