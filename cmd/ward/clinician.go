package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep"
)

func newClinicianCommand() *cobra.Command {
	cmd := commandGroup(string(agents.Clinician), "Work with cases and classifiers, as a clinician",
		newDeskLoginCommand(), newDeskLogoutCommand(),
		newDeskImportCommand(), newDeskListCommand(), newDeskShowCommand(), newDeskAccessesCommand(), newDeskBreakGlassCommand(), newDeskUpdateCommand(), newDeskWithdrawCommand(),
		newDeskDelegateCommand(), newDeskGrantsCommand(), newDeskRevokeCommand(),
		newDeskSitesCommand(), newDeskFindCommand(), newDeskTrainCommand(), newDeskRetireCommand(),
		newDeskClassifyCommand(), newDeskDiagnoseCommand(), newDeskRateCommand())
	cmd.Long = `Work with cases and classifiers, as a clinician. Sign in first, with "login".
A case is ID at this hospital and SITE/ID at another, and a classifier likewise.
The classifiers are an illustration, and no medical device.`
	cmd.PersistentFlags().String("desk", "", "the `DIR` that keeps the settings and the sign-in (or WARD_DESK; default a hospital's own in WARD_DATA, or else ward in your configuration folder)")
	return cmd
}

func readDesk(cmd *cobra.Command) (dir string, saved config.Desk, err error) {
	dir = cmp.Or(cmd.Flag("desk").Value.String(), os.Getenv("WARD_DESK"))
	if data := os.Getenv("WARD_DATA"); dir == "" && data != "" {
		if _, err := os.Stat(hospital.DeskIn(data)); err == nil {
			dir = hospital.DeskIn(data)
		}
	}
	if dir == "" {
		if dir, err = os.UserConfigDir(); err != nil {
			return "", saved, fmt.Errorf("give --desk: %w", err)
		}
		dir = filepath.Join(dir, "ward")
	}
	saved, err = config.ReadDesk(dir)
	return dir, saved, err
}

func newDeskLoginCommand() *cobra.Command {
	var given config.Desk
	cmd := &cobra.Command{
		Use:   "login [NAME]",
		Short: "Sign in",
		Long: `Sign in, with a password or, with no NAME, at the hospital's OpenID provider. The first time, give --pdp,
--yellow-pages and the identity. The desk remembers them.`,
		Args: cobra.MaximumNArgs(1),
	}
	addSiteFlags(cmd, agents.Clinician, &given)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir, desk, err := readDesk(cmd)
		if err != nil {
			return err
		}
		// Whoever was signed in is not, even if this attempt fails.
		if desk.Token != "" {
			desk.Token = ""
			if err := desk.Write(dir); err != nil {
				return err
			}
		}
		desk.PDP, desk.YellowPages = cmp.Or(given.PDP, desk.PDP), cmp.Or(given.YellowPages, desk.YellowPages)
		if given.Identity != "" {
			if given.Identity, err = filepath.Abs(given.Identity); err != nil {
				return err
			}
		}
		if given.Identity != "" || given.WorkloadAPI != "" {
			desk.Identity, desk.WorkloadAPI, desk.Site = given.Identity, given.WorkloadAPI, ""
		}
		desk.Site = cmp.Or(given.Site, desk.Site)
		if desk.PDP == "" || desk.YellowPages == "" {
			return usageError(cmd, errors.New("this desk is not set up: the first login needs --pdp, --yellow-pages and --identity"))
		}
		return withNode(cmd, agents.Clinician, desk, func(node *agents.Node) error {
			session, err := signIn(cmd, node.PDP, args)
			if err != nil {
				return plainly(err)
			}
			desk.Site, desk.Token = session.Subject.Organisation, session.Token
			if err := desk.Write(dir); err != nil {
				return err
			}
			return printLine(cmd, "signed in as %s", session)
		})
	}
	return cmd
}

func newDeskLogoutCommand() *cobra.Command {
	return &cobra.Command{Use: "logout", Short: "Forget the sign-in", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		dir, desk, err := readDesk(cmd)
		if err == nil && desk.Token != "" {
			desk.Token = ""
			err = desk.Write(dir)
		}
		if err != nil {
			return err
		}
		return printLine(cmd, "signed out")
	}}
}

// sitting is a command that a signed-in person gives.
type sitting struct {
	*clinician.Desk
	ctx  context.Context
	cmd  *cobra.Command
	node *agents.Node
	args []string
}

// atDesk makes a command that runs as the person who is signed in at the desk.
func atDesk(use, short string, args cobra.PositionalArgs, run func(sitting) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short}
	cmd.Flags().String("as", "", "sign in with the password of `NAME` for this command alone, whoever is signed in at the desk")
	cmd.Args = func(cmd *cobra.Command, given []string) error {
		if err := args(cmd, given); err != nil {
			return usageError(cmd, err)
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		_, saved, err := readDesk(cmd)
		if err := cmp.Or(refuseEmptyFlags(cmd), err); err != nil {
			return err
		}
		once := cmd.Flag("as").Value.String()
		if saved.Token == "" && (once == "" || saved.PDP == "") {
			return errors.New(`nobody is signed in: run "ward agent clinician login"`)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), 10*time.Minute)
		defer cancel()
		return withNode(cmd, agents.Clinician, saved, func(node *agents.Node) error {
			if once != "" {
				session, err := signIn(cmd, node.PDP, []string{once})
				if err != nil {
					return plainly(err)
				}
				saved.Token = session.Token
			}
			ctx, err := node.PDP.ActFor(ctx, saved.Token)
			if errors.Is(err, pep.ErrDenied) {
				return errors.New(`your sign-in has ended: run "ward agent clinician login"`)
			} else if err != nil {
				return plainly(err)
			}
			desk, err := clinician.New(node)
			if err != nil {
				return err
			}
			return plainly(run(sitting{desk, ctx, cmd, node, args}))
		})
	}
	return cmd
}

// plainly words an error for a clinician. A refusal has exit status 1.
func plainly(err error) error {
	switch code := connect.CodeOf(err); {
	case err == nil:
		return nil
	case code == connect.CodePermissionDenied:
		return failedf("refused: %s", agents.Reason(err))
	case code == connect.CodeUnavailable:
		return fmt.Errorf("not available just now: %s", agents.Reason(err))
	case errors.Is(err, clinician.ErrNoClassifier):
		return failedf("%s\n%s", agents.Reason(err), `"find" lists those that there are, and "train" has one built`)
	case code != connect.CodeUnknown:
		return errors.New(agents.Reason(err))
	}
	return err
}

// printLine writes one line of a result, in which nothing acts on a terminal.
func printLine(cmd *cobra.Command, format string, args ...any) error {
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text.Safe(fmt.Sprintf(format, args...)))
	return err
}

// done returns err if it is set, and otherwise prints the line that reports success.
func (s sitting) done(err error, format string, args ...any) error {
	if err != nil {
		return err
	}
	return printLine(s.cmd, format, args...)
}
