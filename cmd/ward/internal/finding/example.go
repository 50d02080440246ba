// Package finding puts what package prove finds into words, for a terminal, a script, a pull
// request or the console: an example request, and the ways in which two policies differ.
package finding

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Witness is an example as JSON. "ward dry-run" takes its request and its grants as they are.
type Witness struct {
	Request *TimedRequest  `json:"request,omitempty"`
	Grants  []access.Grant `json:"grants,omitempty"`
}

// TimedRequest is a request with the time at which it is decided.
type TimedRequest struct {
	access.Request
	Time time.Time `json:"time"`
}

// WitnessOf returns an empty one for nil.
func WitnessOf(example *prove.Example) Witness {
	if example == nil {
		return Witness{}
	}
	return Witness{&TimedRequest{example.Request, example.Time.UTC()}, example.Grants}
}

// Row is some lines of text under a one-word label. They are not yet safe for a terminal.
type Row struct {
	Label string   `json:"label"`
	Lines []string `json:"lines"`
}

// ExampleRows say who asks for what, with which values and grants, and when.
func ExampleRows(example *prove.Example) []Row {
	r := example.Request
	rows := []Row{{"request", []string{r.Subject.ID + ": " + r.Operation + " " + r.Resource.Type + "/" + r.Resource.ID}}}
	if values := valuesOf(r); len(values) > 0 {
		rows = append(rows, Row{"with", values})
	}
	for _, g := range example.Grants {
		lent := fmt.Sprintf("%s, from %s to %s", g.ID, g.From, explain.Grantee(g.To))
		rows = append(rows, Row{"grant", []string{lent}})
	}
	return append(rows, Row{"at", []string{example.Time.UTC().Format(time.RFC3339Nano)}})
}

// DecisionRow has a decision as "ward dry-run" prints it.
func DecisionRow(label string, decision access.Decision) Row {
	return Row{label, strings.Split(strings.TrimSuffix(explain.Summary(decision), "\n"), "\n")}
}

// TermsRow says why a claim or a change is undecided.
func TermsRow(terms []string) Row {
	if len(terms) == 0 {
		return Row{"because", []string{"the search ended without an answer"}}
	}
	row := Row{"because", []string{"Ward cannot reason exactly about:"}}
	for _, term := range terms {
		row.Lines = append(row.Lines, "  "+term)
	}
	return row
}

// Layout writes rows in two columns, safe for a terminal.
func Layout(indent int, rows []Row) string {
	var out strings.Builder
	for _, row := range rows {
		label := row.Label
		for _, line := range row.Lines {
			fmt.Fprintf(&out, "%*s%-8s %s\n", indent, "", label, text.Safe(text.Shorten(line, 500)))
			label = ""
		}
	}
	return out.String()
}

// assignment is a value of a request, by the name that a condition gives it.
type assignment struct{ name, value string }

func valuesOf(r access.Request) (lines []string) {
	var all []assignment
	if r.Subject.Organisation != "" {
		all = flatten(all, "subject.organisation", r.Subject.Organisation)
	}
	if len(r.Subject.Roles) > 0 {
		all = flatten(all, "subject.roles", plain(r.Subject.Roles))
	}
	all = flattenFields(all, "subject", PlainAttributes(r.Subject.Attributes))
	all = flattenFields(all, "resource", PlainAttributes(r.Resource.Attributes))
	all = flattenFields(all, "context", PlainAttributes(r.Context))
	if r.PolicySet != "" {
		all = flatten(all, "policy_set", r.PolicySet)
	}
	width := 0
	for _, a := range all {
		width = max(width, utf8.RuneCountInString(a.name))
	}
	for _, a := range all {
		lines = append(lines, fmt.Sprintf("%-*s = %s", min(width, 50), a.name, a.value))
	}
	return lines
}

var plainName = regexp.MustCompile(`\A[\pL_][\pL\pN_-]*\z`)

func flattenFields(all []assignment, owner string, fields map[string]any) []assignment {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		place := owner + "." + name
		if !plainName.MatchString(name) {
			place = owner + "[" + expr.QuoteHCL(name) + "]"
		}
		all = flatten(all, place, fields[name])
	}
	return all
}

// flatten gives each field of an object a line of its own, also within a list.
func flatten(all []assignment, name string, value any) []assignment {
	if fields, isObject := value.(map[string]any); isObject && len(fields) > 0 {
		return flattenFields(all, name, fields)
	}
	items, _ := value.([]any)
	if !slices.ContainsFunc(items, func(item any) bool { _, isObject := item.(map[string]any); return isObject }) {
		return append(all, assignment{name, literal(value)})
	}
	for i, item := range items {
		all = flatten(all, fmt.Sprintf("%s[%d]", name, i), item)
	}
	return all
}

func literal(value any) string {
	switch v := value.(type) {
	case string:
		return expr.QuoteHCL(v)
	case []any:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = literal(item)
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	written, _ := json.Marshal(value) // It was read from JSON.
	return string(written)
}

// plain returns an example's value as JSON would give it back.
func plain(value any) (read any) {
	// The engine has decided the example, so it holds nothing that JSON cannot.
	written, _ := json.Marshal(value)
	_ = json.Unmarshal(written, &read)
	return read
}

// PlainAttributes returns an example's attributes with only the Go types that JSON is read into.
func PlainAttributes(attributes access.Attributes) map[string]any {
	fields, _ := plain(attributes).(map[string]any)
	return fields
}
