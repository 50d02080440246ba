package server

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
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
	provider, err := s.openOIDC()
	if err != nil {
		return "", err
	}
	service := signin.Config{Trust: registry, Module: provider, SessionTTL: c.SessionTTL, VisitTTL: c.TokenTTL}
	if len(c.OIDCAudiences) > 0 {
		service.Bearers = signin.NewBearers(provider, c.OIDCAudiences, s.api.Site.Now)
	}
	if c.OIDC.ClientID == "" {
		if service.Module, passwordFile, err = s.openPasswords(); err != nil {
			return "", err
		}
	}
	signin.Mount(&s.api, service)
	return passwordFile, nil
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

// openOIDC returns nil for a site that has no provider.
func (s *Server) openOIDC() (*signin.OpenID, error) {
	provider, audiences := s.config.OIDC, s.config.OIDCAudiences
	onlyForTokens := len(audiences) > 0 && provider.ClientID == "" && provider.ClientSecret == "" && provider.RedirectPort == 0
	switch {
	case provider == (OIDC{}) && len(audiences) == 0:
		return nil, nil
	case len(audiences) > 0 && provider.Issuer == "", slices.Contains(audiences, ""):
		return nil, errors.New("--oidc-audience needs --oidc-issuer, and cannot be empty")
	case !onlyForTokens && (provider.Issuer == "" || provider.ClientID == "" || s.config.Passwords != ""):
		return nil, errors.New("OpenID Connect needs --oidc-issuer and --oidc-client-id, and takes the place of --passwords")
	}
	return signin.NewOpenID(signin.OpenIDConfig{
		Issuer: provider.Issuer, ClientID: provider.ClientID, ClientSecret: provider.ClientSecret,
		Claim: cmp.Or(provider.Claim, "sub"), Domain: provider.Domain, Site: s.Policy().Site(), Log: s.config.Log,
		VerifiedClaim: provider.VerifiedClaim, RedirectPort: provider.RedirectPort,
	})
}
