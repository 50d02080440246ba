package syntax

import "github.com/wardpolicy/ward/internal/lang/diag"

const (
	// MaxOperators bounds the operators in one expression, locals expanded.
	MaxOperators = 5000
	// NumberLimit is the least magnitude at which a float64 skips whole numbers.
	NumberLimit = 1 << 53
)

// ReportOperators reports an expression that is past MaxOperators.
func ReportOperators(problems *diag.List, at diag.Span) {
	problems.Errorf(at, "the expression has more than the limit of 5,000 operators, locals expanded").Hint =
		"split the rule, or test against a list with contains()"
}

// ReportNumber reports a literal that is past NumberLimit.
func ReportNumber(problems *diag.List, at diag.Span) {
	problems.Errorf(at, "this number is too large to hold exactly: the limit is 2^53").Hint = "write long identifiers as strings"
}
