package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newAuditArchiveCommand() *cobra.Command {
	var how store.Archiving
	cmd := &cobra.Command{
		Use:   "archive",
		Short: "Move the oldest records into compressed files, and record that in the log",
		Long: `Move the oldest records into compressed files, with their index, checkpoints and revisions.
It works whether or not the server runs. Nothing is removed until the copy has been read back and the
log has recorded and signed the move, so it is safe to stop it at any point and run it again.`,
		Example: "  ward audit archive --data data --before 90d --to /mnt/archive",
	}
	cmd.Flags().StringVar(&how.To, "to", "", "the `DIR` that holds this log's archives; it is made if need be (required)")
	return movesCut(cmd, "to", func(where store.Location, before time.Time, asJSON bool) error {
		ctx, stop := untilSignalled(cmd.Context())
		defer stop()
		how.Before = before
		moved, err := store.Archive(ctx, where, how)
		message := fmt.Sprintf("archived %s, to %s in %s", moved.Describe(), text.Count(moved.Archives, "archive"), how.To)
		switch {
		case moved.Archives > 0:
		case err != nil:
			return err
		case where.Database == "":
			message = "nothing to archive: no segment holds only records from before " + before.UTC().Format(time.RFC3339)
		default:
			message = "nothing to archive: the oldest record is not from before " + before.UTC().Format(time.RFC3339)
		}
		return errors.Join(err, printMoved(cmd, moved, message, asJSON))
	})
}

func newAuditExpireCommand() *cobra.Command {
	var how store.Expiry
	cmd := &cobra.Command{
		Use:   "expire",
		Short: "Delete the archives that are past their retention period, and record that in the log",
		Long: `Delete, for good, the archives that hold only records from before a time. Without --delete it only
says which those are. It never deletes a record that has not been archived.`,
		Example: "  ward audit expire --data data --archive /mnt/archive --before 3653d --delete",
	}
	addArchiveFlag(cmd, &how.Archives)
	cmd.Flag("archive").Usage = "the `DIR` that holds the log's archives; may be repeated (required)"
	cmd.Flags().BoolVar(&how.Delete, "delete", false, "delete them; without this, nothing changes")
	return movesCut(cmd, "archive", func(where store.Location, before time.Time, asJSON bool) error {
		if before.After(time.Now()) {
			return usageError(cmd, errors.New("--before is in the future, which would delete every archive"))
		}
		how.Before = before
		expired, err := store.Expire(cmd.Context(), where, how)
		what := fmt.Sprintf("%s with %s", text.Count(expired.Archives, "archive"), expired.Describe())
		switch {
		case err != nil:
			return err
		case expired.Archives == 0:
			return printMoved(cmd, expired, "nothing to expire: no archive holds only records from before "+before.UTC().Format(time.RFC3339), asJSON)
		case how.Delete:
			return printMoved(cmd, expired, "deleted "+what, asJSON)
		}
		if err := printMoved(cmd, expired, "would delete "+what, asJSON); err != nil {
			return err
		}
		return failedf("nothing was deleted; give --delete to delete them for good")
	})
}

// movesCut gives a command the flags that archive and expire share. It needs --before and one more.
func movesCut(cmd *cobra.Command, required string, run func(where store.Location, before time.Time, asJSON bool) error) *cobra.Command {
	var where store.Location
	var before string
	var asJSON bool
	addLogFlags(cmd, &where)
	cmd.Flags().StringVar(&before, "before", "", "only records from before this `TIME`: RFC 3339, a date in UTC, or a time ago such as 90d (required)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "write the records' numbers and times as JSON")
	cmd.Args, cmd.PreRunE = cobra.NoArgs, needsFlags("before", required)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		moment, err := parseMoment("before", before)
		if err := errors.Join(err, refuseEmptyFlags(cmd)); err != nil {
			return usageError(cmd, err)
		}
		where = orEnvironment(where)
		if where.Data == "" {
			return usageError(cmd, fmt.Errorf("%s needs --data, also beside --database: it signs its record with that server's key", cmd.Name()))
		}
		return run(where, moment, asJSON)
	}
	return cmd
}

func printMoved(cmd *cobra.Command, moved store.Moved, message string, asJSON bool) error {
	if asJSON {
		return text.WriteJSONLine(cmd.OutOrStdout(), moved)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text.Safe(message))
	return err
}

func addArchiveFlag(cmd *cobra.Command, dirs *[]string) {
	cmd.Flags().StringArrayVar(dirs, "archive", nil, "also read the log's archives in this `DIR`; may be repeated")
}

// sayUnread names the periods, from since on, that a reading of the log has left out.
func sayUnread(cmd *cobra.Command, log audit.Reader, since time.Time) error {
	periods, err := audit.Unread(cmd.Context(), log, since)
	for _, period := range periods {
		cmd.PrintErrln("note:", period)
	}
	return err
}
