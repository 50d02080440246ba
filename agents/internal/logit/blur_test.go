package logit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// patients returns cases of two kinds, whose measurements have a deviation of about 1.
func patients(random *rand.Rand, count int) (examples []Example) {
	for i := range count {
		fields := map[string]string{}
		for _, name := range []string{"a", "b", "c", "d"} {
			fields[name] = fmt.Sprint(10 + float64(i%2) + 0.9*random.NormFloat64())
		}
		examples = append(examples, Example{fields, fmt.Sprint(i % 2), 1})
	}
	return examples
}

// solveForLast guesses the last case's inputs from a model and all the other cases. At the best
// weights the gradients sum to zero, and a case's gradient is a multiple of its inputs.
func solveForLast(model *pb.Model, examples []Example) []float64 {
	width := len(model.Inputs) + 1
	rows := make([][]float64, len(examples)-1)
	for i := range rows {
		rows[i], _ = encode(model.Inputs, examples[i].Fields)
	}
	// The two classes' gradients are opposite, so their difference has all that there is to know.
	rest := floats.SubTo(make([]float64, width), model.Weights[:width], model.Weights[width:])
	floats.Scale(penalty, rest)
	chances := make([]float64, 2)
	for i, pull := range pulls(examples[:len(rows)], rows) {
		logChances(chances, model.Weights, rows[i])
		miss := math.Exp(chances[0])
		if examples[i].Answer == model.Classes[0] {
			miss--
		}
		floats.AddScaled(rest, 2*pull*miss, rows[i])
	}
	floats.Scale(1/rest[width-1], rest)
	return rest
}

// silence is a source from which every normal number is 0.
type silence struct{}

func (silence) Uint64() uint64 { return 0 }

func TestKnowingEveryOtherCaseDoesNotGiveTheLast(t *testing.T) {
	medianErrors := func(noise func(trial int) *rand.Rand) (solved, guessed float64) {
		var solving, guessing []float64
		for trial := range 100 {
			examples := patients(seeded(trial), 31)
			model := testkit.Must(Train(examples, noise(trial)))
			secret, _ := encode(model.Inputs, examples[30].Fields)
			solving = append(solving, floats.Distance(solveForLast(model, examples), secret, 2))
			guessing = append(guessing, floats.Norm(secret[:len(secret)-1], 2))
		}
		slices.Sort(solving)
		slices.Sort(guessing)
		return solving[50], guessing[50]
	}
	if solved, guessed := medianErrors(func(int) *rand.Rand { return rand.New(silence{}) }); solved > guessed/100 {
		t.Errorf("without noise the case should be solved for, but the error is %.3f", solved)
	}
	solved, guessed := medianErrors(func(trial int) *rand.Rand { return seeded(1000 + trial) })
	t.Logf("solving is out by %.2f, and guessing the average by %.2f", solved, guessed)
	if solved < guessed {
		t.Error("solving for the case does better than guessing the average")
	}
}

func TestOneCaseSetsNoConstant(t *testing.T) {
	for trial := range 50 {
		examples := patients(seeded(trial), 31)
		examples[30].Fields["a"], examples[30].Fields["rare"] = "123456", "7"
		model := testkit.Must(Train(examples, seeded(trial)))
		for _, input := range model.Inputs {
			fraction, _ := math.Frexp(input.Scale)
			if fraction != 0.5 || math.Mod(input.Mean, input.Scale/2) != 0 || input.Scale > 2 || math.Abs(input.Mean-10.5) > 1.5 || input.Field == "rare" {
				t.Fatalf("an input is %v", input)
			}
		}
	}
}

func TestBlurringKeepsTheAnswers(t *testing.T) {
	exact := &pb.Model{
		Inputs:  []*pb.Model_Input{{Field: "age", Mean: 51.2333, Scale: 19.07}, {Field: "sex", Category: "f", Scale: 1}},
		Classes: []string{"no", "yes"}, Weights: []float64{-0.731, 0.207, -0.419, 0.731, -0.207, 0.419},
	}
	blurred := proto.CloneOf(exact)
	Blur(blurred)
	if age := blurred.Inputs[0]; age.Mean != 48 || age.Scale != 16 {
		t.Errorf("got %v", age)
	}
	for _, age := range []string{"5", "30", "60", "90"} {
		fields := map[string]string{"age": age, "sex": "f"}
		before, after := testkit.Must(Predict(exact, fields)), testkit.Must(Predict(blurred, fields))
		if before.Answer != after.Answer || math.Abs(before.Probability-after.Probability) > 0.03 {
			t.Errorf("at %s, %v became %v", age, before, after)
		}
	}
}
