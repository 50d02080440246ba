package change

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// groupsShown keeps a report readable, and within what a pull request's comment holds.
const groupsShown = 25

// Title is a kind as a heading.
func (k Kind) Title() string {
	return map[Kind]string{NewlyAllowed: "Newly allowed", NewlyDenied: "Newly denied", Obligations: "Changed obligations"}[k]
}

func (d *Distinct) describe(one, many string) string {
	switch n, exact := d.Count(); {
	case !exact:
		return fmt.Sprint("about ", (n+50)/100*100, " ", many)
	case n != 1:
		return fmt.Sprint(n, " ", many)
	}
	return "1 " + one
}

func (t *Tally) String() string {
	return text.Count(t.Requests, "request") + ", " + t.People.describe("person", "people") + ", " + t.Resources.describe("resource", "resources")
}

// Summary is the report in a line.
func (r *Report) Summary() string {
	line := text.Count(r.Requests, "request") + ": no change"
	if len(r.sections)+r.Unjudged > 0 {
		line = fmt.Sprintf("%s: %d newly allowed, %d newly denied, %d with changed obligations, %d unchanged",
			text.Count(r.Requests, "request"), r.Count(NewlyAllowed), r.Count(NewlyDenied), r.Count(Obligations), r.Unchanged)
	}
	if r.Unjudged > 0 {
		line += fmt.Sprintf(", %d that cannot be judged", r.Unjudged)
	}
	if r.Skipped > 0 {
		line += fmt.Sprintf(" (%d never reached a rule)", r.Skipped)
	}
	return line
}

// was says how an example was decided before, and what is wrong with it if it is invalid.
func (c *Change) was() string {
	was := "was " + cmp.Or(c.Before.Rule, string(c.Before.Reason))
	if c.After.Reason == access.ReasonInvalidRequest {
		return was + "; now " + c.After.Error
	}
	return was
}

func (r *Report) describeUnjudged() string {
	return fmt.Sprintf("%s, of which %d might be newly allowed", text.Count(r.Unjudged, "request"), r.MayOpen)
}

// String is the report for a terminal.
func (r *Report) String() string {
	var out strings.Builder
	line := func(format string, args ...any) {
		out.WriteString(text.Safe(text.Shorten(fmt.Sprintf(format, args...), 500)) + "\n")
	}
	for _, section := range r.Sections() {
		line("%s: %s", section.Kind.Title(), &section.Tally)
		groups := section.Groups()
		for _, group := range groups[:min(len(groups), groupsShown)] {
			line("  %s: %s", group.Cause, &group.Tally)
			for _, example := range group.Examples {
				line("    %s  %s  %s  %s", example.Time.UTC().Format(time.RFC3339), example.Headline(), example.was(), example.ID)
			}
		}
		if len(groups) > groupsShown {
			line("  and %s more; --json lists every change", text.Count(len(groups)-groupsShown, "rule"))
		}
		line("")
	}
	return out.String() + r.Caveats() + r.Summary() + "\n"
}

// Caveats are the notes, and the paragraph on the requests that cannot be judged.
func (r *Report) Caveats() (out string) {
	for _, note := range r.Notes {
		out += "Note: " + text.Safe(text.Shorten(note, 500)) + "\n"
	}
	if r.Unjudged == 0 {
		return out
	}
	out += "Cannot be judged: " + r.describeUnjudged() + "\n"
	for _, name := range slices.Sorted(maps.Keys(r.Needs)) {
		out += "  " + text.Safe(name) + ": " + text.Count(r.Needs[name], "request") + "\n"
	}
	return out + "\n"
}

// Markdown is the report for a pull request. Without examples it names no person and no resource.
func (r *Report) Markdown(examples bool) string {
	var out strings.Builder
	fmt.Fprintf(&out, "## What this policy changes\n\n%s.\n", r.Summary())
	for _, section := range r.Sections() {
		fmt.Fprintf(&out, "\n### %s\n\n%s.\n\n", section.Kind.Title(), &section.Tally)
		groups := section.Groups()
		for _, group := range groups[:min(len(groups), groupsShown)] {
			fmt.Fprintf(&out, "- %s: %s\n", Code(group.Cause), &group.Tally)
			for i := 0; examples && i < len(group.Examples); i++ {
				fmt.Fprintf(&out, "  - %s, %s\n", Code(group.Examples[i].Headline()), Code(group.Examples[i].was()))
			}
		}
		if len(groups) > groupsShown {
			fmt.Fprintf(&out, "- and %s more\n", text.Count(len(groups)-groupsShown, "rule"))
		}
	}
	if r.Unjudged > 0 {
		fmt.Fprintf(&out, "\n### Cannot be judged\n\n%s.\n\n", r.describeUnjudged())
		for _, name := range slices.Sorted(maps.Keys(r.Needs)) {
			fmt.Fprintf(&out, "- %s: %s\n", Code(name), text.Count(r.Needs[name], "request"))
		}
	}
	for _, note := range r.Notes {
		fmt.Fprintf(&out, "\nNote: %s\n", Code(note))
	}
	return out.String()
}

// Code puts users' text in a span, where nothing is markup, a link or a mention.
func Code(s string) string {
	s, fence := text.Safe(text.Shorten(s, 200)), "`"
	for strings.Contains(s, fence) {
		fence += "`"
	}
	if len(fence) > 1 {
		s = " " + s + " "
	}
	return fence + s + fence
}
