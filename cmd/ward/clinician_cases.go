package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// printTable aligns rows of users' text.
func printTable(cmd *cobra.Command, rows [][]string) error {
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = text.Safe(cell)
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

// pairs reads arguments of a form such as FIELD=VALUE.
func pairs(args []string, form string) (map[string]string, error) {
	read := map[string]string{}
	for _, arg := range args {
		name, value, ok := strings.Cut(arg, "=")
		if _, twice := read[name]; !ok || name == "" || twice {
			return nil, fmt.Errorf("%s is not %s, or is given twice", text.Quote(arg), form)
		}
		read[name] = value
	}
	return read, nil
}

func newDeskImportCommand() *cobra.Command {
	var sheet clinician.Sheet
	cmd := atDesk("import FILE", "Add the cases of a CSV file", cobra.ExactArgs(1), func(s sitting) error {
		file, err := os.Open(s.args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		cases, err := sheet.Read(file)
		if err != nil {
			return fmt.Errorf("%s: %w; nothing was imported", s.args[0], err)
		}
		existing, err := s.Import(s.ctx, &pb.ImportCasesRequest{Cases: cases, AllNew: sheet.IDPrefix != ""})
		if len(existing) > 0 {
			s.cmd.PrintErrf("left as they are, since their ids are taken: %s\n", text.Safe(text.List(existing)))
		}
		return s.done(err, "imported %s", text.Count(len(cases)-len(existing), "case"))
	})
	cmd.Long = "Add the new cases of a CSV file: all of them, or none. The columns id, physician, visibility and validated\ndescribe a case. Each other one is a field, and the policy reads the one named age."
	cmd.Flags().StringVar(&sheet.IDPrefix, "id-prefix", "", "for a file with no id column: number the cases after this `PREFIX`")
	cmd.Flags().StringToStringVar(&sheet.Rename, "rename", nil, "read a column under another name, as `OLD=NEW`")
	cmd.Flags().StringVar(&sheet.Encoding, "encoding", "", "the `NAME` of the file's encoding, such as iso-8859-2 (default UTF-8, or else windows-1252)")
	cmd.Flags().StringVar(&sheet.Physician, "physician", "", "the `ID` of the physician, where the file gives none (default you)")
	cmd.Flags().BoolVar(&sheet.Public, "public", false, "a case is public, unless the file says otherwise")
	cmd.Flags().BoolVar(&sheet.Validated, "validated", false, "a case's diagnosis is confirmed, unless the file says otherwise")
	return cmd
}

func (s sitting) show(request *pb.ReadCaseRequest) error {
	request.Id = s.args[0]
	record, err := s.Load(s.ctx, request)
	if err != nil {
		return err
	}
	validation := "not validated"
	if record.Validated {
		validation = "validated"
	}
	about := []string{"at " + record.Site, agents.Visibility(record.Public), validation}
	if record.Form != pb.Form_FORM_UNSPECIFIED {
		about = append(about, "anonymised")
	} else {
		about = append(about, "physician "+record.Physician)
	}
	rows := [][]string{{"case", strings.TrimSpace(record.Id + " " + strings.Join(about, ", "))}}
	for _, name := range slices.Sorted(maps.Keys(record.Fields)) {
		rows = append(rows, []string{name, record.Fields[name]})
	}
	return printTable(s.cmd, rows)
}

func newDeskShowCommand() *cobra.Command {
	request := new(pb.ReadCaseRequest)
	cmd := atDesk("show CASE", "Load a case", cobra.ExactArgs(1), func(s sitting) error { return s.show(request) })
	cmd.Flags().StringVar(&request.Purpose, "purpose", "diagnosis", "the `PURPOSE`, such as research")
	cmd.Flags().StringVar(&request.Justification, "reason", "", "a `TEXT` for the log")
	cmd.Flags().BoolVar(&request.ByPseudonym, "pseudonym", false, "CASE is the pseudonym of an anonymised case")
	return cmd
}

func newDeskBreakGlassCommand() *cobra.Command {
	request := &pb.ReadCaseRequest{Purpose: "emergency"}
	cmd := atDesk("break-glass CASE", "Load a case in an emergency", cobra.ExactArgs(1), func(s sitting) error { return s.show(request) })
	cmd.Flags().StringVar(&request.Justification, "reason", "", "what the emergency is, as `TEXT` for whoever reviews it (required)")
	cmd.PreRunE = needsFlags("reason")
	return cmd
}

func newDeskUpdateCommand() *cobra.Command {
	var visibility, physician string
	var validated bool
	cmd := atDesk("update CASE [FIELD=VALUE]...", "Change a case; an empty value removes its field", cobra.MinimumNArgs(1), func(s sitting) (err error) {
		request := &pb.UpdateCaseRequest{Id: s.args[0]}
		if request.Fields, err = pairs(s.args[1:], "FIELD=VALUE"); err != nil {
			return err
		}
		if visibility != "" {
			request.Public = new(visibility == "public")
		}
		if physician != "" {
			request.Physician = &physician
		}
		if s.cmd.Flags().Changed("validated") {
			request.Validated = &validated
		} else if len(request.Fields) == 0 && visibility == "" && physician == "" {
			return usageError(s.cmd, errors.New("say what is to change"))
		}
		return s.done(s.Update(s.ctx, request), "updated %s", s.args[0])
	})
	cmd.Flags().Var(config.Choice(&visibility, "public", "private"), "visibility", "make it `public|private`")
	cmd.Flags().StringVar(&physician, "physician", "", "hand it to the physician with this `ID`")
	cmd.Flags().BoolVar(&validated, "validated", false, "say whether its diagnosis is confirmed")
	return cmd
}

func newDeskWithdrawCommand() *cobra.Command {
	var sure bool
	cmd := atDesk("withdraw CASE", "Erase the case of a patient who has withdrawn", cobra.ExactArgs(1), func(s sitting) error {
		if !sure {
			return errors.New("this erases the case for good: add --yes")
		}
		return s.done(s.Withdraw(s.ctx, s.args[0]), "erased %s", s.args[0])
	})
	cmd.Flags().BoolVar(&sure, "yes", false, "it cannot be undone (required)")
	return cmd
}

func describeLoan(grant access.Grant) []string {
	to := slices.DeleteFunc([]string{grant.To.Subject, grant.To.Organisation, grant.To.Role}, func(part string) bool { return part == "" })
	return []string{grant.ID, strings.Join(grant.Operations, ",") + " " + grant.Resource.ID, "to " + strings.Join(to, " "), "until " + grant.ValidUntil.Format(time.RFC3339)}
}

func newDeskDelegateCommand() *cobra.Command {
	var to access.Grantee
	var operations []string
	var reason string
	lasting := 7 * 24 * time.Hour
	cmd := atDesk("delegate CASE", "Lend your rights over a case, for a time", cobra.ExactArgs(1), func(s sitting) error {
		if to == (access.Grantee{}) {
			return usageError(s.cmd, errors.New("say to whom, with --to, --to-site or --to-role"))
		}
		grant, err := s.Delegate(s.ctx, s.args[0], to, operations, lasting, reason)
		if err != nil {
			return err
		}
		return printTable(s.cmd, [][]string{describeLoan(grant)})
	})
	cmd.Flags().StringVar(&to.Subject, "to", "", "a person's `ID`")
	cmd.Flags().StringVar(&to.Organisation, "to-site", "", "a hospital's `ID`")
	cmd.Flags().StringVar(&to.Role, "to-role", "", "a `ROLE`; all that are given must match")
	cmd.Flags().StringSliceVar(&operations, "operations", []string{"read"}, "the `OPERATIONS` to lend, of read, update and refer")
	cmd.Flags().Var(config.Duration(&lasting, time.Second), "for", "the `DURATION` of the loan")
	cmd.Flags().StringVar(&reason, "reason", "", "why, as `TEXT` (required)")
	cmd.PreRunE = needsFlags("reason")
	return cmd
}

func newDeskGrantsCommand() *cobra.Command {
	return atDesk("lent", "List what you have lent", cobra.NoArgs, func(s sitting) error {
		grants, err := s.node.PDP.ListGrants(s.ctx)
		if err != nil {
			return err
		}
		var rows [][]string
		for _, grant := range grants {
			rows = append(rows, describeLoan(grant))
		}
		return printTable(s.cmd, rows)
	})
}

func newDeskRevokeCommand() *cobra.Command {
	return atDesk("revoke ID", "Take back what you have lent", cobra.ExactArgs(1), func(s sitting) error {
		return s.done(s.node.PDP.RevokeGrant(s.ctx, s.args[0], ""), "revoked %s", s.args[0])
	})
}
