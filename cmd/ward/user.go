package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep"
)

func newUserCommand() *cobra.Command {
	return commandGroup("user", "Manage how the site's people sign in", newUserPasswdCommand(), newUserRemoveCommand(), newUserLoginCommand())
}

// editsPasswords completes a command that changes one person's line of the file.
func editsPasswords(cmd *cobra.Command, done string, edit func(path, id string) error) *cobra.Command {
	var data, file string
	cmd.Flags().StringVar(&data, "data", "", "the site's `DATA` folder (or WARD_DATA)")
	cmd.Flags().StringVar(&file, "passwords", "", "or else the `FILE` that the server is given")
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flag("data").Changed && !cmd.Flag("passwords").Changed {
			data = os.Getenv("WARD_DATA")
		}
		if (data == "") == (file == "") {
			return usageError(cmd, fmt.Errorf("%s needs either --data or --passwords", cmd.Name()))
		}
		if err := passwords.CheckID(args[0]); err != nil {
			return err
		}
		var err error
		if file == "" {
			if file, err = passwordFileOf(data, args[0]); err != nil {
				return err
			}
		}
		_, missing := os.Stat(file)
		if err := edit(file, args[0]); err != nil {
			return err
		}
		if missing != nil {
			cmd.PrintErrf("made the password file %s\n", text.Safe(file))
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), done, "the password of", args[0])
		return err
	}
	return cmd
}

// passwordFileOf returns a data folder's password file. If a server is running it is the
// one that the server reads, and an edit that the server would ignore is refused.
func passwordFileOf(data, id string) (string, error) {
	running, err := store.ReadAnnouncement(data)
	switch {
	case err != nil && !errors.Is(err, store.ErrNoServer):
		return "", err
	case err != nil || running.Plaintext:
		return passwords.In(data), nil
	case running.Passwords == "":
		return "", errors.New("this site signs people in with OpenID Connect, and has no passwords")
	case !strings.HasSuffix(text.NFC(id), "@"+running.Site):
		return "", fmt.Errorf("%s cannot sign in at this site, whose people are NAME@%s", text.Quote(id), text.Safe(running.Site))
	}
	return running.Passwords, nil
}

func newUserPasswdCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "passwd NAME@SITE",
		Short: "Set a person's password, and end their sessions",
		Long: `Set a person's password, and end their sessions. It is asked for at a terminal, and is otherwise the
first line of standard input. A running server follows the change. The person must also be in the
site's directory, which gives them their roles.`,
		Example: "  ward user passwd ada@birmingham --data data",
	}
	return editsPasswords(cmd, "set", func(path, id string) error {
		password, err := askPassword(cmd, "New password: ", "Again: ")
		if err != nil {
			return err
		}
		return passwords.Set(cmd.Context(), path, id, password)
	})
}

func newUserRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove NAME@SITE", Short: "Remove a person's password, and end their sessions"}
	return editsPasswords(cmd, "removed", func(path, id string) error { return passwords.Remove(cmd.Context(), path, id) })
}

func newUserLoginCommand() *cobra.Command {
	var address, dir, api, name string
	cmd := &cobra.Command{
		Use:   "login [NAME]",
		Short: "Sign in, and print the session's token",
		Long: `Sign in through an agent's identity, and print the session's token. With a NAME the password is read as
"ward user passwd" reads it. Without one, sign in at the site's OpenID provider, in a browser.`,
		Example: "  ward user login ada --server 127.0.0.1:8443 --identity desk > ada.token",
		Args:    cobra.MaximumNArgs(1),
		PreRunE: needsFlags("server"),
	}
	cmd.Flags().StringVar(&address, "server", "", "the PDP's `HOST:PORT` (required)")
	cmd.Flags().StringVar(&dir, "identity", "", "the `DIR` of an agent's identity")
	cmd.Flags().StringVar(&api, "workload-api", "", "or else the `URL` of a SPIFFE Workload API that gives one")
	cmd.Flags().StringVar(&name, "workload-id", "agent/", "the `NAME` to take from it, such as agent/desk, if it gives several")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		source, release, err := openAgentIdentity(cmd, dir, api, name)
		if err != nil {
			return err
		}
		defer release()
		client, err := pep.NewClient(address, pep.WithIdentity(source))
		if err != nil {
			return err
		}
		defer client.Close()
		session, err := signIn(cmd, client, args)
		if err != nil {
			return err
		}
		cmd.PrintErrln("signed in as", text.Safe(session.String()))
		_, err = fmt.Fprintln(cmd.OutOrStdout(), session.Token)
		return err
	}
	return cmd
}

// openAgentIdentity takes an identity from a folder, or by its name from a Workload API.
func openAgentIdentity(cmd *cobra.Command, dir, api, name string) (source identity.Source, release func(), err error) {
	if (dir == "") == (api == "") {
		return nil, nil, usageError(cmd, fmt.Errorf("%s needs either --identity or --workload-api", cmd.Name()))
	}
	if dir != "" {
		source, err = identity.Load(dir)
		return source, func() {}, err
	}
	opened, err := workload.Open(cmd.Context(), api, name)
	if err != nil {
		return nil, nil, err
	}
	return opened, func() { opened.Close() }, nil
}

func signIn(cmd *cobra.Command, client *pep.Client, names []string) (pep.Session, error) {
	if len(names) == 0 {
		return client.SignInWithBrowser(cmd.Context(), func(page string) { cmd.PrintErrln("open this page to sign in:", text.Safe(page)) })
	}
	password, err := askPassword(cmd, "Password: ")
	if err != nil {
		return pep.Session{}, err
	}
	return client.SignIn(cmd.Context(), names[0], password)
}

// askPassword reads a password from standard input. At a terminal it shows each prompt,
// and the answers must match.
func askPassword(cmd *cobra.Command, prompts ...string) (password string, err error) {
	in, ok := cmd.InOrStdin().(*os.File)
	if !ok || !term.IsTerminal(int(in.Fd())) {
		if password, err = readSecretLine(cmd.InOrStdin()); err != nil {
			return "", fmt.Errorf("the password on standard input: %w", err)
		}
		return password, nil
	}
	// In raw mode Ctrl-C is a key, so the terminal always gets its echo back.
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return "", err
	}
	defer term.Restore(int(in.Fd()), before)
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, cmd.ErrOrStderr()}, "")
	for i, prompt := range prompts {
		typed, err := terminal.ReadPassword(prompt)
		if err != nil {
			return "", errors.New("no password was given")
		}
		if i > 0 && typed != password {
			return "", errors.New("the two passwords differ; nothing has changed")
		}
		password = typed
	}
	return password, nil
}

// readSecretLine returns the first line, in whatever encoding a shell or an editor gave it.
func readSecretLine(from io.Reader) (string, error) {
	decoded, _, err := text.NewReader(from)
	if err != nil {
		return "", err
	}
	line, err := bufio.NewReader(io.LimitReader(decoded, passwords.MaxBytes+3)).ReadString('\n')
	if err != nil && err != io.EOF {
		return "", err
	}
	line = strings.TrimRight(line, "\r\n")
	if line == "" || len(line) > passwords.MaxBytes {
		return "", fmt.Errorf("its first line is empty, or over the limit of %d bytes", passwords.MaxBytes)
	}
	return line, nil
}
