package reach

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Relation is what the local rule does to the global one, or suffers from it.
func (o Overlap) Relation() string {
	isUnsure := o.Conditional && o.Meeting.Result != prove.Found
	switch {
	case o.Global.Mandatory && isUnsure:
		return "may be cut by"
	case o.Global.Mandatory:
		return "is cut by"
	case isUnsure:
		return "may override"
	}
	return "overrides"
}

func (o Overlap) where() string {
	where := cmp.Or(o.Shared.String(), "every request")
	if len(o.Shared.Roles) > 1 {
		where += "; it takes someone who holds both roles"
	}
	if o.Namesake {
		where += "; not the directory's user, only the same id from another organisation"
	}
	if o.Conditional && o.Meeting.Result == prove.Found {
		where += "; where their conditions hold"
	}
	return where
}

// rows show the example, or what keeps the pair undecided.
func (o Overlap) rows() []finding.Row {
	switch o.Meeting.Result {
	case prove.Found:
		return append(finding.ExampleRows(o.Meeting.Example), finding.DecisionRow("decision", o.Meeting.Decision))
	case prove.Undecided:
		return []finding.Row{finding.TermsRow(o.Meeting.Terms)}
	}
	return nil
}

// WriteText prints it for people.
func (f Override) WriteText(w io.Writer) error {
	var out strings.Builder
	fmt.Fprintf(&out, "%s %s (%s)\n", f.Local.Kind, text.Safe(f.Local.ID), f.Local.Span)
	for _, o := range f.Overlaps {
		kind := string(o.Global.Kind)
		if o.Global.Mandatory {
			kind = "mandatory deny"
		}
		fmt.Fprintf(&out, "  %s %s %s (%s)\n    for %s\n", o.Relation(), kind, text.Safe(o.Global.ID), o.Global.Span, text.Safe(o.where()))
		out.WriteString(finding.Layout(6, o.rows()))
	}
	_, err := io.WriteString(w, out.String())
	return err
}

type jsonRule struct {
	Rule      string     `json:"rule"`
	Kind      model.Kind `json:"kind"`
	Mandatory bool       `json:"mandatory,omitempty"`
	File      string     `json:"file"`
	Line      int        `json:"line"`
}

func asJSON(r *model.Rule) jsonRule {
	return jsonRule{r.ID, r.Kind, r.Mandatory, r.Span.File.Name, r.Span.Line()}
}

// WriteJSON prints a line for each overlap.
func (f Override) WriteJSON(w io.Writer) error {
	for _, o := range f.Overlaps {
		line := struct {
			Site     string       `json:"site"`
			Local    jsonRule     `json:"local"`
			Relation string       `json:"relation"`
			Global   jsonRule     `json:"global"`
			Where    string       `json:"where"`
			Result   prove.Result `json:"result,omitempty"`
			finding.Witness
			Decision access.Decision `json:"decision,omitzero"`
			Terms    []string        `json:"terms,omitempty"`
		}{
			f.Site, asJSON(f.Local), strings.ReplaceAll(o.Relation(), " ", "_"), asJSON(o.Global), o.where(),
			o.Meeting.Result, finding.WitnessOf(o.Meeting.Example), o.Meeting.Decision, o.Meeting.Terms,
		}
		if err := text.WriteJSONLine(w, line); err != nil {
			return err
		}
	}
	return nil
}
