package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

type auditListOptions struct {
	withIDs               bool
	filter                audit.Filter
	kinds, attributes     []string
	count                 bool
	since, until, result  string
	asJSON, asCSV, asFHIR bool
	asBALP                bool
	columns               []string
}

func newAuditListCommand() *cobra.Command {
	var o auditListOptions
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List decisions, or other records, oldest first",
		Example: `  ward audit list --data data --resource case/c7 --result allow   # who saw this record?
  ward audit list --data data --about p-17 --count                # how often was this patient's data asked for?
  ward audit list --data data --obligation review --since 24h     # which accesses need review?`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.filter.Subject, "subject", "", "only this person's `ID`")
	flags.StringVar(&o.filter.Resource, "resource", "", "only this resource: `TYPE/ID`, a type, or an id of any type")
	flags.StringVar(&o.filter.About, "about", "", "only resources that concern this `ID`, such as a patient's")
	flags.StringArrayVar(&o.attributes, "attr", nil, "only requests with this `PATH=VALUE`, such as resource.ward=7; may be repeated")
	flags.StringVar(&o.filter.Rule, "rule", "", "only what this `RULE` decided: its id, or the start of that, such as global/case_access")
	flags.StringVar(&o.since, "since", "", "from this `TIME` on: RFC 3339, a date in UTC, or a time ago such as 24h")
	flags.StringVar(&o.until, "until", "", "before this `TIME`")
	flags.StringVar(&o.result, "result", "", "only this `RESULT`: allow or deny")
	flags.IntSliceVar(&o.filter.Levels, "level", nil, "only these `LEVELS`, such as 0,1")
	flags.StringVar(&o.filter.Obligation, "obligation", "", "only decisions that carry this `ACTION`")
	flags.StringVar(&o.filter.Caller, "caller", "", "only what this SPIFFE `ID` asked")
	flags.StringVar(&o.filter.ID, "id", "", "only the record with this `ID`")
	flags.StringSliceVar(&o.kinds, "kind", []string{string(audit.KindDecision)}, "the `KINDS` of record, or all")
	flags.BoolVar(&o.asJSON, "json", false, "write each record as a line of JSON")
	flags.BoolVar(&o.withIDs, "ids", false, `start each line with its record's id, for "ward audit show"`)
	flags.BoolVar(&o.asCSV, "csv", false, "write CSV that is safe to open in a spreadsheet")
	flags.BoolVar(&o.asFHIR, "fhir", false, "write each record as a line of JSON: a FHIR R4 AuditEvent")
	flags.BoolVar(&o.asBALP, "balp", false, "write FHIR that follows IHE's Basic Audit Log Patterns")
	flags.StringSliceVar(&o.columns, "columns", nil, "add these `COLUMNS` to the CSV: roles, purpose, about, emergency, or an attribute such as resource.ward")
	flags.BoolVar(&o.count, "count", false, "write only the number of records")
	cmd.MarkFlagsMutuallyExclusive("json", "csv", "balp", "ids", "count")
	cmd.MarkFlagsMutuallyExclusive("json", "csv", "fhir", "ids", "count")
	complete(cmd, "result", cobra.FixedCompletions([]string{"allow", "deny"}, cobra.ShellCompDirectiveNoFileComp))
	complete(cmd, "kind", cobra.FixedCompletions(kindChoices(), cobra.ShellCompDirectiveNoFileComp))
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := errors.Join(refuseEmptyFlags(cmd), o.completeFilter(), o.checkColumns()); err != nil {
			return usageError(cmd, err)
		}
		return nil
	}
	return readsLog(cmd, o.run)
}

func (o *auditListOptions) checkColumns() error {
	if len(o.columns) > 0 && !o.asCSV {
		return errors.New("--columns needs --csv")
	}
	if err := audit.CheckColumns(o.columns); err != nil {
		return fmt.Errorf("--columns: %w", err)
	}
	return nil
}

func kindChoices() []string {
	choices := []string{"all"}
	for _, kind := range audit.Kinds {
		choices = append(choices, string(kind))
	}
	return choices
}

