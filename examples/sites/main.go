// Command sites is an agent that shares records between sites, and one that asks for them.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "sites:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 || args[0] != "serve" && args[0] != "ask" {
		return errors.New("usage: sites serve|ask [flags]; -h lists them")
	}
	flags := flag.NewFlagSet(args[0], flag.ExitOnError)
	pdp := flags.String("pdp", "127.0.0.1:8443", "the address of this site's PDP")
	dir := flags.String("identity", "", "the folder of this agent's identity (required)")
	newCommand := askCommand
	if args[0] == "serve" {
		newCommand = serveCommand
	}
	command := newCommand(flags)
	if err := flags.Parse(args[1:]); err != nil || *dir == "" || flags.NArg() > 0 {
		return errors.New("give --identity, and nothing but flags")
	}
	source, err := identity.Load(*dir)
	if err != nil {
		return err
	}
	client, err := pep.NewClient(*pdp, pep.WithIdentity(source))
	if err != nil {
		return err
	}
	defer client.Close()
	return command(client)
}
