package reach

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Relation is what the local rule does to the global one, or suffers from it.
func (o Overlap) Relation() string {
	switch {
	case o.Global.Mandatory && o.Conditional:
		return "may be cut by"
	case o.Global.Mandatory:
		return "is cut by"
	case o.Conditional:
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
	return where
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
			Site     string   `json:"site"`
			Local    jsonRule `json:"local"`
			Relation string   `json:"relation"`
			Global   jsonRule `json:"global"`
			Where    string   `json:"where"`
		}{f.Site, asJSON(f.Local), strings.ReplaceAll(o.Relation(), " ", "_"), asJSON(o.Global), o.where()}
		if err := text.WriteJSONLine(w, line); err != nil {
			return err
		}
	}
	return nil
}
