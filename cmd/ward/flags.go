package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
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

// timeOfRequests returns the time that --at gives, or now if the flag is left out.
func timeOfRequests(cmd *cobra.Command) (time.Time, error) {
	if !cmd.Flags().Changed("at") {
		return time.Now(), nil
	}
	at, err := text.ParseTime(cmd.Flag("at").Value.String())
	if err != nil {
		return at, fmt.Errorf("--at: %w", err)
	}
	return at, nil
}

// openInput opens the file that a flag names, where "-" is standard input.
func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

// inputName is what messages call that file.
func inputName(path string) string {
	if path == "-" {
		return "stdin"
	}
	return path
}
