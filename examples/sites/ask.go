package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/wardpolicy/ward/pep"
)

func askCommand(flags *flag.FlagSet) func(*pep.Client) error {
	site := flags.String("site", "", "the site to call (required)")
	address := flags.String("at", "127.0.0.1:9443", "the address of its service")
	id := flags.String("record", "r1", "the record; with - each line of standard input names one, and all go over one connection")
	user := flags.String("user", "", "sign in as this person, whose password is the first line of standard input (default nobody)")
	onward := flags.String("onward", "", "have the site forward the request to this one")
	return func(client *pep.Client) (err error) {
		ctx, input, path := context.Background(), bufio.NewScanner(os.Stdin), []string{"records"}
		if *user != "" {
			input.Scan()
			if ctx, err = signIn(ctx, client, *user, input.Text()); err != nil {
				return err
			}
		}
		if *onward != "" {
			ctx = pep.ContextWithOnward(ctx, *onward)
			path = []string{"sites", *onward, "records"}
		}
		service := remote{client.Agent(*site, records), *address}
		for *id == "-" && input.Scan() {
			if text, err := service.get(ctx, append(path, input.Text())...); err != nil {
				fmt.Printf("refused: %q\n", err)
			} else {
				fmt.Printf("%q\n", text)
			}
		}
		if *id == "-" {
			return input.Err()
		}
		text, err := service.get(ctx, append(path, *id)...)
		if err == nil {
			fmt.Printf("%q\n", text)
		}
		return err
	}
}

func signIn(ctx context.Context, client *pep.Client, user, password string) (context.Context, error) {
	session, err := client.SignIn(ctx, user, password)
	if err != nil {
		return nil, err
	}
	return client.ActFor(ctx, session.Token)
}

// remote is another site's service.
type remote struct {
	client  *http.Client
	address string
}

func (r remote) get(ctx context.Context, path ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	var escaped strings.Builder
	for _, segment := range path {
		escaped.WriteString("/" + url.PathEscape(segment))
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+r.address+escaped.String(), nil)
	if err != nil {
		return "", err
	}
	reply, err := r.client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return "", failure.Err // The URL names the record, and would be logged.
	}
	defer reply.Body.Close()
	switch reply.StatusCode {
	case http.StatusOK:
		text, err := io.ReadAll(http.MaxBytesReader(nil, reply.Body, 1<<20))
		return string(text), err
	case http.StatusForbidden:
		return "", pep.ErrDenied
	}
	return "", fmt.Errorf("%w: status %d", pep.ErrUnavailable, reply.StatusCode)
}
