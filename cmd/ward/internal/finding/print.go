package finding

import (
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/support/text"
)

// MoreNote follows the findings of a kind that was cut.
const MoreNote = "There are more of this kind; --limit 0 lists them all."

var signs = map[change.Kind]string{change.NewlyAllowed: "+", change.NewlyDenied: "-", change.Obligations: "~"}

// String is the diff for a terminal.
func (d *Diff) String() string {
	var out strings.Builder
	for _, kind := range change.Kinds {
		findings := d.Of(kind)
		if len(findings) > 0 {
			out.WriteString(kind.Title() + "\n\n")
		}
		for _, f := range findings {
			sign := signs[kind]
			if f.Result != prove.Found {
				sign = "?"
			}
			fmt.Fprintf(&out, "  %s %s\n%s\n", sign, text.Safe(text.Shorten(f.Headline, 500)), Layout(6, f.Rows))
		}
		if slices.Contains(d.Cut, kind) {
			out.WriteString("  " + MoreNote + "\n\n")
		}
	}
	return out.String() + d.LastLine()
}

// LastLine is the summary with its site, for a terminal.
func (d *Diff) LastLine() string { return "site " + text.Safe(d.Site) + ": " + d.Summary() + "\n" }

// sectionBytes keeps three sections within the 65,536 characters of a pull request's comment.
const sectionBytes = 20_000

// Markdown is the diff for a pull request. Users' text is only ever in code, where nothing is markup.
func (d *Diff) Markdown() string {
	var out strings.Builder
	fmt.Fprintf(&out, "## What this policy changes\n\nAt site %s: %s.\n", change.Code(d.Site), d.Summary())
	for _, kind := range change.Kinds {
		findings, start := d.Of(kind), out.Len()
		if len(findings) > 0 {
			fmt.Fprintf(&out, "\n### %s\n", kind.Title())
		}
		for i, f := range findings {
			item := fmt.Sprintf("\n%s\n\n%s", change.Code(f.Headline), codeBlock(Layout(0, f.Rows)))
			if out.Len()-start+len(item) > sectionBytes {
				fmt.Fprintf(&out, "\nThere is no room for %s; `ward diff` lists them.\n", text.Count(len(findings)-i, "more finding"))
				break
			}
			out.WriteString(item)
		}
		if slices.Contains(d.Cut, kind) {
			out.WriteString("\n" + MoreNote + "\n")
		}
	}
	return out.String()
}

// codeBlock indents the lines. Unlike a fence, that is nothing that their text can end.
func codeBlock(lines string) string {
	var out strings.Builder
	for line := range strings.Lines(lines) {
		out.WriteString("    " + line)
	}
	return out.String()
}
