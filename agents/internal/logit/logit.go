// Package logit is multinomial logistic regression on the fields of cases.
package logit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	minExamples = 20
	minAlike    = 5
	maxInputs   = 500
	maxClasses  = 50
	// penalty is the weight of the L2 term, against a loss that is summed over cases.
	penalty = 1.0
)

// Folds is the number of folds in the cross-validation.
const Folds = 10

// Example is a case whose answer is known.
type Example struct {
	Fields map[string]string
	Answer string
	Weight float64
}

// Train fits a model. It can give only the answers that five or more cases have. The noise
// hides any one case, so nobody must be able to guess it.
func Train(examples []Example, noise *rand.Rand) (*pb.Model, error) {
	if len(examples) < minExamples {
		return nil, fmt.Errorf("the cases are too few to train on: it takes %d", minExamples)
	}
	model := unfitted(examples, noise)
	switch {
	case len(model.Classes) < 2 || len(model.Classes) > maxClasses:
		return nil, fmt.Errorf("the cases have %s that %d or more share; it takes from 2 to %d", text.Count(len(model.Classes), "answer"), minAlike, maxClasses)
	case len(model.Inputs) == 0 || len(model.Inputs) > maxInputs:
		return nil, fmt.Errorf("the cases' other fields make %d inputs; it takes from 1 to %d", len(model.Inputs), maxInputs)
	}
	return model, fit(model, examples, noise)
}

func unfitted(examples []Example, noise *rand.Rand) *pb.Model {
	answers := make([]string, len(examples))
	for i, example := range examples {
		answers[i] = example.Answer
	}
	return &pb.Model{Inputs: inputsFor(examples, noise), Classes: common(answers)}
}

func fit(model *pb.Model, examples []Example, noise *rand.Rand) error {
	width := len(model.Inputs) + 1
	rows := make([][]float64, len(examples))
	for i, example := range examples {
		rows[i], _ = encode(model.Inputs, example.Fields)
	}
	pull, slope := pulls(examples, rows), tilt(width*len(model.Classes), noise)
	chances := make([]float64, len(model.Classes))
	// loss also fills in the gradient, if it is given one.
	loss := func(gradient, weights []float64) (total float64) {
		clear(gradient)
		for i, example := range examples {
			right := slices.Index(model.Classes, example.Answer)
			if right < 0 {
				continue
			}
			logChances(chances, weights, rows[i])
			total -= pull[i] * chances[right]
			for class := 0; gradient != nil && class < len(chances); class++ {
				miss := math.Exp(chances[class])
				if class == right {
					miss--
				}
				floats.AddScaled(gradient[class*width:][:width], pull[i]*miss, rows[i])
			}
		}
		if gradient != nil {
			floats.AddScaled(gradient, penalty, weights)
			floats.Add(gradient, slope)
		}
		return total + penalty/2*floats.Dot(weights, weights) + floats.Dot(slope, weights)
	}
	result, err := optimize.Minimize(optimize.Problem{
		Func: func(weights []float64) float64 { return loss(nil, weights) },
		Grad: func(gradient, weights []float64) { loss(gradient, weights) },
	}, make([]float64, width*len(model.Classes)), &optimize.Settings{GradientThreshold: 1e-5 * float64(len(examples)), MajorIterations: 500}, &optimize.LBFGS{})
	if err != nil {
		return fmt.Errorf("the model does not converge: %w", err)
	}
	model.Weights = result.X
	return nil
}

func logChances(into, weights, row []float64) {
	for class := range into {
		into[class] = floats.Dot(weights[class*len(row):][:len(row)], row)
	}
	floats.AddConst(-floats.LogSumExp(into), into)
}

// Predict returns the likeliest answer of a model that has passed [Check].
func Predict(model *pb.Model, fields map[string]string) (*pb.Prediction, error) {
	row, missing := encode(model.Inputs, fields)
	if len(missing) == len(model.Inputs) {
		return nil, errors.New("the case has none of the fields that the classifier reads")
	}
	chances := make([]float64, len(model.Classes))
	logChances(chances, model.Weights, row)
	best := floats.MaxIdx(chances)
	return &pb.Prediction{Answer: model.Classes[best], Probability: math.Exp(chances[best]), Missing: slices.Compact(missing)}, nil
}

// Check refuses a model from elsewhere that could not be run.
func Check(model *pb.Model) error {
	inputs, classes := len(model.GetInputs()), len(model.GetClasses())
	wild := func(number float64) bool { return !(math.Abs(number) < 1e15) }
	if inputs == 0 || inputs > maxInputs || classes < 2 || classes > maxClasses || len(model.Weights) != (inputs+1)*classes ||
		slices.ContainsFunc(model.Weights, wild) ||
		slices.ContainsFunc(model.Inputs, func(input *pb.Model_Input) bool { return wild(input.Mean) || wild(input.Scale) || input.Scale < 1e-9 }) {
		return errors.New("the model's sizes or numbers are out of bounds")
	}
	return nil
}

// Accuracy is the share of examples that shuffled 10-fold cross-validation answers
// rightly, unweighted. Each fold is fitted with noise, as the model is. That and the shuffle
// are seeded, so the same list gives the same figure.
// It calls begun at the start of each fold, counting from 1.
func Accuracy(ctx context.Context, examples []Example, begun func(fold int)) (float64, error) {
	shuffled, right := slices.Clone(examples), 0
	random := rand.New(rand.NewPCG(1, 1))
	random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	for fold := range Folds {
		begun(fold + 1)
		from, to := fold*len(shuffled)/Folds, (fold+1)*len(shuffled)/Folds
		rest := slices.Concat(shuffled[:from], shuffled[to:])
		model := unfitted(rest, random)
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
		if len(model.Classes) == 0 {
			continue
		}
		if err := fit(model, rest, random); err != nil {
			return 0, err
		}
		for _, held := range shuffled[from:to] {
			if prediction, err := Predict(model, held.Fields); err == nil && prediction.Answer == held.Answer {
				right++
			}
		}
	}
	return float64(right) / float64(len(shuffled)), nil
}
