package main

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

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
		grant, notices, err := s.DelegateWithNotices(s.ctx, s.args[0], to, operations, lasting, reason)
		if err != nil {
			return err
		}
		for _, notice := range notices {
			s.cmd.PrintErrln("notice: the loan is made, but", text.Safe(notice))
		}
		return printTable(s.cmd, [][]string{describeLoan(grant)})
	})
	cmd.Flags().StringVar(&to.Subject, "to", "", "a person's `ID`")
	cmd.Flags().StringVar(&to.Organisation, "to-site", "", "a hospital's `ID`")
	cmd.Flags().StringVar(&to.Role, "to-role", "", "a `ROLE`; all that are given must match")
	cmd.Flags().StringSliceVar(&operations, "operations", []string{"read"}, "the `OPERATIONS` to lend, of read, update and refer")
	cmd.Flags().Var(config.Duration(&lasting, time.Second), "for", "the `DURATION` of the loan, which the policy may limit")
	cmd.Flags().StringVar(&reason, "reason", "", "why, as `TEXT` (required)")
	cmd.PreRunE = needsFlags("reason")
	return cmd
}

func newDeskGrantsCommand() *cobra.Command {
	return atDesk("lent [CASE]", "List what you have lent, or your loans of one case", cobra.MaximumNArgs(1), func(s sitting) error {
		grants, err := s.Lent(s.ctx, strings.Join(s.args, ""))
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
		return s.done(s.Revoke(s.ctx, s.args[0]), "revoked %s", s.args[0])
	})
}
