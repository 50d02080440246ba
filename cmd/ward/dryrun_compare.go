package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// compareOptions make a dry run report what changes, in place of each decision.
type compareOptions struct {
	log                       store.Location
	archives                  []string
	against, failOn, markdown string
	since, until              string
	examples, ownDirectory    bool
}

func (o *compareOptions) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&o.log.Data, "replay", "", "decide the requests in this `DATA` folder's audit log again, and report what changes")
	flags.StringVar(&o.log.Database, "database", "", "replay the log in the PostgreSQL at this `URL`")
	addArchiveFlag(cmd, &o.archives)
	flags.StringVar(&o.since, "since", "", "replay from this `TIME`: RFC 3339, a date, or a time ago such as 24h")
	flags.StringVar(&o.until, "until", "", "replay up to this `TIME`")
	flags.BoolVar(&o.ownDirectory, "own-directory", false, "replay with the policy's own staff files, and not with those that were in force")
	flags.StringVar(&o.against, "against", "", "report what changes from the policy in this `DIR`")
	flags.Var(config.Choice(&o.failOn, string(change.FailOnNewlyAllowed), string(change.FailOnAny)), "fail-on", "fail if there is, or may be, such a change: `newly-allowed|any`")
	flags.StringVar(&o.markdown, "markdown", "", "also write the report as Markdown to this `FILE`; - writes only that, to standard output")
	flags.BoolVar(&o.examples, "markdown-examples", false, "put a replay's examples in the Markdown too, though they name people and records")
}

func (o *compareOptions) replays() bool { return o.log != store.Location{} }
func (o *compareOptions) wanted() bool  { return o.replays() || o.against != "" }

func (o *compareOptions) validate(cmd *cobra.Command) error {
	given := func(names ...string) string {
		if i := slices.IndexFunc(names, cmd.Flags().Changed); i >= 0 {
			return "--" + names[i]
		}
		return ""
	}
	for _, name := range []string{"replay", "database", "against", "markdown", "since", "until"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty; fill it in or leave it out", name)
		}
	}
	if flag := given("fail-on", "markdown", "markdown-examples"); flag != "" && !o.wanted() {
		return fmt.Errorf("%s needs --replay or --against", flag)
	}
	if flag := given("since", "until", "own-directory", "archive"); flag != "" && !o.replays() {
		return fmt.Errorf("%s needs --replay", flag)
	}
	if flag := given("explain", "expect"); flag != "" && o.wanted() {
		return fmt.Errorf(`%s does not go with a comparison, which has --fail-on; "ward audit show" explains a recorded decision`, flag)
	}
	if flag := given(append([]string{"requests", "grants", "at"}, requestFlags...)...); flag != "" && o.replays() {
		return fmt.Errorf("%s does not go with a replay, which takes requests, grants and times from the log", flag)
	}
	if given("json") != "" && o.markdown == "-" {
		return errors.New("--json and --markdown - would both write to standard output")
	}
	return nil
}

// markUnfinished keeps a failed run from leaving an earlier report to be posted.
func markUnfinished(markdownFile string) error {
	if markdownFile == "" || markdownFile == "-" {
		return nil
	}
	return os.WriteFile(markdownFile, []byte("## What this policy changes\n\nThe comparison did not finish.\n"), 0o666)
}

func (o *dryRunOptions) runComparison(cmd *cobra.Command, candidate *pdp.Policy, file replay.File) (err error) {
	run := &replay.Run{Candidate: candidate, OwnDirectories: o.compare.ownDirectory}
	if o.compare.against != "" {
		against, err := compileSite(cmd, o.compare.against, candidate.Site(), &o.global)
		if err != nil {
			return err
		}
		run.Against = pdp.New(against)
	}
	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	if o.asJSON {
		run.Each = func(c change.Change) error { return text.WriteJSONLine(out, c) }
	}
	var report *change.Report
	if o.compare.replays() {
		report, err = o.compare.replayLog(cmd, run, o.asJSON)
	} else {
		report, err = o.compareRequests(cmd, run, file)
	}
	if err = cmp.Or(err, out.Flush()); err != nil {
		return err
	}
	if err := o.compare.print(cmd, report, o.asJSON); err != nil {
		return err
	}
	if err := report.Verdict(change.FailOn(o.compare.failOn)); err != nil {
		return failedf("%v", err)
	}
	if report.Requests == 0 {
		cmd.PrintErrln("warning: there are no requests to compare")
	}
	return nil
}

func (o *compareOptions) openLog(cmd *cobra.Command) (*store.Reader, error) {
	if strings.Contains(o.log.Data, "://") {
		return store.OpenReader(cmd.Context(), store.Location{Database: o.log.Data}, o.archives...)
	}
	return store.OpenReader(cmd.Context(), o.log, o.archives...)
}

// siteOfLog returns the site whose log is to be replayed. It returns "" for a log that
// cannot be read, and leaves the error to the replay.
func (o *compareOptions) siteOfLog(cmd *cobra.Command) string {
	log, err := o.openLog(cmd)
	if err != nil {
		return ""
	}
	defer log.Close()
	site, _ := replay.SiteOf(cmd.Context(), log)
	return site
}

func (o *compareOptions) replayLog(cmd *cobra.Command, run *replay.Run, streaming bool) (_ *change.Report, err error) {
	if run.Since, err = parseMoment("since", o.since); err != nil {
		return nil, err
	}
	if run.Until, err = parseMoment("until", o.until); err != nil {
		return nil, err
	}
	log, err := o.openLog(cmd)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	log.Notice = noticeTo(cmd)
	// Lines of JSON on the same terminal would run through the bar.
	if isTerminal(cmd.ErrOrStderr()) && !(streaming && isTerminal(cmd.OutOrStdout())) {
		bar := &progressBar{out: cmd.ErrOrStderr()}
		defer bar.clear()
		run.Progress = bar.show
	}
	return run.Log(cmd.Context(), log)
}

func (o *dryRunOptions) compareRequests(cmd *cobra.Command, run *replay.Run, file replay.File) (*change.Report, error) {
	file.Name = inputName(o.requests)
	if o.requests == "" {
		c, err := o.request.Case(run.Candidate.Compiled())
		if err != nil {
			return nil, err
		}
		c.Name = "the request"
		return run.Case(file, c)
	}
	in, err := openInput(cmd, o.requests)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	file.Reader = in
	return run.File(file)
}

func (o *compareOptions) print(cmd *cobra.Command, report *change.Report, asJSON bool) (err error) {
	markdown := report.Markdown(o.examples || !o.replays())
	switch {
	case asJSON:
		cmd.PrintErr(report.Caveats(), report.Summary(), "\n")
	case o.markdown == "-":
		_, err = io.WriteString(cmd.OutOrStdout(), markdown)
		return err
	default:
		_, err = io.WriteString(cmd.OutOrStdout(), report.String())
	}
	if err == nil && o.markdown != "" {
		err = os.WriteFile(o.markdown, []byte(markdown), 0o666)
	}
	return err
}
