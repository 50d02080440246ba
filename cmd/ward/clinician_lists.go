package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func newDeskListCommand() *cobra.Command {
	request, fields := new(pb.ListCasesRequest), []string{"name", "age", "diagnosis"}
	cmd := atDesk("list [WORD]...", "List the cases that you may read, or those that have all the words", cobra.ArbitraryArgs, func(s sitting) error {
		request.Search = strings.Join(s.args, " ")
		page, err := s.List(s.ctx, request)
		if err != nil || len(page.Cases) == 0 && page.Next == "" {
			return s.done(err, "no case was found")
		}
		rows := [][]string{{"CASE", "STATE"}}
		for _, name := range fields {
			rows[0] = append(rows[0], strings.ToUpper(name))
		}
		for _, record := range page.Cases {
			row := []string{cmp.Or(record.Id, "-"), strings.Join(describeState(record), ", ")}
			for _, name := range fields {
				row = append(row, text.Shorten(cmp.Or(clinician.Field(record, name), "-"), 60))
			}
			rows = append(rows, row)
		}
		if err := printTable(s.cmd, rows); err != nil {
			return err
		}
		if page.Next != "" {
			s.cmd.PrintErrf("there are more: add --cursor=%s\n", text.Safe(page.Next))
		}
		return nil
	})
	cmd.Long = "List the cases that you may read, or those that have all the words. An anonymised case is listed last, under\nits pseudonym, and is searched only in what you would see of it."
	cmd.Flags().BoolVar(&request.Mine, "mine", false, "only the cases whose physician you are")
	cmd.Flags().StringSliceVar(&fields, "fields", fields, "the `FIELDS` to show")
	cmd.Flags().Uint32Var(&request.Size, "limit", 25, "the `NUMBER` of cases on a page, up to 200")
	cmd.Flags().StringVar(&request.Cursor, "cursor", "", "go on from the `TEXT` that the page before gave")
	return cmd
}

func newDeskAccessesCommand() *cobra.Command {
	return atDesk("accesses CASE", "Show who has opened a case, or tried to, newest first", cobra.ExactArgs(1), func(s sitting) error {
		history, err := s.Accesses(s.ctx, s.args[0])
		if err != nil {
			return err
		}
		rows := [][]string{{"LAST", "TIMES", "WHO", "WHAT", "REASON"}}
		for _, a := range history.Accesses {
			rows = append(rows, []string{a.Time.AsTime().Format(time.RFC3339), fmt.Sprint(a.Times), a.Subject, clinician.DescribeAccess(a), cmp.Or(text.Shorten(a.Justification, 200), "-")})
		}
		if history.Incomplete {
			s.cmd.PrintErrln(`there may be others: an admin can search the whole log with "ward audit report"`)
		}
		return printTable(s.cmd, rows)
	})
}
