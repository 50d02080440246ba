package main

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/disclosure"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

type auditReportOptions struct {
	request                 disclosure.Request
	since, until, zone, out string
	asCSV                   bool
}

func newAuditReportCommand() *cobra.Command {
	var o auditReportOptions
	cmd := &cobra.Command{
		Use:     "report",
		Short:   "Tell a patient who has had access to their records, as a page to print or as CSV",
		Example: "  ward audit report --data data --about p1 --since 2026-01-01 --zone Europe/London --out p1.html",
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.request.About, "about", "", "the patient's `ID`, as the policy's \"about\" gives it (required)")
	flags.StringVar(&o.since, "since", "", "from this `TIME` on: RFC 3339, a date in --zone, or a time ago such as 365d")
	flags.StringVar(&o.until, "until", "", "before this `TIME`")
	flags.StringVar(&o.zone, "zone", "UTC", "give times in this `ZONE`, such as Europe/London")
	flags.BoolVar(&o.asCSV, "csv", false, "write CSV that is safe to open in a spreadsheet, not HTML")
	flags.StringVar(&o.out, "out", "", "write to this `FILE`, which only you can read")
	cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
		if err := errors.Join(refuseEmptyFlags(cmd), o.completeRequest()); err != nil {
			return usageError(cmd, err)
		}
		return needsFlags("about")(cmd, args)
	}
	return readsLog(cmd, o.run)
}

func (o *auditReportOptions) completeRequest() error {
	zone, err := time.LoadLocation(o.zone)
	if err != nil || zone == time.Local {
		return fmt.Errorf("--zone %s is not a time zone such as Europe/London", text.Quote(o.zone))
	}
	inZone := func(flag, value string) (time.Time, error) {
		if date, err := time.ParseInLocation(time.DateOnly, value, zone); err == nil {
			return date, nil
		}
		return parseMoment(flag, value)
	}
	since, sinceErr := inZone("since", o.since)
	until, untilErr := inZone("until", o.until)
	if !until.IsZero() && !since.Before(until) {
		return errors.New("--since must be before --until")
	}
	o.request.Since, o.request.Until, o.request.Now = since, until, time.Now().In(zone)
	return errors.Join(sinceErr, untilErr)
}

func (o *auditReportOptions) run(cmd *cobra.Command, log audit.Reader, _ []string) error {
	report, err := disclosure.Make(cmd.Context(), log, o.request)
	if err != nil {
		return err
	}
	write := report.WriteHTML
	if o.asCSV {
		write = report.WriteCSV
	}
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	if o.out != "" {
		err = files.Write(o.out, content.Bytes(), 0o600)
	} else {
		_, err = content.WriteTo(cmd.OutOrStdout())
	}
	if err != nil {
		return err
	}
	if err := sayUnread(cmd, log, o.request.Since); err != nil {
		return err
	}
	if len(report.Accesses) == 0 {
		cmd.PrintErrf("no decision is about %s; only a resource type that declares \"about\" says whom its records concern\n", text.Quote(report.About))
	}
	if report.Damage != nil {
		return fmt.Errorf("the report may be incomplete, and says so: %w", report.Damage)
	}
	return nil
}
