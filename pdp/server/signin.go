package server

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/pdp/internal/signin"
	"github.com/wardpolicy/ward/pdp/internal/trust"
)

// addSignIn returns the password file's absolute path, or "" under OpenID Connect.
func (s *Server) addSignIn(registry *trust.Registry) (passwordFile string, err error) {
	c := s.config
	if c.TokenTTL > signin.MaxVisitTTL {
		return "", fmt.Errorf("--token-ttl is over %v, the most that other sites accept", signin.MaxVisitTTL)
	}
	var module signin.Module
	if c.OIDC == (OIDC{}) {
		module, passwordFile, err = s.openPasswords()
	} else {
		module, err = s.openOIDC()
	}
	if err == nil {
		signin.Mount(&s.api, signin.Config{Trust: registry, Module: module, SessionTTL: c.SessionTTL, VisitTTL: c.TokenTTL})
	}
	return passwordFile, err
}

func (s *Server) openPasswords() (_ signin.Module, path string, err error) {
	if path, err = filepath.Abs(cmp.Or(s.config.Passwords, passwords.In(s.config.Data))); err != nil {
		return nil, "", err
	}
	module, err := signin.OpenPasswords(path, s.api.Site, s.config.Log)
	if err == nil {
		s.inBackground(module.Follow(time.Second))
	}
	return module, path, err
}

func (s *Server) openOIDC() (signin.Module, error) {
	provider := s.config.OIDC
	if provider.Issuer == "" || provider.ClientID == "" || s.config.Passwords != "" {
		return nil, errors.New("OpenID Connect needs --oidc-issuer and --oidc-client-id, and takes the place of --passwords")
	}
	return signin.NewOpenID(signin.OpenIDConfig{
		Issuer: provider.Issuer, ClientID: provider.ClientID, ClientSecret: provider.ClientSecret,
		Claim: cmp.Or(provider.Claim, "sub"), Domain: provider.Domain, Site: s.Policy().Site(), Log: s.config.Log,
		VerifiedClaim: provider.VerifiedClaim, RedirectPort: provider.RedirectPort,
	})
}
