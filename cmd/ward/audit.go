package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newAuditCommand() *cobra.Command {
	return commandGroup("audit", "Read, verify and archive a site's audit log, also while its server runs",
		newAuditListCommand(), newAuditShowCommand(), newAuditVerifyCommand(), newAuditCheckpointCommand(), newAuditPolicyCommand(),
		newAuditIndexCommand(), newAuditReportCommand(), newAuditArchiveCommand(), newAuditExpireCommand())
}

func commandGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(commands...)
	return cmd
}

func addLogFlags(cmd *cobra.Command, where *store.Location) {
	cmd.Flags().StringVar(&where.Data, "data", "", "the site's `DATA` folder (or WARD_DATA)")
	cmd.Flags().StringVar(&where.Database, "database", "", "the PostgreSQL `URL` that holds the log (or WARD_DATABASE)")
}

// orEnvironment takes a flag to name the log in full, so that the environment cannot turn it into another.
func orEnvironment(where store.Location) store.Location {
	if where == (store.Location{}) {
		return store.Location{Data: config.Variable("WARD_DATA"), Database: config.Variable("WARD_DATABASE")}
	}
	return where
}

// readsLog gives a command --data, --database and --archive, and runs it on the open log.
func readsLog(cmd *cobra.Command, run func(cmd *cobra.Command, log audit.Reader, args []string) error) *cobra.Command {
	var where store.Location
	var archives []string
	addLogFlags(cmd, &where)
	addArchiveFlag(cmd, &archives)
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		where = orEnvironment(where)
		if where == (store.Location{}) && len(archives) == 0 {
			return usageError(cmd, fmt.Errorf("%s needs --data or --database", cmd.Name()))
		}
		log, err := store.OpenReader(cmd.Context(), where, archives...)
		if err != nil {
			return err
		}
		defer log.Close()
		log.Notice = noticeTo(cmd)
		err = run(cmd, log, args)
		if len(archives) > 0 && errors.Is(err, audit.ErrNotWhole) {
			return fmt.Errorf("%w\nif the archives lie in several folders, give --archive for each", err)
		}
		return err
	}
	return cmd
}

// noticeTo says what slowed a search, once for each cause.
func noticeTo(cmd *cobra.Command) func(message string) {
	var said sync.Map
	return func(message string) {
		if _, again := said.LoadOrStore(message, true); !again {
			cmd.PrintErrln("warning:", text.Safe(message))
		}
	}
}

func newAuditVerifyCommand() *cobra.Command {
	var checkpoints, keyFiles []string
	var asJSON bool
	cmd := &cobra.Command{Use: "verify", Short: "Check that no record was edited, removed, reordered or cut off"}
	cmd.Flags().StringArrayVar(&checkpoints, "checkpoint", nil, "also hold the log to the checkpoint in this `FILE`, kept elsewhere; may be repeated")
	cmd.Flags().StringArrayVar(&keyFiles, "key", nil, "trust only the public keys in this `FILE`, not those stored with the log; may be repeated")
	cmd.Flags().BoolVar(&asJSON, "json", false, "write the report as JSON")
	return readsLog(cmd, func(cmd *cobra.Command, log audit.Reader, _ []string) error {
		exported, err := readKept(checkpoints)
		if err != nil {
			return err
		}
		keys, err := trustedKeys(cmd, log, keyFiles)
		if err != nil {
			return err
		}
		report, err := audit.Verify(cmd.Context(), log, keys, exported)
		if err != nil {
			return err
		}
		return printReport(cmd, report, asJSON)
	})
}

// readKept reads the checkpoints or keys that an admin has kept.
func readKept(paths []string) (kept []audit.Signed, err error) {
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		if content, err = audit.Tidy(content); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		if len(content) == 0 {
			return nil, fmt.Errorf("%s is empty", path)
		}
		kept = append(kept, audit.Signed{Place: path, Note: content})
	}
	return kept, nil
}

func trustedKeys(cmd *cobra.Command, log audit.Reader, files []string) (keys []string, err error) {
	if len(files) == 0 {
		return log.Keys(cmd.Context())
	}
	kept, err := readKept(files)
	for _, file := range kept {
		for _, key := range strings.Fields(string(file.Note)) {
			keys = append(keys, key)
			if !audit.IsPublicKey(key) {
				return nil, fmt.Errorf("%s does not hold public keys, such as DATA/keys/audit.pub", file.Place)
			}
		}
	}
	return keys, err
}

