package main

import (
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/support/text"
)

// addPedanticFlag is for a command that prints notices. The command calls [refuseIfPedantic] once it has.
func addPedanticFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("pedantic", false, "fail on the notices about the policy, its tests and the grants")
}

func isPedantic(cmd *cobra.Command) bool {
	pedantic, _ := cmd.Flags().GetBool("pedantic") // A command without the flag is not.
	return pedantic
}

func refuseIfPedantic(cmd *cobra.Command, findings int) error {
	if findings == 0 || !isPedantic(cmd) {
		return nil
	}
	return failedf("--pedantic refuses the %s above", text.Count(findings, "finding"))
}
