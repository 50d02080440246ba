package diag

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Diagnostic is an error, a warning or a notice about a place in a policy.
type Diagnostic struct {
	// Warning is set for all but an error.
	Warning bool
	// Notice is set, beside Warning, for a finding that only --pedantic fails on.
	Notice  bool
	Span    Span
	Message string
	Hint    string
	// Cause is the error, found elsewhere, that Message repeats.
	Cause *Diagnostic
	// Sites names, with "/" between them, those at which it was found, if each site is checked for it apart.
	Sites string
}

// List collects diagnostics. As an error, it prints them all.
type List []Diagnostic

// Errorf adds an error. The result is valid until the next addition.
func (l *List) Errorf(at Span, format string, args ...any) *Diagnostic {
	*l = append(*l, Diagnostic{Span: at, Message: fmt.Sprintf(format, args...)})
	return &(*l)[len(*l)-1]
}

// Warnf adds a warning. The result is valid until the next addition.
func (l *List) Warnf(at Span, format string, args ...any) *Diagnostic {
	d := l.Errorf(at, format, args...)
	d.Warning = true
	return d
}

// Noticef adds a notice. The result is valid until the next addition.
func (l *List) Noticef(at Span, format string, args ...any) *Diagnostic {
	d := l.Warnf(at, format, args...)
	d.Notice = true
	return d
}

// Warnings returns the diagnostics that are neither errors nor notices.
func (l List) Warnings() List {
	return slices.DeleteFunc(slices.Clone(l), func(d Diagnostic) bool { return !d.Warning || d.Notice })
}

// Notices returns the diagnostics that are notices.
func (l List) Notices() List {
	return slices.DeleteFunc(slices.Clone(l), func(d Diagnostic) bool { return !d.Notice })
}

// Errors returns the diagnostics that are errors.
func (l List) Errors() List {
	return slices.DeleteFunc(slices.Clone(l), func(d Diagnostic) bool { return d.Warning })
}

// HasErrors reports whether any diagnostic is an error.
func (l List) HasErrors() bool {
	return slices.ContainsFunc(l, func(d Diagnostic) bool { return !d.Warning })
}

// Sorted returns the list in source order, without repeats.
func (l List) Sorted() List {
	// One enormous line could otherwise fill the screen, and take quadratic time.
	const mostOnALine = 20
	order := func(a, b Diagnostic) int {
		return cmp.Or(strings.Compare(a.Span.File.Name, b.Span.File.Name),
			cmp.Compare(a.Span.File.offset+int(a.Span.Start), b.Span.File.offset+int(b.Span.Start)), strings.Compare(a.Message, b.Message))
	}
	var sorted List
	for _, d := range slices.SortedStableFunc(slices.Values(l), order) {
		last := len(sorted) - 1
		switch {
		case last < 0 || order(sorted[last], d) != 0:
			sorted = append(sorted, d)
		case sorted[last].Sites != "" && d.Sites != "" && !slices.Contains(strings.Split(sorted[last].Sites, "/"), d.Sites):
			sorted[last].Sites += "/" + d.Sites
		}
	}
	type place struct {
		file     *File
		line     int
		severity string
	}
	seen := map[place]int{}
	return slices.DeleteFunc(sorted, func(d Diagnostic) bool {
		at := place{d.Span.File, d.Span.Line(), d.severity()}
		seen[at]++
		return seen[at] > mostOnALine
	})
}

func (l List) Error() string {
	var all []string
	for _, d := range l {
		all = append(all, d.String())
	}
	return strings.Join(all, "\n\n")
}

func (d Diagnostic) severity() string {
	switch {
	case d.Notice:
		return "notice"
	case d.Warning:
		return "warning"
	}
	return "error"
}

// String prints the diagnostic with its source line underlined.
func (d Diagnostic) String() string {
	var out strings.Builder
	gutter := "  "
	if d.Span.File.Text == "" {
		fmt.Fprintf(&out, "%s: %s: %s", text.Safe(d.Span.File.Name), d.severity(), text.Safe(d.Message))
	} else {
		number := strconv.Itoa(d.Span.Line())
		gutter += strings.Repeat(" ", len(number))
		before, marked, after := d.excerpt()
		fmt.Fprintf(&out, "%s:%d: %s: %s\n", d.Span, d.Span.Column(), d.severity(), text.Safe(d.Message))
		fmt.Fprintf(&out, "  %s | %s%s%s\n", number, before, marked, after)
		fmt.Fprintf(&out, "%s | %s%s", gutter, strings.Repeat(" ", utf8.RuneCountInString(before)),
			strings.Repeat("^", max(utf8.RuneCountInString(marked), 1)))
	}
	if d.Hint != "" {
		fmt.Fprintf(&out, "\n%s = %s", gutter, text.Safe(d.Hint))
	}
	return out.String()
}

// excerpt cuts the source line to fit a screen and makes it safe to print.
func (d Diagnostic) excerpt() (before, marked, after string) {
	const width = 120
	before, rest := d.Span.SplitLine()
	if len(before) > width {
		before = "…" + strings.ToValidUTF8(before[len(before)-width/2:], "")
	}
	length := min(int(d.Span.End-d.Span.Start), len(rest))
	show := func(s string) string { return text.Safe(strings.ReplaceAll(text.Shorten(s, width), "\t", "  ")) }
	return show(before), show(rest[:length]), show(rest[length:])
}

// MarshalJSON writes the diagnostic for editors and scripts.
func (d Diagnostic) MarshalJSON() ([]byte, error) {
	out := struct {
		Severity string `json:"severity"`
		File     string `json:"file"`
		Line     int    `json:"line,omitempty"`
		Column   int    `json:"column,omitempty"`
		Message  string `json:"message"`
		Hint     string `json:"hint,omitempty"`
		Source   string `json:"source,omitempty"`
	}{Severity: d.severity(), File: d.Span.File.Name, Message: d.Message, Hint: d.Hint}
	if d.Span.File.Text != "" {
		before, marked, after := d.excerpt()
		out.Line, out.Column, out.Source = d.Span.Line(), d.Span.Column(), before+marked+after
	}
	return json.Marshal(out)
}