func (o *auditListOptions) completeFilter() (err error) {
	for _, kind := range o.kinds {
		if !slices.Contains(kindChoices(), kind) {
			return fmt.Errorf("--kind %s is unknown; %s", text.Quote(kind), text.Suggest(kind, kindChoices()))
		}
		if !slices.Contains(o.kinds, "all") {
			o.filter.Kinds = append(o.filter.Kinds, audit.Kind(kind))
		}
	}
	for _, written := range o.attributes {
		attribute, err := audit.ParseAttribute(written)
		if err != nil {
			return fmt.Errorf("--attr %w", err)
		}
		o.filter.Attributes = append(o.filter.Attributes, attribute)
	}
	if slices.ContainsFunc(o.filter.Levels, func(level int) bool { return level < 0 || level > 7 }) {
		return errors.New("--level is from 0 to 7")
	}
	switch o.result {
	case "":
	case "allow", "permit", "deny":
		o.filter.Allowed = new(o.result != "deny")
	default:
		return fmt.Errorf("--result is allow or deny, not %s", text.Quote(o.result))
	}
	if o.filter.Since, err = parseMoment("since", o.since); err != nil {
		return err
	}
	o.filter.Until, err = parseMoment("until", o.until)
	return err
}

func parseMoment(flag, value string) (time.Time, error) {
	if ago, err := text.ParseDuration(value); err == nil && ago >= 0 {
		return time.Now().Add(-ago), nil
	}
	if date, err := time.Parse(time.DateOnly, value); err == nil || value == "" {
		return date, nil
	}
	instant, err := text.ParseTime(value)
	if err != nil {
		return instant, fmt.Errorf(`--%s: %w, a date such as "2027-01-31", or a time ago such as "24h"`, flag, err)
	}
	return instant, nil
}

func (o *auditListOptions) run(cmd *cobra.Command, log audit.Reader, _ []string) error {
	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	write, flush, err := o.writer(cmd, log, out)
	if err != nil {
		return err
	}
	staff, showsRoles := replay.NewDirectory(log), slices.Contains(o.columns, "roles")
	listed, unreadable := 0, 0
	for entry, readErr := range o.filter.Select(cmd.Context(), log) {
		if errors.Is(readErr, audit.ErrUnreadable) {
			unreadable++
			if unreadable <= 10 {
				cmd.PrintErrln(text.Safe(readErr.Error()))
			}
			continue
		}
		listed++
		err = readErr
		if err == nil && showsRoles {
			staff.AddRoles(cmd.Context(), entry.Record)
		}
		if err == nil {
			err = write(entry)
		}
		if err != nil {
			break
		}
	}
	if err := staff.Err(); err != nil {
		cmd.PrintErrln("warning:", text.Safe(err.Error()))
	}
	if errors.Is(err, audit.ErrNotWhole) {
		err = fmt.Errorf("the list may be incomplete: %w", err)
	}
	if err := errors.Join(err, flush(), out.Flush(), sayUnread(cmd, log, o.filter.Since)); err != nil {
		return err
	}
	if unreadable > 0 {
		return failedf(`the list may be incomplete: the log has %s; "ward audit verify" says more`, text.Count(unreadable, "unreadable line"))
	}
	switch {
	case listed > 0 || o.count:
	case cmd.Flags().Changed("kind"):
		cmd.PrintErrln("no records match")
	default:
		cmd.PrintErrln("no records match among the decisions; --kind all also looks at filters, searches, grants and the rest")
	}
	return nil
}

func (o *auditListOptions) writer(cmd *cobra.Command, log audit.Reader, out *bufio.Writer) (write func(audit.Entry) error, flush func() error, err error) {
	switch {
	case o.count:
		count := 0
		write = func(audit.Entry) error {
			count++
			return nil
		}
		return write, func() error { _, err := fmt.Fprintln(out, count); return err }, nil
	case o.asCSV:
		rows, err := audit.NewCSV(out, o.columns...)
		return func(e audit.Entry) error { return rows.Write(e.Record) }, rows.Flush, err
	case o.asFHIR || o.asBALP:
		// The site's name is only a label here, so a log without a sound checkpoint can still be exported.
		checkpoint, _, _ := audit.Newest(cmd.Context(), log)
		restate := (*audit.Record).FHIR
		if o.asBALP {
			restate = (*audit.Record).BALP
		}
		return func(e audit.Entry) error { return text.WriteJSONLine(out, restate(e.Record, checkpoint.Site)) }, out.Flush, nil
	case o.withIDs:
		return func(e audit.Entry) error {
			_, err := fmt.Fprintf(out, "%s  %s\n", text.Safe(e.ID), e.Record)
			return err
		}, out.Flush, nil
	case o.asJSON:
		return func(e audit.Entry) error { return text.WriteJSONLine(out, json.RawMessage(e.Line)) }, out.Flush, nil
	}
	return func(e audit.Entry) error { _, err := fmt.Fprintln(out, e.Record); return err }, out.Flush, nil
}
