package signin

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/sync/singleflight"
)

const (
	// keysLast bounds how long a key is believed after the provider has withdrawn it.
	keysLast = 5 * time.Minute
	// betweenFetches keeps a flood of bad tokens from becoming a flood at the provider.
	betweenFetches = time.Second
)

// providerKeys are those with which the provider signs. go-oidc's own set would keep a withdrawn
// key for ever, and fetch again for every bad signature, which anyone can send to a gateway.
type providerKeys struct {
	provider *OpenID
	now      func() time.Time
	fetching singleflight.Group
	// good is the last fetch that succeeded, and last the last of all.
	good, last atomic.Pointer[keyFetch]
}

type keyFetch struct {
	oidc.StaticKeySet
	at  time.Time
	err error
}

var errBadSignature = errors.New("no key of the provider's made it")

// verify returns a JWT's payload. Its error is errBadSignature, or else says that there are no keys to judge by.
func (k *providerKeys) verify(ctx context.Context, jwt string) ([]byte, error) {
	known := k.good.Load()
	if k.isRecent(known, keysLast) {
		if payload, err := known.VerifySignature(ctx, jwt); err == nil {
			return payload, nil
		}
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case result := <-k.fetching.DoChan("", k.refresh):
		if result.Err != nil {
			return nil, result.Err
		}
	}
	payload, err := k.good.Load().VerifySignature(ctx, jwt)
	if err != nil {
		return nil, errBadSignature
	}
	return payload, nil
}

func (k *providerKeys) isRecent(fetch *keyFetch, within time.Duration) bool {
	return fetch != nil && k.now().Sub(fetch.at) < within
}

// refresh has the form that singleflight wants, and no result.
func (k *providerKeys) refresh() (any, error) {
	if last := k.last.Load(); k.isRecent(last, betweenFetches) {
		return nil, last.err
	}
	keys, err := k.fetch(context.Background()) // The client has a time-out.
	fetch := &keyFetch{StaticKeySet: oidc.StaticKeySet{PublicKeys: keys}, at: k.now()}
	if err == nil {
		k.good.Store(fetch)
	} else {
		fetch.err = k.provider.outage(err)
	}
	k.last.Store(fetch)
	return nil, fetch.err
}

func (k *providerKeys) fetch(ctx context.Context) ([]crypto.PublicKey, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, k.provider.client), k.provider.config.Issuer)
	if err != nil {
		return nil, err
	}
	var metadata struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&metadata); err != nil {
		return nil, err
	}
	reply, err := k.provider.client.Get(metadata.Keys)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("its jwks_uri answers with status %d", reply.StatusCode)
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.NewDecoder(reply.Body).Decode(&set); err != nil {
		return nil, fmt.Errorf("its jwks_uri: %w", err)
	}
	var keys []crypto.PublicKey
	for _, raw := range set.Keys {
		// A key of an unknown kind is passed over (RFC 7517, section 5).
		var key jose.JSONWebKey
		if json.Unmarshal(raw, &key) == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key.Key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("its jwks_uri has no key for signatures")
	}
	return keys, nil
}
