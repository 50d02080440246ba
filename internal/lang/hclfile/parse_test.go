package hclfile

import (
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

func TestAMissingQuoteIsOneError(t *testing.T) {
	const rest = "\n# The patient's own.\nb {\n  c = \"it's; so\"\n}\n"
	for start, wantLines := range map[string][]int{
		`a = "x`:             {1},
		`a = x"`:             {1},
		`a = ["x, "y"]`:      {1},
		`a = "x\"`:           {1},
		"a \"label {\n}":     {1},
		"a = = 1\nd = \"x":   {1, 2},
		"a = \"x\n\n\nd = 1": {1},
	} {
		_, problems := ParseText(&diag.File{Name: "a.hcl", Text: start + rest})
		var lines []int
		for _, problem := range problems.Sorted() {
			lines = append(lines, problem.Span.Line())
		}
		if !slices.Equal(lines, wantLines) || !strings.Contains(problems.Sorted()[len(lines)-1].Hint, "closing quote") {
			t.Errorf("%q: want errors on the lines %v, the last about its quote, and got:\n%v", start, wantLines, problems)
		}
	}
}
