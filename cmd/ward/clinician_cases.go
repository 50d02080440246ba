package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/support/text"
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
		done, err := s.ImportSheet(s.ctx, sheet, file)
		if _, unreadable := errors.AsType[clinician.SheetError](err); unreadable {
			return fmt.Errorf("%s: %s", s.args[0], agents.Reason(err))
		}
		for _, warning := range done.Warnings {
			s.cmd.PrintErrln(text.Safe(warning))
		}
		if done.WithoutAge > 0 {
			s.cmd.PrintErrln(`to give them ages, import the file again with --update, and with --rename COLUMN=age if need be`)
		}
		if sheet.Update {
			return s.done(err, "imported %s, and updated %d", text.Count(done.Added, "case"), done.Updated)
		}
		return s.done(err, "imported %s", text.Count(done.Added, "case"))
	})
	cmd.Long = "Add the new cases of a CSV file: all of them, or none. The columns id, physician, visibility and validated\ndescribe a case. Each other one is a field, and the policy reads the one named age."
	cmd.Flags().StringVar(&sheet.IDPrefix, "id-prefix", "", "for a file with no id column: number the cases after this `PREFIX`")
	cmd.Flags().BoolVar(&sheet.Update, "update", false, "give the file's fields to each case that is there already")
	cmd.Flags().StringToStringVar(&sheet.Rename, "rename", nil, "read a column under another name, as `OLD=NEW`")
	cmd.Flags().StringVar(&sheet.Encoding, "encoding", "", "the `NAME` of the file's encoding, such as iso-8859-2 (default UTF-8, or else windows-1252)")
	cmd.Flags().StringVar(&sheet.Physician, "physician", "", "the `ID` of the physician, where the file gives none (default you)")
	cmd.Flags().BoolVar(&sheet.Public, "public", false, "a case is public, unless the file says otherwise")
	cmd.Flags().BoolVar(&sheet.Validated, "validated", false, "a case's diagnosis is confirmed, unless the file says otherwise")
	return cmd
}

func describeState(record *pb.Case) []string {
	state := []string{agents.Visibility(record.Public), "not validated"}
	if record.Validated {
		state[1] = "validated"
	}
	if record.Form != pb.Form_FORM_UNSPECIFIED {
		state = append(state, "anonymised")
	}
	return state
}

// show prints a case that has been loaded, or returns why it was not.
func (s sitting) show(record *pb.Case, err error) error {
	if err != nil {
		return err
	}
	about := append([]string{"at " + record.Site}, describeState(record)...)
	if record.Form == pb.Form_FORM_UNSPECIFIED {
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
	cmd := atDesk("show CASE", "Load a case", cobra.ExactArgs(1), func(s sitting) error {
		request.Id = s.args[0]
		return s.show(s.Load(s.ctx, request))
	})
	cmd.Flags().StringVar(&request.Purpose, "purpose", "diagnosis", "the `PURPOSE`, such as research")
	cmd.Flags().StringVar(&request.Justification, "reason", "", "a `TEXT` for the log")
	cmd.Flags().BoolVar(&request.ByPseudonym, "pseudonym", false, "CASE is the pseudonym of an anonymised case")
	return cmd
}

func newDeskBreakGlassCommand() *cobra.Command {
	var reason string
	cmd := atDesk("break-glass CASE", "Load a case in an emergency", cobra.ExactArgs(1), func(s sitting) error {
		return s.show(s.BreakGlass(s.ctx, s.args[0], reason))
	})
	cmd.Flags().StringVar(&reason, "reason", "", "what the emergency is, as `TEXT` for whoever reviews it (required)")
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
