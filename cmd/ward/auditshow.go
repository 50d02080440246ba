package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/cmd/ward/internal/testwriter"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func newAuditShowCommand() *cobra.Command {
	var asTest, asJSON bool
	cmd := &cobra.Command{
		Use:     "show ID",
		Short:   "Explain a past decision under the policy and the grants of its time",
		Example: "  ward audit show --data data ID\n  ward audit show --data data ID --test > policy/incident.test.hcl",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return usageError(cmd, errors.New(`show takes one decision's id, from its answer or from "ward audit list --json"`))
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asTest, "test", false, `write it as a test for "ward test", with the ids replaced`)
	cmd.Flags().BoolVar(&asJSON, "json", false, "write the record and its explanation as a line of JSON")
	cmd.MarkFlagsMutuallyExclusive("test", "json")
	return readsLog(cmd, func(cmd *cobra.Command, log audit.Reader, args []string) error {
		entry, err := findShowable(cmd, log, args[0])
		if err != nil {
			return errors.Join(err, sayUnread(cmd, log, time.Time{}))
		}
		if entry.Kind == audit.KindFilter {
			return showFilter(cmd, log, entry, asTest, asJSON)
		}
		shown, err := recallDecision(cmd, log, entry)
		if err != nil {
			return err
		}
		return errors.Join(shown.write(cmd, asTest, asJSON), shown.past.NotWhole)
	})
}

// write fails if deciding it again gives another decision.
func (s *shownDecision) write(cmd *cobra.Command, asTest, asJSON bool) (err error) {
	switch {
	case asTest && s.Agrees:
		return writePastTest(cmd, s.past)
	case asJSON:
		err = text.WriteJSONLine(cmd.OutOrStdout(), s)
	case !asTest:
		err = s.print(cmd.OutOrStdout())
	}
	if err != nil || s.Agrees {
		return err
	}
	return failedf("deciding it again does not give the recorded decision\nrecorded:\n%snow:\n%s%s", explain.Summary(*s.past.Decision), explain.Summary(*s.Decision),
		`the log may have been edited, which "ward audit verify" checks, or made by another version of Ward`)
}

// shownDecision is what "audit show" prints. It has no Decision or Explanation if the
// request never reached the policy, or if the decision rests on a value that is not recorded.
type shownDecision struct {
	Record      json.RawMessage  `json:"record"`
	Grants      []access.Grant   `json:"grants,omitempty"`
	Decision    *access.Decision `json:"decision,omitempty"`
	Agrees      bool             `json:"agrees"`
	Explanation *pdp.Explanation `json:"explanation,omitempty"`

	past replay.Past
}

func recallDecision(cmd *cobra.Command, log audit.Reader, entry audit.Entry) (*shownDecision, error) {
	past, err := replay.Recall(cmd.Context(), log, entry.Record)
	if err != nil {
		return nil, err
	}
	shown := &shownDecision{Record: entry.Line, Grants: past.Grants, Agrees: true, past: past}
	if past.WhyUnexplained() == "" {
		shown.Explanation = past.Explain()
		shown.Decision, shown.Agrees = &shown.Explanation.Decision, replay.Same(*past.Decision, shown.Explanation.Decision)
	}
	return shown, nil
}

// findShowable returns the record of a decision or of a filter.
func findShowable(cmd *cobra.Command, log audit.Reader, id string) (none audit.Entry, _ error) {
	hint := `"ward audit list --json" gives each decision's id`
	for entry, err := range (audit.Filter{ID: id}).Select(cmd.Context(), log) {
		switch {
		case errors.Is(err, audit.ErrUnreadable):
			hint = `it has unreadable lines, and "ward audit verify" says more`
		case errors.Is(err, audit.ErrNotWhole):
			return none, fmt.Errorf("record %s is not found, and %w", text.Quote(id), err)
		case err != nil:
			return none, err
		case entry.Kind != audit.KindDecision && entry.Kind != audit.KindFilter:
			return none, fmt.Errorf(`record %s is of kind %s, not a decision; "ward audit list --kind all --id %s" shows it`, text.Quote(id), entry.Kind, text.Safe(id))
		case entry.Request == nil || entry.Kind == audit.KindDecision && entry.Decision == nil:
			return none, fmt.Errorf(`record %s lacks its request or its decision; "ward audit verify" checks the log`, text.Quote(id))
		default:
			entry.Line = slices.Clone(entry.Line)
			return entry, nil
		}
	}
	return none, fmt.Errorf("the log has no record %s; %s", text.Quote(id), hint)
}

func (s *shownDecision) print(w io.Writer) error {
	var out strings.Builder
	past := s.past
	if err := printRecord(&out, past.Record); err != nil {
		return err
	}
	switch {
	case s.Explanation != nil:
		out.WriteString(s.Explanation.String())
	case past.ReachedPolicy():
		fmt.Fprintf(&out, "%s  It cannot be decided again: %s.\n", explain.Summary(*past.Decision), past.WhyUnexplained())
	default:
		fmt.Fprintf(&out, "%s  The server refused the request before it reached the policy.\n", explain.Summary(*past.Decision))
	}
	_, err := io.WriteString(w, out.String())
	return err
}

func printRecord(out *strings.Builder, record *audit.Record) error {
	fmt.Fprintln(out, record)
	for _, fact := range [][2]string{{"id", record.ID}, {"revision", record.Revision}, {"caller", record.Caller}, {"api", record.API}, {"trace", record.TraceID}, {"about", record.About}, {"withheld", record.Withheld}, {"ignored", record.Ignored.String()}} {
		if fact[1] != "" {
			fmt.Fprintf(out, "  %-8s  %s\n", fact[0], text.Safe(fact[1]))
		}
	}
	out.WriteString("  request   ")
	return text.WriteJSONLine(out, record.Request)
}

// showFilter prints the record alone, since a filter decides nothing that could be explained.
func showFilter(cmd *cobra.Command, log audit.Reader, entry audit.Entry, asTest, asJSON bool) (err error) {
	var out strings.Builder
	switch {
	case asTest:
		return fmt.Errorf("record %s is of a filter, and only a decision can be written as a test", text.Quote(entry.ID))
	case asJSON:
		err = text.WriteJSONLine(&out, map[string]json.RawMessage{"record": entry.Line})
	default:
		err = printRecord(&out, entry.Record)
		out.WriteString("A filter releases nothing. Each row that was handed over has a decision of its own.\n")
	}
	if err == nil {
		_, err = io.WriteString(cmd.OutOrStdout(), out.String())
	}
	return errors.Join(err, audit.CheckAsSearch(cmd.Context(), log))
}

func writePastTest(cmd *cobra.Command, past replay.Past) error {
	test, err := testwriter.Write(past)
	if err != nil {
		return err
	}
	for _, kept := range test.Kept {
		cmd.PrintErrln("warning:", text.Safe(kept))
	}
	_, err = cmd.OutOrStdout().Write(test.HCL)
	return err
}
