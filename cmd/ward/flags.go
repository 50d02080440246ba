package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// refuseEmptyFlags catches an unset shell variable, which would otherwise widen a
// filter or a grant.
func refuseEmptyFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if value := flag.Value.String(); value == "" || value == "[]" {
			err = fmt.Errorf("--%s is empty; fill it in or leave it out", flag.Name)
		}
	})
	return err
}

// britishSpelling lets "organization" stand for "organisation" in a flag's name.
func britishSpelling(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	return pflag.NormalizedName(strings.Replace(name, "organization", "organisation", 1))
}
