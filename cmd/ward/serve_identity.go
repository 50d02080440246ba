package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/identity"
)

// identityOptions say where the PDP's identity comes from.
type identityOptions struct{ authority *identity.Authority }

func (o *identityOptions) addSettings(*cobra.Command) {}

// openIdentity runs before the store is open. Under plaintext it gives no source, but
// still binds the data folder to its site.
func (s *serving) openIdentity(_ context.Context, site string, hosts []string) (_ identity.Source, err error) {
	if s.identities.authority, err = s.openAuthority(site); err != nil || s.server.Plaintext {
		return nil, err
	}
	return s.identities.authority.PDPSource(hosts...)
}

func (s *serving) addIdentityServices(context.Context) error { return nil }
