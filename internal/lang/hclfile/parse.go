// Package hclfile parses an HCL file as an editor saved it, and refuses those on
// which HCL's parser would crash.
package hclfile

import (
	"math"
	"regexp"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Parse sets file.Text from data, and parses it. The body is of no use if there are problems.
func Parse(file *diag.File, data []byte) (*hclsyntax.Body, SavedAs, diag.List) {
	saved, problems := Decode(file, data)
	if len(problems) > 0 {
		return nil, saved, problems
	}
	body, problems := ParseText(file)
	return body, saved, problems
}

// ParseText is Parse for a file that Decode has accepted.
func ParseText(file *diag.File) (*hclsyntax.Body, diag.List) {
	// A heredoc that ends the file needs a line end after its marker.
	source := append([]byte(file.Text), '\n')
	if problems := guardTokens(file, source); len(problems) > 0 {
		return nil, problems
	}
	parsed, complaints := hclsyntax.ParseConfig(source, file.Name, hcl.Pos{Line: diag.FirstLine(file), Column: 1})
	return parsed.Body.(*hclsyntax.Body), syntaxErrors(file, complaints)
}

// syntaxErrors keeps the first of HCL's complaints about each line; the others
// follow from it.
func syntaxErrors(file *diag.File, complaints hcl.Diagnostics) (problems diag.List) {
	const most = 50
	seen, continued := map[int]bool{}, -1
	lastLine := lineOfUnclosedString(file, complaints)
	for _, complaint := range complaints {
		at := file.Span(0, 0)
		if complaint.Subject != nil {
			at = file.Span(complaint.Subject.Start.Byte, complaint.Subject.End.Byte)
		}
		if at.Line() == continued+1 {
			continued++ // the next line of a condition that lacks its parentheses
			continue
		}
		if seen[at.Line()] || at.Line() > lastLine {
			continue
		}
		seen[at.Line()] = true
		if len(problems) == most {
			problems.Errorf(at, "too many syntax errors; the rest of this file is not checked")
			break
		}
		d := problems.Errorf(at, "%s%s", strings.ToLower(complaint.Summary[:1]), complaint.Summary[1:])
		d.Hint = syntaxHint(complaint.Summary, at)
		if d.Hint == "" {
			d.Hint = complaint.Detail
		} else if d.Hint == needsParentheses {
			continued = at.Line()
		}
	}
	return problems
}

const unclosedString = "Invalid multi-line string"

// lineOfUnclosedString returns the first line that ends inside quotes, or else the largest int.
// After it, HCL takes strings for code and code for strings, so it complains of every line.
func lineOfUnclosedString(file *diag.File, complaints hcl.Diagnostics) int {
	first := math.MaxInt
	for _, complaint := range complaints {
		if complaint.Summary == unclosedString && complaint.Subject != nil {
			first = min(first, complaint.Subject.Start.Byte)
		}
	}
	if first == math.MaxInt {
		return first
	}
	return file.Span(first, first).Line()
}

var (
	startsWithOperator = regexp.MustCompile(`^(&&|\|\||[?:<>+*]|[=!]=)`)
	endsWithOperator   = regexp.MustCompile(`(&&|\|\||[?:<>+*/-]|[=!<>]=)\s*$`)
	wordOperator       = regexp.MustCompile(`^(?i:and|or|not|in)\b`)
)

const needsParentheses = "a condition over several lines needs parentheses around it"

// syntaxHint recognises the slips that HCL's own messages do not explain.
func syntaxHint(summary string, at diag.Span) string {
	before, rest := at.SplitLine()
	startsLine := strings.TrimSpace(before) == ""
	switch {
	case summary == unclosedString:
		return `is a closing quote missing? For a line break in a string, write \n or use a heredoc`
	case summary == "Invalid single-argument block definition":
		return "a block on one line holds one attribute; for more, put each on a line of its own"
	case startsLine && startsWithOperator.MatchString(rest),
		summary == "Invalid expression" && endsWithOperator.MatchString(before):
		return needsParentheses
	case !startsLine && wordOperator.MatchString(rest):
		return "the operators are &&, || and !; to look in a list, write contains(list, item)"
	case strings.Contains(before, "=") && strings.HasPrefix(rest, "=") && summary != "Invalid expression":
		return "to compare, write ==; and put each attribute on a line of its own"
	}
	return ""
}
