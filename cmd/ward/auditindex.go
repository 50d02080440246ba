package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newAuditIndexCommand() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use:   "index",
		Short: "Build the parts of the log's index that are missing or wrong, without waiting for the server",
		Args:  cobra.NoArgs,
	}
	cmd.Flags().StringVar(&data, "data", "", "the site's `DATA` folder (or WARD_DATA)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		data = cmp.Or(data, os.Getenv("WARD_DATA"))
		if data == "" {
			return usageError(cmd, errors.New("index needs --data"))
		}
		log, err := store.OpenReader(cmd.Context(), store.Location{Data: data})
		if err != nil {
			return err
		}
		defer log.Close()
		built, segments, err := store.Reindex(cmd.Context(), data)
		_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "indexed %d of %s\n", built, text.Count(segments, "segment"))
		return errors.Join(err, printErr)
	}
	return cmd
}
