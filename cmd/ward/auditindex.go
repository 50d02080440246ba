package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newAuditIndexCommand() *cobra.Command {
	var where store.Location
	var archives []string
	cmd := &cobra.Command{
		Use:   "index",
		Short: "Build the parts of the log's index that are missing or wrong, without waiting for the server",
		Args:  cobra.NoArgs,
	}
	cmd.Flags().StringVar(&where.Data, "data", "", "the site's `DATA` folder (or WARD_DATA)")
	cmd.Flags().StringVar(&where.Database, "database", "", "the PostgreSQL `URL` that holds the log, with a server's role (or WARD_DATABASE)")
	cmd.Flags().StringArrayVar(&archives, "archive", nil, "index the archives in this `DIR`, and not the live log; may be repeated")
	cmd.MarkFlagsMutuallyExclusive("archive", "data")
	cmd.MarkFlagsMutuallyExclusive("archive", "database")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if len(archives) > 0 {
			built, count, err := store.ReindexArchives(cmd.Context(), archives)
			_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "indexed %d of %s\n", built, text.Count(count, "archive"))
			return errors.Join(err, printErr)
		}
		where = orEnvironment(where)
		if where == (store.Location{}) {
			return usageError(cmd, errors.New("index needs --data or --database"))
		}
		log, err := store.OpenReader(cmd.Context(), where)
		if err != nil {
			return err
		}
		defer log.Close()
		built, count, err := store.Reindex(cmd.Context(), where)
		parts := text.Count(count, "segment")
		if where.Database != "" {
			parts = text.Count(count, "run") + " of records"
		}
		_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "indexed %d of %s\n", built, parts)
		return errors.Join(err, printErr)
	}
	return cmd
}
