package main

import (
	"bufio"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/whole"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newCompileCommand() *cobra.Command {
	var site string
	var asJSON, asWhole bool
	var global globalOptions
	cmd := &cobra.Command{
		Use:   "compile [DIR]",
		Short: "Print each rule that a site sees as CEL",
		RunE: func(cmd *cobra.Command, args []string) error {
			if asWhole && !asJSON {
				return usageError(cmd, errors.New("--whole needs --json"))
			}
			policy, err := compileSite(cmd, args[0], site, &global)
			if err != nil {
				return err
			}
			if asWhole {
				return text.WriteJSONLine(cmd.OutOrStdout(), whole.Describe(policy))
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			for _, rule := range policy.Rules {
				if asJSON {
					err = text.WriteJSONLine(out, compiledRule{rule.ID, rule.Kind, rule.CEL(), rule.Mandatory, rule.Delegable})
				} else {
					_, err = fmt.Fprintf(out, "%s %s: %s\n", kindOf(rule), text.Safe(rule.ID), rule.CEL())
				}
				if err != nil {
					return err
				}
			}
			return out.Flush()
		},
	}
	addSiteFlag(cmd, &site)
	global.addFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "write each rule as a line of JSON")
	cmd.Flags().BoolVar(&asWhole, "whole", false, "with --json, write one object with all that another evaluator needs: types, roles, people and rules")
	return takesPolicyFolder(cmd)
}

type compiledRule struct {
	ID        string     `json:"id"`
	Kind      model.Kind `json:"kind"`
	CEL       string     `json:"cel"`
	Mandatory bool       `json:"mandatory,omitempty"`
	Delegable bool       `json:"delegable,omitempty"`
}

func kindOf(rule *model.Rule) string {
	switch {
	case rule.Mandatory:
		return "mandatory deny"
	case rule.Delegable:
		return "delegable permit"
	}
	return string(rule.Kind)
}
