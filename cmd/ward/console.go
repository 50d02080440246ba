package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/console"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

type consoleOptions struct {
	site, grants, listen string
	log                  store.Location
	archives             []string
	global               globalOptions
}

func newConsoleCommand() *cobra.Command {
	var o consoleOptions
	cmd := &cobra.Command{
		Use:   "console [DIR]",
		Short: "Try requests and policy changes, and search the audit log, in a browser",
		Long: `Serve a page on which to try requests, compare the sites' answers, edit a scratch copy
of the policy, replay the audit log under it, and search that log. It writes nothing.

Open the address that it prints, and keep it to yourself: it holds this run's token.`,
		Example: "  ward console policy\n  ward console policy --data data",
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	addSiteFlag(cmd, &o.site)
	cmd.Flag("site").Usage = "the `ID` of the site to show first (default the log's, or the first)"
	flags.StringVar(&o.log.Data, "data", "", "search and replay the audit log in this `DATA` folder (or WARD_DATA)")
	flags.StringVar(&o.log.Database, "database", "", "or the one in the PostgreSQL at this `URL` (or WARD_DATABASE)")
	addArchiveFlag(cmd, &o.archives)
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of grants, for the requests that you try")
	flags.StringVar(&o.listen, "listen", "127.0.0.1:0", "a loopback `ADDRESS`; port 0 is any free one")
	o.global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

func (o *consoleOptions) run(cmd *cobra.Command, dir string) error {
	if err := refuseEmptyFlags(cmd); err != nil {
		return usageError(cmd, err)
	}
	listener, err := console.Listen(o.listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	options := console.Options{Dir: dir, Site: o.site, Signed: o.global.location != "",
		Read: func() (*dsl.Folder, error) { return o.global.read(dir, dsl.Load) }}
	o.log = orEnvironment(o.log)
	if o.log != (store.Location{}) || len(o.archives) > 0 {
		log, err := store.OpenReader(cmd.Context(), o.log, o.archives...)
		if err != nil {
			return err
		}
		defer log.Close()
		log.Notice = noticeTo(cmd)
		options.Log = log
	}
	c, err := console.New(cmd.Context(), options)
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		return reportErrors(cmd, diagnostics)
	}
	if err != nil {
		return err
	}
	if c.Grants, err = loadGrants(cmd, o.grants, c.Policy().Compiled()); err != nil {
		return err
	}
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	startLog(cmd, plainLog)
	// The token stays off standard error, which is what gets logged.
	cmd.PrintErrln("The console is listening. Open this address, and keep it to yourself; Ctrl-C stops it.")
	if _, err := fmt.Fprintln(cmd.OutOrStdout(), c.URL(listener)); err != nil {
		return err
	}
	err = c.Serve(ctx, listener)
	if n := c.Edited(); n > 0 {
		cmd.PrintErrf("The scratch copy changed %s, and the folder is as it was. A page that is still open can copy them.\n", text.Count(n, "file"))
	}
	return err
}
