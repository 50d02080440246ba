package logit

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/wardpolicy/ward/agents/internal/field"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// inputsFor makes a standardised input of each field that is mostly numbers, and
// one of each common value of the other fields.
func inputsFor(examples []Example, noise *rand.Rand) (inputs []*pb.Model_Input) {
	values := map[string][]string{}
	for _, example := range examples {
		for name, value := range example.Fields {
			values[name] = append(values[name], value)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		var numbers []float64
		for _, value := range values[name] {
			if number, ok := field.Estimate(value); ok {
				numbers = append(numbers, number)
			}
		}
		if 2*len(numbers) <= len(values[name]) {
			for _, category := range common(values[name]) {
				inputs = append(inputs, &pb.Model_Input{Field: name, Category: category, Scale: 1})
			}
			continue
		}
		if centre, scale, ok := standardise(numbers, noise); ok {
			inputs = append(inputs, &pb.Model_Input{Field: name, Mean: centre, Scale: scale})
		}
	}
	return inputs
}

// common returns, in order, the values that enough cases share. A model is handed
// to others, and a rare value in it could point to a patient.
func common(values []string) (kept []string) {
	counts := map[string]int{}
	for _, value := range values {
		counts[value]++
		if counts[value] == minAlike {
			kept = append(kept, value)
		}
	}
	slices.Sort(kept)
	return kept
}

// encode returns a case's inputs and then a 1 for the intercept. What is missing is 0.
func encode(inputs []*pb.Model_Input, fields map[string]string) (row []float64, missing []string) {
	row = make([]float64, len(inputs)+1)
	row[len(inputs)] = 1
	for i, input := range inputs {
		value, usable := fields[input.Field]
		if input.Category == "" {
			var number float64
			number, usable = field.Estimate(value)
			if usable {
				row[i] = (number - input.Mean) / input.Scale
			}
		} else if value == input.Category {
			row[i] = 1
		}
		if !usable {
			missing = append(missing, input.Field)
		}
	}
	return row, missing
}