func printReport(cmd *cobra.Command, report *audit.Report, asJSON bool) (err error) {
	switch out := cmd.OutOrStdout(); {
	case asJSON:
		err = text.WriteJSONLine(out, report)
	case len(report.Faults) == 0:
		signed := report.Signed
		for _, period := range report.Unread {
			if !period.Live {
				signed -= period.Last - period.First + 1
			}
		}
		_, err = fmt.Fprintf(out, "ok: %s in an unbroken chain; a checkpoint has signed %d of them\n", text.Count(int(report.Records), "record"), signed)
		for _, period := range report.Unread {
			fmt.Fprintln(out, "by the log's own signed record,", period)
		}
		for _, place := range report.Unchecked {
			fmt.Fprintln(out, text.Safe(place), "signs a record among those, so it was not checked")
		}
	default:
		for _, fault := range report.Faults {
			fmt.Fprintln(out, text.Safe(fault.Place+": "+fault.Problem))
		}
	}
	if len(report.Faults) > 0 {
		return failedf("the audit log does not verify, first at %s", report.Faults[0].Place)
	}
	return err
}

func newAuditCheckpointCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "checkpoint",
		Short:   "Print the newest signed checkpoint, to be kept elsewhere",
		Example: "  ward audit checkpoint --data data > monday.checkpoint\n  ward audit verify --data data --checkpoint monday.checkpoint",
	}
	return readsLog(cmd, func(cmd *cobra.Command, log audit.Reader, _ []string) error {
		_, note, err := audit.Newest(cmd.Context(), log)
		if err == nil {
			_, err = cmd.OutOrStdout().Write(note)
		}
		return errors.Join(err, audit.CheckWhole(cmd.Context(), log))
	})
}

func newAuditPolicyCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:     "policy [REVISION]",
		Short:   "Write out the policy files of a revision, by default the last that was loaded",
		Args:    cobra.MaximumNArgs(1),
		PreRunE: needsFlags("out"),
	}
	cmd.Flags().StringVar(&out, "out", "", "the new `DIR` to write to (required)")
	return readsLog(cmd, func(cmd *cobra.Command, log audit.Reader, args []string) error {
		if len(args) == 1 {
			// A revision is named by its content, so a broken log cannot make it the wrong one.
			return errors.Join(restoreRevision(cmd, log, args[0], out), audit.CheckWhole(cmd.Context(), log))
		}
		revision, err := lastLoaded(cmd, log)
		if err != nil {
			return err
		}
		return restoreRevision(cmd, log, revision, out)
	})
}

func lastLoaded(cmd *cobra.Command, log audit.Reader) (revision string, _ error) {
	cut, err := audit.CutOf(cmd.Context(), log)
	if err != nil {
		return "", err
	}
	carried, err := audit.CarriedTo(cmd.Context(), log, cut.Start(log.HasArchive()))
	if err != nil {
		return "", err
	}
	for _, line := range carried {
		if record, err := audit.Parse(line.Bytes); err == nil && record.Kind == audit.KindPolicyLoaded {
			revision = record.Revision
		}
	}
	var unreadable error
	for loaded, err := range (audit.Filter{Kinds: []audit.Kind{audit.KindPolicyLoaded}}).Select(cmd.Context(), log) {
		switch {
		case errors.Is(err, audit.ErrUnreadable):
			unreadable = err
		case err != nil:
			return "", err
		default:
			revision = loaded.Revision
		}
	}
	return revision, unreadable
}

func restoreRevision(cmd *cobra.Command, log audit.Reader, revision, out string) error {
	source, err := log.Source(cmd.Context(), revision)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf(`the log has no revision %s; "ward audit list --kind policy_loaded" lists them`, text.Quote(revision))
	} else if err != nil {
		return err
	}
	if err := source.Restore(out); err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "wrote %s of site %s to %s\n", text.Count(len(source.Files), "file"), text.Safe(source.Site), text.Safe(out))
	return err
}
