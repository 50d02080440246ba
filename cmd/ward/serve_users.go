package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/config"
	"github.com/wardpolicy/ward/internal/openid"
	"github.com/wardpolicy/ward/internal/passwords"
	"github.com/wardpolicy/ward/internal/users"
)

type userOptions struct {
	passwords, secretFile string
	openid                openid.Config
	sessionTTL, visitTTL  time.Duration
}

func (o *userOptions) addSettings(cmd *cobra.Command) {
	o.sessionTTL, o.visitTTL = users.DefaultSessionTTL, users.DefaultVisitTTL
	flags := cmd.Flags()
	flags.StringVar(&o.passwords, "passwords", "", "the `FILE` of \"ward user passwd\" (default DATA/passwords)")
	flags.StringVar(&o.openid.Issuer, "oidc-issuer", "", "the `URL` of an OpenID provider, to sign people in there and not by password")
	flags.StringVar(&o.openid.ClientID, "oidc-client-id", "", "this site's client `ID` at the provider")
	flags.StringVar(&o.secretFile, "oidc-secret-file", "", "a `FILE` that holds the client's secret, if it has one")
	flags.StringVar(&o.openid.Claim, "oidc-claim", "", "the `CLAIM` that holds a person's name (default sub)")
	flags.StringVar(&o.openid.Domain, "oidc-domain", "", "the `DOMAIN` for which a claim NAME@DOMAIN is the person NAME@SITE (default none)")
	flags.Var(config.Duration(&o.sessionTTL, time.Second), "session-ttl", "the `DURATION` for which a sign-in lasts, at most")
	flags.Var(config.Duration(&o.visitTTL, time.Second), "token-ttl", "the `DURATION` for which a person's token for another site lasts, up to 1h")
	config.MarkPaths(flags, "passwords", "oidc-secret-file")
}

func (s *serving) addUserServices(context.Context) error {
	if s.users.visitTTL > users.MaxVisitTTL {
		return fmt.Errorf("--token-ttl is over %v, the most that other sites accept", users.MaxVisitTTL)
	}
	module, err := s.openSignIn()
	if err != nil {
		return err
	}
	users.Mount(&s.server, users.Config{Trust: s.trust, Module: module, SessionTTL: s.users.sessionTTL, VisitTTL: s.users.visitTTL})
	return nil
}

func (s *serving) openSignIn() (users.Module, error) {
	o, provider := s.users, s.users.openid
	if provider == (openid.Config{}) && o.secretFile == "" {
		var err error
		if s.passwordFile, err = filepath.Abs(cmp.Or(o.passwords, passwords.In(s.data))); err != nil {
			return nil, err
		}
		module, err := passwords.Open(s.passwordFile, s.server.Site, s.log)
		if err == nil {
			s.inBackground(module.Follow(time.Second))
		}
		return module, err
	}
	if provider.Issuer == "" || provider.ClientID == "" || o.passwords != "" {
		return nil, errors.New("OpenID Connect needs --oidc-issuer and --oidc-client-id, and takes the place of --passwords")
	}
	if o.secretFile != "" {
		file, err := os.Open(o.secretFile)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if provider.ClientSecret, err = readSecretLine(file); err != nil {
			return nil, fmt.Errorf("%s: %w", o.secretFile, err)
		}
	}
	provider.Claim, provider.Site, provider.Log = cmp.Or(provider.Claim, "sub"), s.server.Site.Policy().Site(), s.log
	return openid.New(provider)
}
