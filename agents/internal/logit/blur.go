package logit

import (
	secure "crypto/rand"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// A model is handed to others, who may know every case in it but one. This file keeps
// its numbers from giving that case away.

const (
	// maxPull bounds how hard one case can pull on one weight, in units of the noise that hides it.
	maxPull = 3.0
	// weightStep is what the weights of a model that was fitted without noise are rounded to.
	weightStep = 1.0 / 16
)

// SecretNoise returns noise that nobody can guess.
func SecretNoise() *rand.Rand {
	var seed [32]byte
	secure.Read(seed[:])
	return rand.New(rand.NewChaCha8(seed))
}

// standardise returns a rough centre and scale for a field's values, or false if too few of them differ.
func standardise(numbers []float64, noise *rand.Rand) (centre, scale float64, ok bool) {
	if len(numbers) < 2*minAlike {
		return 0, 0, false
	}
	// The extremes count as the fifth from their end, or one patient could set the scale.
	sorted := slices.Sorted(slices.Values(numbers))
	low, high := sorted[minAlike-1], sorted[len(sorted)-minAlike]
	for i, number := range sorted {
		sorted[i] = min(max(number, low), high)
	}
	mean, deviation := stat.PopMeanStdDev(sorted, nil)
	if low == high || deviation < 1e-8 {
		return 0, 0, false
	}
	// Noise of about one case's effect hides which side of a rounding boundary that case has tipped them to.
	oneCase := 2 / float64(len(sorted))
	centre, scale = onGrid(mean+deviation*oneCase*noise.NormFloat64(), deviation*math.Exp(oneCase*noise.NormFloat64()))
	return centre, scale, true
}

// onGrid rounds a deviation to a power of two, and a mean to a multiple of half of that.
func onGrid(mean, deviation float64) (centre, scale float64) {
	scale = math.Exp2(math.Round(math.Log2(deviation)))
	return math.Round(2*mean/scale) * scale / 2, scale
}

// pulls returns the weight of each example in the loss: at most 1, and less for one that
// lies so far out that it would show through the noise.
func pulls(examples []Example, rows [][]float64) []float64 {
	heaviest := 0.0
	for _, example := range examples {
		heaviest = max(heaviest, example.Weight)
	}
	weights := make([]float64, len(examples))
	for i, example := range examples {
		farthest := max(slices.Max(rows[i]), -slices.Min(rows[i]))
		weights[i] = example.Weight / heaviest * min(1, maxPull/farthest)
	}
	return weights
}

// tilt returns a random linear term for the loss. At the best weights the cases' gradients
// sum to a known value, so without it the one unknown case could be solved for.
func tilt(size int, noise *rand.Rand) []float64 {
	slope := make([]float64, size)
	for i := range slope {
		slope[i] = noise.NormFloat64()
	}
	return slope
}

// Blur rewrites a model that has passed [Check], and that holds its cases' exact means and
// deviations, so that it holds neither. Its answers hardly change.
func Blur(model *pb.Model) {
	width := len(model.Inputs) + 1
	for i, input := range model.Inputs {
		if input.Category != "" {
			continue
		}
		centre, scale := onGrid(input.Mean, input.Scale)
		for weights := range slices.Chunk(model.Weights, width) {
			perUnit := weights[i] / input.Scale
			weights[i] = perUnit * scale
			weights[width-1] += perUnit * (centre - input.Mean)
		}
		input.Mean, input.Scale = centre, scale
	}
	for i, weight := range model.Weights {
		model.Weights[i] = math.Round(weight/weightStep) * weightStep
	}
}
